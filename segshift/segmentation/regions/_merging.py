"""Merging regions pair by pair, cheapest border first."""

from typing import NamedTuple

import numpy as np

from segshift._runtime._jit import inner_kernel, lean_kernel
from segshift._types import Array, f32, i32, u32
from segshift.segmentation.regions._cost import FEATURES, CostModel, describe, price
from segshift.segmentation.regions._graph import AREA, LENGTH, PERIMETER, Graph
from segshift.segmentation.regions._tournament import Tournament, new_tournament, set_price

# A region's borders are all priced again once it has grown by this factor. Doing so after every
# merger would take time quadratic in its neighbours, for little change in the prices.
_REPRICE_GROWTH = 1.15


class Mergers(NamedTuple):
    """One row for each merger, in order. A region goes by the row of one of its pieces."""

    regions: Array  # (k, 2) the region that is kept, and the smaller one that it absorbs
    contacts: Array  # (k, 2) two pieces, one of each, that touch
    costs: Array


class Trace(NamedTuple):
    """Room to record the pricings, for fitting the model."""

    features: Array  # (rows, FEATURES)
    pairs: Array  # (rows, 3) the two regions, and the number of mergers so far
    length: Array  # (1,) the rows in use


class _Links(NamedTuple):
    """Each region's borders as a linked list that ends in -1. Border e has sides 2e and 2e + 1."""

    first_side: Array  # of each region
    next_side: Array  # after each side
    border_with: Array  # for each neighbour of the region last surveyed, their border
    contacts: Array  # (m, 2) two pieces that touch along each border


def merge(graph: Graph, model: CostModel, trace: Trace | None = None) -> Mergers:
    """Merge until no two regions touch. Overwrites the graph."""
    count, borders = len(graph.regions), len(graph.ends)
    pairs = np.empty((2, count, 2), np.uint32)
    mergers = Mergers(pairs[0], pairs[1], np.empty(count))
    sides = np.full(count, -1, np.int32), np.empty(2 * borders, np.int32)
    links = _Links(*sides, np.zeros(count, np.uint32), graph.ends.copy())
    _link(graph.ends, *sides)
    stale, features = np.arange(borders + 1, dtype=np.uint32), np.empty(FEATURES, np.float32)
    state = links, new_tournament(borders), graph.regions[:, AREA].copy(), stale, features
    steps = _merge(graph, model, trace, *state, mergers)
    return Mergers(*(column[:steps] for column in mergers))


@lean_kernel
def _merge(
    graph: Graph,
    model: CostModel,
    trace: Trace | None,
    links: _Links,
    queue: Tournament,
    priced_area: Array,
    stale: Array,
    features: Array,
    mergers: Mergers,
) -> int:
    """Returns the number of `mergers`. `stale` lists the borders to price: at first all."""
    regions, ends, borders, clutter = graph
    merged, contacts, costs = mergers
    stale_count, step = len(ends), u32(0)
    while True:
        for i in range(stale_count):
            edge = stale[i]
            a, b = ends[edge, 0], ends[edge, 1]
            describe(regions[a], regions[b], borders[edge], f32(clutter), features)
            set_price(queue, edge, price(model, features))
            if trace is not None:
                _record(trace, features, a, b, step)
        edge = queue.winners[1]
        if queue.prices[edge] == np.inf:
            return step
        large, small = ends[edge, 0], ends[edge, 1]
        if regions[large, AREA] < regions[small, AREA]:
            large, small = small, large
        merged[step, 0], merged[step, 1], costs[step] = large, small, queue.prices[edge]
        contacts[step, 0], contacts[step, 1] = links.contacts[edge, 0], links.contacts[edge, 1]
        step = u32(step + 1)

        set_price(queue, edge, f32(np.inf))
        for column in range(regions.shape[1]):
            regions[large, column] += regions[small, column]
        regions[large, PERIMETER] -= 2 * borders[edge, LENGTH]
        _survey(links, queue, ends, large, stale)
        stale_count = _hand_over(links, queue, ends, borders, small, large, stale)
        if regions[large, AREA] > _REPRICE_GROWTH * priced_area[large]:
            priced_area[large] = regions[large, AREA]
            stale_count = _survey(links, queue, ends, large, stale)


@lean_kernel
def _link(ends: Array, first_side: Array, next_side: Array) -> None:
    for side in range(2 * len(ends)):
        region = ends[side >> 1, side & 1]
        next_side[side], first_side[region] = first_side[region], side


@inner_kernel
def _survey(links: _Links, queue: Tournament, ends: Array, region: int, found: Array) -> int:
    """List a region's live borders in `found` and in `border_with`, and unlink the dead ones."""
    first_side, next_side, border_with, _ = links
    side, head, count = first_side[region], i32(-1), 0
    while side >= 0:
        edge, following = u32(side >> 1), next_side[u32(side)]
        if queue.prices[edge] < np.inf:
            border_with[ends[edge, u32(~side & 1)]] = found[u32(count)] = edge
            next_side[u32(side)], head = head, side
            count += 1
        side = following
    first_side[region] = head
    return count


@inner_kernel
def _hand_over(
    links: _Links,
    queue: Tournament,
    ends: Array,
    borders: Array,
    old: int,
    new: int,
    changed: Array,
) -> int:
    """Give one region's borders to another, just surveyed, and list the changed ones."""
    first_side, next_side, border_with, contacts = links
    side, count = first_side[old], 0
    while side >= 0:
        edge, following = u32(side >> 1), next_side[u32(side)]
        if queue.prices[edge] < np.inf:
            neighbour = ends[edge, u32(~side & 1)]
            twin = border_with[neighbour]  # perhaps left from an earlier survey
            a, b = ends[twin, 0], ends[twin, 1]
            is_twin = (a == new) & (b == neighbour) | (a == neighbour) & (b == new)
            if is_twin & (queue.prices[twin] < np.inf):
                if borders[edge, LENGTH] > borders[twin, LENGTH]:
                    contacts[twin, 0], contacts[twin, 1] = contacts[edge, 0], contacts[edge, 1]
                for column in range(borders.shape[1]):
                    borders[twin, column] += borders[edge, column]
                set_price(queue, edge, f32(np.inf))
                changed[u32(count)] = twin
            else:
                ends[edge, u32(side & 1)] = new
                next_side[u32(side)], first_side[new] = first_side[new], side
                changed[u32(count)] = edge
            count += 1
        side = following
    return count


@inner_kernel
def _record(trace: Trace, features: Array, a: int, b: int, step: int) -> None:
    row = trace.length[0]
    if row < len(trace.features):
        for column in range(FEATURES):
            trace.features[row, column] = features[column]
        trace.pairs[row, 0], trace.pairs[row, 1], trace.pairs[row, 2] = a, b, step
        trace.length[0] += 1
