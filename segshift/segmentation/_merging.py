"""Merging the regions of an adjacency graph pair by pair, cheapest border first.

The merge cost is a small model of two regions' features, fitted by scripts/fit/fit_merge_cost.py.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from segshift._runtime._jit import inner_kernel, lean_kernel, lean_vector_kernel
from segshift._types import Array, Labels, f32, i32, u32
from segshift.networks._network import FITTED
from segshift.segmentation._superpixels import Cues

# A region's columns. From LAB on they are sums over SAMPLES sampled pixels.
AREA, PERIMETER, SAMPLES, LAB, SQUARES, INNER_CHANCE, TEXTURE = 0, 1, 2, 3, 6, 7, 8
BINS = 16  # in each of three histograms: of L, a and b
HISTOGRAMS = 16
_REGION_COLUMNS = HISTOGRAMS + 3 * BINS
_BIN_WIDTHS = (6.0, 4.0, 4.0)
# A border's columns: its length, and sums along it.
LENGTH, CHANCE, CHANCE_SQUARED, LOG_ODDS, STRONG, CONTRAST = range(6)
_BORDER_COLUMNS = 6

FEATURES, HIDDEN = 24, 64
MODEL_PATH = FITTED / "merge_cost.npz"
_NO_WEIGHTS = np.zeros(FEATURES, np.float32)
# By their places in `describe`. A wrong merger spoils the smaller region, so its area counts most;
# then its share of the border, which is often a line, and the differences in lightness.
_FOR_SUPERPIXELS = {0: 0.8, 3: 1.5, 12: 0.3, 15: 0.5}

# A region's borders are all priced again once it has grown by this factor. Doing so after every
# merger would take time quadratic in its neighbours, for little change in the prices.
_REPRICE_GROWTH = 1.15


class Graph(NamedTuple):
    regions: Array  # (n, columns) row i is the piece labelled i + 1
    ends: Array  # (m, 2) the regions on the two sides of each border
    borders: Array  # (m, columns)
    clutter: float  # the mean chance of a border over the whole image


def build_graph(pieces: Labels, lab: Array, cues: Cues) -> Graph:
    """`pieces` has the image's size; `lab` and `cues` have the working size."""
    (height, width), (working_height, working_width) = pieces.shape, lab.shape[1:]
    rows = ((np.arange(height) + 0.5) * working_height / height).astype(np.uint32)
    columns = ((np.arange(width) + 0.5) * working_width / width).astype(np.uint32)
    scale = math.sqrt(working_height * working_width / (height * width))
    count = int(pieces.max())
    centre = lab[:, ::4, ::4].mean(axis=(1, 2))
    regions, pixels = np.zeros((count + 1, _REGION_COLUMNS), np.float32), np.zeros(count + 1, int)
    step = max(round(2 / scale), 1)
    _measure_regions(pieces, rows, columns, step, lab, centre, *cues, regions, pixels)
    regions = regions[1:]
    regions[:, AREA] = pixels[1:] * (scale * scale)

    most = 3 * count  # connected pieces form a planar graph
    ends, totals = np.empty((most, 2), np.uint32), np.zeros((most, _BORDER_COLUMNS))
    lists = np.zeros(count, np.uint32), np.empty(most, np.uint32), np.empty(width + 1, np.uint32)
    found = _measure_borders(pieces, rows, columns, lab, cues.border, ends, totals, *lists)
    ends, borders = ends[:found], (totals[:found] * scale).astype(np.float32)
    regions[:, PERIMETER] = np.bincount(ends.ravel(), borders[:, LENGTH].repeat(2), count)
    clutter = float(regions[:, INNER_CHANCE].sum() / regions[:, SAMPLES].sum())
    return Graph(regions, ends, borders, clutter)


@inner_kernel
def _chance(log_odds: float) -> float:
    """A logistic curve in shape, without the cost of an exponential."""
    return f32(0.5) + f32(0.5) * log_odds / f32(np.sqrt(f32(3) + log_odds * log_odds))


@lean_vector_kernel
def _measure_regions(
    pieces: Labels,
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
    """Samples a lattice of every `step`th pixel, and each piece's first. Counts its `pixels`."""
    for y in range(len(rows)):
        next_sample = 0 if y % step == 0 else -1
        for x in range(len(columns)):
            piece = u32(pieces[y, x])
            pixels[piece] += 1
            if x == next_sample:
                next_sample += step
            elif pixels[piece] > 1:
                continue
            row, column, totals = rows[y], columns[x], regions[piece]
            totals[SAMPLES] += 1
            totals[SQUARES] += (lab[0, row, column] - centre[0]) ** 2
            totals[INNER_CHANCE] += _chance(border[row, column])
            for channel in range(3):
                offset = lab[channel, row, column] - centre[channel]
                totals[LAB + channel] += offset
                place = min(max(offset / _BIN_WIDTHS[channel] + BINS / 2, 0), BINS - 1)
                totals[u32(HISTOGRAMS + channel * BINS + int(place))] += 1
            for channel in range(8):
                totals[TEXTURE + channel] += texture[u32(row >> 2), u32(column >> 2), channel]


@lean_vector_kernel
def _measure_borders(
    pieces: Labels,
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
    """Fills `ends` and `borders`, and counts them. The last three are scratch space.

    Each border is listed under the higher of its two regions, by `first` and `following`.
    """
    count = 0
    for y in range(len(rows)):
        for down in range(2 if y + 1 < len(rows) else 1):
            across, below, found = 1 - down, u32(y + down), 0
            for x in range(len(columns) - across):
                here, there = pieces[y, x], pieces[below, u32(x + across)]
                cracks[u32(found)] = x
                found += (here != there) & (here != 0) & (there != 0)
            for i in range(found):
                x = cracks[i]
                here, there = pieces[y, x], pieces[below, u32(x + across)]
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
    totals[LENGTH] += 1
    totals[CHANCE] += chance
    totals[CHANCE_SQUARED] += chance * chance
    totals[LOG_ODDS] += log_odds
    totals[STRONG] += log_odds > f32(-1.5)
    totals[CONTRAST] += np.sqrt(contrast)


class CostModel(NamedTuple):
    """One layer of HIDDEN rectified units. The last row of each matrix is its bias."""

    hidden: Array  # (FEATURES + 1, HIDDEN)
    output: Array  # (HIDDEN + 1,)
    direct: Array = _NO_WEIGHTS  # from the features to the price


@cache
def fitted_model() -> CostModel:
    with np.load(MODEL_PATH) as stored:
        return CostModel(**stored)


def superpixel_model() -> CostModel:
    """For segments of which as many pixels as possible show one thing."""
    direct = _NO_WEIGHTS.copy()
    direct[list(_FOR_SUPERPIXELS)] = list(_FOR_SUPERPIXELS.values())
    return fitted_model()._replace(direct=direct)


@inner_kernel
def merge_cost(model: CostModel, features: Array) -> float:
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
def describe(a: Array, b: Array, border: Array, clutter: float, out: Array) -> None:
    """Write the FEATURES of a border between regions a and b, all given as rows, into `out`."""
    small, large = (a, b) if a[AREA] <= b[AREA] else (b, a)
    per_small, per_large = f32(1) / small[SAMPLES], f32(1) / large[SAMPLES]
    length = border[LENGTH]
    chance = border[CHANCE] / length

    # Size and shape
    out[0], out[1] = np.log(small[AREA]), np.log(large[AREA])
    out[2] = np.log(length)
    # A perimeter is kept by subtraction, and rounding could take it below one of its parts.
    small_perimeter = max(small[PERIMETER], length)
    out[3] = np.sqrt(length / small_perimeter)
    out[4] = np.sqrt(length / max(large[PERIMETER], length))
    out[5] = np.sqrt(small[AREA]) / (small_perimeter + length)

    # The border
    out[6], out[7] = chance, border[LOG_ODDS] / length
    out[8] = np.sqrt(max(border[CHANCE_SQUARED] / length - chance * chance, f32(0)))
    out[9] = border[STRONG] / length
    out[10] = np.sqrt(border[CONTRAST] / length)
    out[11] = clutter

    # The two interiors
    lightness = small[LAB] * per_small - large[LAB] * per_large
    chroma = texture = f32(0)
    for column in range(LAB + 1, LAB + 3):
        chroma += (small[column] * per_small - large[column] * per_large) ** 2
    for column in range(TEXTURE, TEXTURE + 8):
        texture += (small[column] * per_small - large[column] * per_large) ** 2
    out[12], out[13], out[14] = np.sqrt(abs(lightness)), np.sqrt(np.sqrt(chroma)), np.sqrt(texture)
    for channel in range(3):
        gap = f32(0)
        for i in range(BINS):
            column = u32(HISTOGRAMS + channel * BINS + i)
            gap += abs(small[column] * per_small - large[column] * per_large)
        out[15 + channel] = gap
    for side in range(2):
        region, per = (large, per_large) if side else (small, per_small)
        variance = region[SQUARES] * per - (region[LAB] * per) ** 2
        out[18 + side] = np.sqrt(np.sqrt(max(variance, f32(0)) + f32(0.1)))
        out[20 + side] = np.sqrt(region[INNER_CHANCE] * per)
    out[22] = np.log(chance + f32(0.005))
    out[23] = np.log(out[14] + f32(0.05))


class TournamentTree(NamedTuple):
    prices: Array  # of each item; infinite for one that is out of the queue
    winners: Array  # the cheapest item below each node, the first of equals; node 1 is the root


def new_tournament(count: int) -> TournamentTree:
    size = 1 << max(count - 1, 1).bit_length()
    prices, winners = np.full(size, np.inf, np.float32), np.empty(2 * size, np.uint32)
    for depth in range(size.bit_length()):
        winners[1 << depth : 2 << depth] = np.arange(0, size, size >> depth)
    return TournamentTree(prices, winners)


@inner_kernel
def set_cost(queue: TournamentTree, item: int, price: float) -> None:
    prices, winners = queue
    prices[item] = price
    node = u32((len(prices) + item) >> 1)
    while node:
        left, right = winners[u32(2 * node)], winners[u32(2 * node + 1)]
        winner = left if prices[left] <= prices[right] else right
        if winner == winners[node] and winner != item:
            break
        winners[node] = winner
        node = u32(node >> 1)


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
    border_with: Array  # for each neighbour of the region last sample, their border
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
    queue: TournamentTree,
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
            set_cost(queue, edge, merge_cost(model, features))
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

        set_cost(queue, edge, f32(np.inf))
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
def _survey(links: _Links, queue: TournamentTree, ends: Array, region: int, found: Array) -> int:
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
    queue: TournamentTree,
    ends: Array,
    borders: Array,
    old: int,
    new: int,
    changed: Array,
) -> int:
    """Give one region's borders to another, just sample, and list the changed ones."""
    first_side, next_side, border_with, contacts = links
    side, count = first_side[old], 0
    while side >= 0:
        edge, following = u32(side >> 1), next_side[u32(side)]
        if queue.prices[edge] < np.inf:
            neighbour = ends[edge, u32(~side & 1)]
            twin = border_with[neighbour]  # perhaps left from an earlier sample
            a, b = ends[twin, 0], ends[twin, 1]
            is_twin = (a == new) & (b == neighbour) | (a == neighbour) & (b == new)
            if is_twin & (queue.prices[twin] < np.inf):
                if borders[edge, LENGTH] > borders[twin, LENGTH]:
                    contacts[twin, 0], contacts[twin, 1] = contacts[edge, 0], contacts[edge, 1]
                for column in range(borders.shape[1]):
                    borders[twin, column] += borders[edge, column]
                set_cost(queue, edge, f32(np.inf))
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
