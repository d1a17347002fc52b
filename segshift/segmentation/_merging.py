"""Merge the regions of an adjacency graph pair by pair, cheapest border first.

The merge cost is a small model of two regions' features, fitted by scripts/fit/fit_merge_cost.py.

It is evaluated pair by pair within a kernel, so it is a pair of matrices and no ONNX file.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from segshift._runtime._jit import inner_kernel, lean_kernel, lean_vector_kernel
from segshift._runtime._timing import one_off
from segshift._types import Array, Labels, f32, i32, u32
from segshift.networks._network import FITTED
from segshift.segmentation._superpixels import Cues

# A region's columns. From _LAB on they are sums over _SAMPLES sampled pixels.
_AREA, _PERIMETER, _SAMPLES, _LAB, _SQUARES, _INNER_CHANCE, _TEXTURE = 0, 1, 2, 3, 6, 7, 8
_BINS = 16  # in each of three histograms: of L, a and b
_HISTOGRAMS = 16
_REGION_COLUMNS = _HISTOGRAMS + 3 * _BINS
_BIN_WIDTHS = (6.0, 4.0, 4.0)
# A border's columns: its length, and sums along it.
_LENGTH, _CHANCE, _CHANCE_SQUARED, _LOG_ODDS, _STRONG, _CONTRAST = range(6)
_BORDER_COLUMNS = 6

FEATURES, HIDDEN = 24, 64
MODEL_PATH = FITTED / "merge_cost.npz"
_NO_WEIGHTS = np.zeros(FEATURES, np.float32)
# By index in `_describe`. A wrong merger spoils the smaller region, so its area counts most;
# then its share of the border, which is often a line, and the differences in lightness.
_FOR_SUPERPIXELS = {0: 0.8, 3: 1.5, 12: 0.3, 15: 0.5}

# A region's merge costs are all updated once it has grown by this factor. Doing so after every
# merger would take time quadratic in its neighbours, for little change in the costs.
_UPDATE_GROWTH = 1.15


class Graph(NamedTuple):
    """A region adjacency graph has a row of totals for each region and border.

    The totals add up in a merger. Areas and lengths are in working pixels at any size of image.
    """

    regions: Array  # (n, columns) row i is the superpixel labelled i + 1
    ends: Array  # (m, 2) the regions on the two sides of each border
    borders: Array  # (m, columns)
    clutter: float  # the mean chance of a border over the whole image


def build_graph(superpixels: Labels, lab: Array, cues: Cues) -> Graph:
    """Return the graph of superpixels at the image's size. `lab` and `cues` are working size."""
    (height, width), (working_height, working_width) = superpixels.shape, lab.shape[1:]
    rows = ((np.arange(height) + 0.5) * working_height / height).astype(np.uint32)
    columns = ((np.arange(width) + 0.5) * working_width / width).astype(np.uint32)
    scale = math.sqrt(working_height * working_width / (height * width))
    count = int(superpixels.max())
    centre = lab[:, ::4, ::4].mean(axis=(1, 2))
    regions, pixels = np.zeros((count + 1, _REGION_COLUMNS), np.float32), np.zeros(count + 1, int)
    step = max(round(2 / scale), 1)
    _measure_regions(superpixels, rows, columns, step, lab, centre, *cues, regions, pixels)
    regions = regions[1:]
    regions[:, _AREA] = pixels[1:] * (scale * scale)

    most = 3 * count  # connected superpixels form a planar graph
    ends, totals = np.empty((most, 2), np.uint32), np.zeros((most, _BORDER_COLUMNS))
    lists = np.zeros(count, np.uint32), np.empty(most, np.uint32), np.empty(width + 1, np.uint32)
    found = _measure_borders(superpixels, rows, columns, lab, cues.border, ends, totals, *lists)
    ends, borders = ends[:found], (totals[:found] * scale).astype(np.float32)
    regions[:, _PERIMETER] = np.bincount(ends.ravel(), borders[:, _LENGTH].repeat(2), count)
    clutter = float(regions[:, _INNER_CHANCE].sum() / regions[:, _SAMPLES].sum())
    return Graph(regions, ends, borders, clutter)


@inner_kernel
def _chance(log_odds: float) -> float:
    """Return a probability by a curve of logistic shape, without the cost of an exponential."""
    return f32(0.5) + f32(0.5) * log_odds / f32(np.sqrt(f32(3) + log_odds * log_odds))


@lean_vector_kernel
def _measure_regions(
    superpixels: Labels,
    rows: Array,
    columns: Array,
    step: int,
    lab: Array,
    centre: Array,
    border: Array,
    texture: Array,
    regions: Array,
    pixels: Array,
) -> None:
    """Sum every `step`th pixel and each superpixel's first into `regions`; count its `pixels`."""
    for y in range(len(rows)):
        next_sample = 0 if y % step == 0 else -1
        for x in range(len(columns)):
            superpixel = u32(superpixels[y, x])
            pixels[superpixel] += 1
            if x == next_sample:
                next_sample += step
            elif pixels[superpixel] > 1:
                continue
            row, column, totals = rows[y], columns[x], regions[superpixel]
            totals[_SAMPLES] += 1
            totals[_SQUARES] += (lab[0, row, column] - centre[0]) ** 2
            totals[_INNER_CHANCE] += _chance(border[row, column])
            for channel in range(3):
                offset = lab[channel, row, column] - centre[channel]
                totals[_LAB + channel] += offset
                position = min(max(offset / _BIN_WIDTHS[channel] + _BINS / 2, 0), _BINS - 1)
                totals[u32(_HISTOGRAMS + channel * _BINS + int(position))] += 1
            for channel in range(8):
                totals[_TEXTURE + channel] += texture[u32(row >> 2), u32(column >> 2), channel]


@lean_vector_kernel
def _measure_borders(
    superpixels: Labels,
    rows: Array,
    columns: Array,
    lab: Array,
    border: Array,
    ends: Array,
    borders: Array,
    first: Array,
    following: Array,
    cracks: Array,
) -> int:
    """Fill `ends` and `borders`, and return their count. The last three are scratch space.

    Each border is listed under the higher of its two regions, by `first` and `following`.
    """
    count = 0
    for y in range(len(rows)):
        for down in range(2 if y + 1 < len(rows) else 1):
            across, below, found = 1 - down, u32(y + down), 0
            for x in range(len(columns) - across):
                here, there = superpixels[y, x], superpixels[below, u32(x + across)]
                cracks[u32(found)] = x
                found += (here != there) & (here != 0) & (there != 0)
            for i in range(found):
                x = cracks[i]
                here, there = superpixels[y, x], superpixels[below, u32(x + across)]
                low, high = u32(min(here, there) - 1), u32(max(here, there) - 1)
                entry = first[high]  # a border's number plus 1
                while entry and ends[u32(entry - 1), 0] != low:
                    entry = following[u32(entry - 1)]
                if not entry:
                    new = u32(count)
                    ends[new, 0], ends[new, 1], following[new] = low, high, first[high]
                    count += 1
                    first[high] = entry = u32(count)
                near, far = (rows[y], columns[x]), (rows[below], columns[u32(x + across)])
                _add_crack(borders[u32(entry - 1)], near, far, down, lab, border)
    return count


@inner_kernel
def _add_crack(
    totals: Array,
    near: tuple[int, int],
    far: tuple[int, int],
    down: int,
    lab: Array,
    border: Array,
) -> None:
    """Add the step between two pixels to a border. Contrast is taken a pixel further each way."""
    log_odds = f32(0.5) * (border[near] + border[far])
    chance = _chance(log_odds)
    before = u32(max(near[0] - down, 0)), u32(max(near[1] - (1 - down), 0))
    after = u32(min(far[0] + down, lab.shape[1] - 1)), u32(min(far[1] + 1 - down, lab.shape[2] - 1))
    contrast = f32(0)
    for channel in range(3):
        contrast += (lab[channel, before[0], before[1]] - lab[channel, after[0], after[1]]) ** 2
    totals[_LENGTH] += 1
    totals[_CHANCE] += chance
    totals[_CHANCE_SQUARED] += chance * chance
    totals[_LOG_ODDS] += log_odds
    totals[_STRONG] += log_odds > f32(-1.5)
    totals[_CONTRAST] += np.sqrt(contrast)


class CostModel(NamedTuple):
    """The merge cost comes from one layer of rectified units. A matrix's last row is its bias.

    It is the log odds that people keep two regions apart, plus a term for the border's strength,
    shifted so that the default cut lies at 0.
    """

    hidden: Array  # (FEATURES + 1, HIDDEN)
    output: Array  # (HIDDEN + 1,)
    direct: Array = _NO_WEIGHTS  # from the features to the merge cost


@cache
@one_off
def fitted_model() -> CostModel:
    with np.load(MODEL_PATH) as stored:
        return CostModel(**stored)


def superpixel_model() -> CostModel:
    """Return the model for segments of which as many pixels as possible show one thing."""
    direct = _NO_WEIGHTS.copy()
    direct[list(_FOR_SUPERPIXELS)] = list(_FOR_SUPERPIXELS.values())
    return fitted_model()._replace(direct=direct)


@inner_kernel
def _merge_cost(model: CostModel, features: Array) -> float:
    hidden, output, direct = model
    cost = output[HIDDEN]
    for i in range(FEATURES):
        cost += features[i] * direct[i]
    for unit in range(HIDDEN):
        total = hidden[FEATURES, unit]
        for i in range(FEATURES):
            total += features[i] * hidden[i, unit]
        cost += max(total, f32(0)) * output[unit]
    return f32(cost)


@inner_kernel
def _describe(a: Array, b: Array, border: Array, clutter: float, out: Array) -> None:
    """Write the FEATURES of a border between regions a and b, all given as rows, into `out`."""
    small, large = (a, b) if a[_AREA] <= b[_AREA] else (b, a)
    per_small, per_large = f32(1) / small[_SAMPLES], f32(1) / large[_SAMPLES]
    length = border[_LENGTH]
    chance = border[_CHANCE] / length

    # Size and shape
    out[0], out[1] = np.log(small[_AREA]), np.log(large[_AREA])
    out[2] = np.log(length)
    # A perimeter is kept by subtraction, and rounding could take it below one of its parts.
    small_perimeter = max(small[_PERIMETER], length)
    out[3] = np.sqrt(length / small_perimeter)
    out[4] = np.sqrt(length / max(large[_PERIMETER], length))
    out[5] = np.sqrt(small[_AREA]) / (small_perimeter + length)

    # The border
    out[6], out[7] = chance, border[_LOG_ODDS] / length
    out[8] = np.sqrt(max(border[_CHANCE_SQUARED] / length - chance * chance, f32(0)))
    out[9] = border[_STRONG] / length
    out[10] = np.sqrt(border[_CONTRAST] / length)
    out[11] = clutter

    # The two interiors
    lightness = small[_LAB] * per_small - large[_LAB] * per_large
    chroma = texture = f32(0)
    for column in range(_LAB + 1, _LAB + 3):
        chroma += (small[column] * per_small - large[column] * per_large) ** 2
    for column in range(_TEXTURE, _TEXTURE + 8):
        texture += (small[column] * per_small - large[column] * per_large) ** 2
    out[12], out[13], out[14] = np.sqrt(abs(lightness)), np.sqrt(np.sqrt(chroma)), np.sqrt(texture)
    for channel in range(3):
        gap = f32(0)
        for i in range(_BINS):
            column = u32(_HISTOGRAMS + channel * _BINS + i)
            gap += abs(small[column] * per_small - large[column] * per_large)
        out[15 + channel] = gap
    for side in range(2):
        region, per = (large, per_large) if side else (small, per_small)
        variance = region[_SQUARES] * per - (region[_LAB] * per) ** 2
        out[18 + side] = np.sqrt(np.sqrt(max(variance, f32(0)) + f32(0.1)))
        out[20 + side] = np.sqrt(region[_INNER_CHANCE] * per)
    out[22] = np.log(chance + f32(0.005))
    out[23] = np.log(out[14] + f32(0.05))


class _TournamentTree(NamedTuple):
    """A tournament tree is a priority queue whose costs can change: the cheaper child wins."""

    costs: Array  # of each item; infinite for one that is out of the queue
    winners: Array  # the cheapest item below each node, the first of equals; node 1 is the root


def _empty_tree(count: int) -> _TournamentTree:
    size = 1 << max(count - 1, 1).bit_length()
    costs, winners = np.full(size, np.inf, np.float32), np.empty(2 * size, np.uint32)
    for depth in range(size.bit_length()):
        winners[1 << depth : 2 << depth] = np.arange(0, size, size >> depth)
    return _TournamentTree(costs, winners)


@inner_kernel
def _set_cost(queue: _TournamentTree, item: int, cost: float) -> None:
    costs, winners = queue
    costs[item] = cost
    node = u32((len(costs) + item) >> 1)
    while node:
        left, right = winners[u32(2 * node)], winners[u32(2 * node + 1)]
        winner = left if costs[left] <= costs[right] else right
        if winner == winners[node] and winner != item:
            break
        winners[node] = winner
        node = u32(node >> 1)


class Mergers(NamedTuple):
    """Mergers are listed in order, one a row. A region goes by one of its superpixels' rows."""

    regions: Array  # (k, 2) the region that is kept, and the smaller one that it absorbs
    contacts: Array  # (k, 2) two superpixels, one of each, that touch
    costs: Array


class Trace(NamedTuple):
    """A trace records the features of each merge cost that is computed, for fitting the model."""

    features: Array  # (rows, FEATURES)
    pairs: Array  # (rows, 3) the two regions, and the number of mergers so far
    length: Array  # (1,) the rows in use


class _Links(NamedTuple):
    """Links list each region's borders, ending in -1. Border e has sides 2e and 2e + 1."""

    first_side: Array  # of each region
    next_side: Array  # after each side
    border_with: Array  # for each neighbour of the region last listed, their border
    contacts: Array  # (m, 2) two superpixels that touch along each border


def merge(graph: Graph, model: CostModel, trace: Trace | None = None) -> Mergers:
    """Merge until no two regions touch, and return the mergers. This overwrites the graph."""
    count, borders = len(graph.regions), len(graph.ends)
    pairs = np.empty((2, count, 2), np.uint32)
    mergers = Mergers(pairs[0], pairs[1], np.empty(count))
    sides = np.full(count, -1, np.int32), np.empty(2 * borders, np.int32)
    links = _Links(*sides, np.zeros(count, np.uint32), graph.ends.copy())
    _link(graph.ends, *sides)
    stale, features = np.arange(borders + 1, dtype=np.uint32), np.empty(FEATURES, np.float32)
    state = links, _empty_tree(borders), graph.regions[:, _AREA].copy(), stale, features
    steps = _merge(graph, model, trace, *state, mergers)
    return Mergers(*(column[:steps] for column in mergers))


@lean_kernel
def _merge(
    graph: Graph,
    model: CostModel,
    trace: Trace | None,
    links: _Links,
    queue: _TournamentTree,
    area_at_update: Array,
    stale: Array,
    features: Array,
    mergers: Mergers,
) -> int:
    """Fill `mergers`, and return their number. `stale` lists the borders that need a cost."""
    regions, ends, borders, clutter = graph
    merged, contacts, costs = mergers
    stale_count, step = len(ends), u32(0)
    while True:
        for i in range(stale_count):
            edge = stale[i]
            a, b = ends[edge, 0], ends[edge, 1]
            _describe(regions[a], regions[b], borders[edge], f32(clutter), features)
            _set_cost(queue, edge, _merge_cost(model, features))
            if trace is not None:
                _record(trace, features, a, b, step)
        edge = queue.winners[1]
        if queue.costs[edge] == np.inf:
            return step
        large, small = ends[edge, 0], ends[edge, 1]
        if regions[large, _AREA] < regions[small, _AREA]:
            large, small = small, large
        merged[step, 0], merged[step, 1], costs[step] = large, small, queue.costs[edge]
        contacts[step, 0], contacts[step, 1] = links.contacts[edge, 0], links.contacts[edge, 1]
        step = u32(step + 1)

        _set_cost(queue, edge, f32(np.inf))
        for column in range(regions.shape[1]):
            regions[large, column] += regions[small, column]
        regions[large, _PERIMETER] -= 2 * borders[edge, _LENGTH]
        _list_borders(links, queue, ends, large, stale)
        stale_count = _transfer_borders(links, queue, ends, borders, small, large, stale)
        if regions[large, _AREA] > _UPDATE_GROWTH * area_at_update[large]:
            area_at_update[large] = regions[large, _AREA]
            stale_count = _list_borders(links, queue, ends, large, stale)


@lean_kernel
def _link(ends: Array, first_side: Array, next_side: Array) -> None:
    for side in range(2 * len(ends)):
        region = ends[side >> 1, side & 1]
        next_side[side], first_side[region] = first_side[region], side


@inner_kernel
def _list_borders(
    links: _Links, queue: _TournamentTree, ends: Array, region: int, found: Array
) -> int:
    """List a region's live borders in `found` and in `border_with`, and unlink the dead ones."""
    first_side, next_side, border_with, _ = links
    side, head, count = first_side[region], i32(-1), 0
    while side >= 0:
        edge, following = u32(side >> 1), next_side[u32(side)]
        if queue.costs[edge] < np.inf:
            border_with[ends[edge, u32(~side & 1)]] = found[u32(count)] = edge
            next_side[u32(side)], head = head, side
            count += 1
        side = following
    first_side[region] = head
    return count


@inner_kernel
def _transfer_borders(
    links: _Links,
    queue: _TournamentTree,
    ends: Array,
    borders: Array,
    old: int,
    new: int,
    changed: Array,
) -> int:
    """Give one region's borders to another that was just listed, and list the changed ones."""
    first_side, next_side, border_with, contacts = links
    side, count = first_side[old], 0
    while side >= 0:
        edge, following = u32(side >> 1), next_side[u32(side)]
        if queue.costs[edge] < np.inf:
            neighbour = ends[edge, u32(~side & 1)]
            twin = border_with[neighbour]  # perhaps left from an earlier listing
            a, b = ends[twin, 0], ends[twin, 1]
            is_twin = (a == new) & (b == neighbour) | (a == neighbour) & (b == new)
            if is_twin & (queue.costs[twin] < np.inf):
                if borders[edge, _LENGTH] > borders[twin, _LENGTH]:
                    contacts[twin, 0], contacts[twin, 1] = contacts[edge, 0], contacts[edge, 1]
                for column in range(borders.shape[1]):
                    borders[twin, column] += borders[edge, column]
                _set_cost(queue, edge, f32(np.inf))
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
