"""The graph of touching pieces.

Regions and borders are rows of totals, which add up when they merge. Areas and lengths are in
working pixels, whatever the size of the image.
"""

import math
from typing import NamedTuple

import numpy as np

from segshift._runtime._jit import inner_kernel, lean_vector_kernel
from segshift._types import Array, Labels, f32, u32
from segshift.segmentation.regions._cues import Cues

# A region's columns. From LAB on they are sums over SAMPLES sampled pixels.
AREA, PERIMETER, SAMPLES, LAB, SQUARES, INNER_CHANCE, TEXTURE = 0, 1, 2, 3, 6, 7, 8
BINS = 16  # in each of three histograms: of L, a and b
HISTOGRAMS = 16
_REGION_COLUMNS = HISTOGRAMS + 3 * BINS
_BIN_WIDTHS = (6.0, 4.0, 4.0)
# A border's columns: its length, and sums along it.
LENGTH, CHANCE, CHANCE_SQUARED, LOG_ODDS, STRONG, CONTRAST = range(6)
_BORDER_COLUMNS = 6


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
