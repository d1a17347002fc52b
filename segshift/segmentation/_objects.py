"""The `objects` segmenter finds objects in an image in memory, or in one that is read in tiles.

1. View. The bands become up to three principal components, with the median at 0 and the objects
   bright and near 1. So type, contrast and sign do not matter, except that an 8-bit image that is
   not dark, and stays within 6 levels of its median, is blank.
2. Votes. A U-Net of 421,000 weights says for each pixel whether it is inside an object, whether two
   objects meet there, where a step of mean shift among its own object's pixels leads, and how sure
   that step is. The step's window reaches five times the object's radius, taken as twice the area
   over the perimeter. So it leads to a compact object's centre, and to a worm's spine. Each inside
   pixel takes four steps.
3. Modes. GridShift finds the modes of where the pixels land. Connected pixels with one mode are a
   component. Fragments join a neighbour, and so do components with no contact seen between them,
   which keeps a long object whole. Specks are dropped.
4. Confidence. A layer of 24 units estimates each object's IoU from 11 cues: its size and roundness,
   the scatter of its endpoints, and the network's certainty inside it, along its edge and along its
   seams.
5. Outlines. A cubic B-spline brings the labels and the chance of being inside to the image's own
   pixels.

Each tile is seen with a margin of at least five diameters.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from segshift._runtime._parallel import in_parallel
from segshift.pixels._ranges import PixelSample
from segshift.pixels._windows import Window
from segshift.segmentation._confidence import verdict
from segshift.segmentation._features import Description
from segshift.segmentation._finder import Detections, Finder, finders_of
from segshift.segmentation._labels import Partition, measure, no_segments, numbered, replace_labels
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._result import Segmentation
from segshift.segmentation._stitching import Block, Part, Stitched, seams_of, stitched
from segshift.segmentation._tiles import Tile, Windows
from segshift.segmentation._votes import CELL_SIDE

_LARGE = 2.0  # times the smaller of two diameters: from here on, the coarser view knows better
_SURE = 0.65  # the confidence that it must have too
_UNITS = 1000  # of a confidence of 1. Whole numbers add up alike in any order.


def find_objects(options: SegmentOptions, description: Description) -> Segmentation:
    pixels, sample = description.image.pixels, description.sample
    image = Tile(pixels, description.image.mask, (0, 0))
    if sample is None:
        nothing = no_segments(pixels).finished(CELL_SIDE)
        return replace(nothing, diameter=options.diameter, confidence=np.empty(0))
    finders = finders_of(options, sample, Windows.in_memory(image))
    windows = _finest(finders).blocks(image.window)
    blocks = in_parallel(partial(_block, finders, len(windows) > 1, image), windows)
    found = _numbered(options, finders[0], blocks, sample)
    about = found.colors, found.counts, found.bandwidth, found.diameter
    labels = found.labels_of(image)
    return Segmentation(labels, *about, confidence=found.confidence, doubt=found.doubt)


def find_objects_in_tiles(image: Windows, options: SegmentOptions, sample: PixelSample) -> Stitched:
    image = image._replace(read=partial(_first_channels, image.read, len(sample.lowest)))
    finders = finders_of(options, sample, image)
    groups = [_finest(finders).blocks(window) for window in image.windows]
    margin = max(one.margin for one in finders) + _reach(finders)
    blocks = image.map("Finding objects", partial(_block, finders, True), groups, margin)
    return _numbered(options, finders[0], blocks, sample)


def _first_channels(read: Callable[[Window], Tile], channels: int, window: Window) -> Tile:
    tile = read(window)
    return tile._replace(pixels=tile.pixels[..., :channels])


def _finest(finders: Sequence[Finder]) -> Finder:
    return min(finders, key=lambda one: one.diameter)


def _reach(finders: Sequence[Finder]) -> int:
    """Return how far beyond a block its labels are needed: to the centres of its small objects."""
    return 1 if len(finders) == 1 else int(2 * _LARGE * _finest(finders).diameter)


def _detect(finders: Sequence[Finder], tile: Tile, window: Window) -> Detections:
    """Return the objects of one size, or of two. A sure large one replaces those that lie on it."""
    if len(finders) == 1:
        return finders[0].detect(tile, window)
    fine, coarse = sorted(finders, key=lambda one: one.diameter)
    small, large = fine.detect(tile, window), coarse.detect(tile, window)
    is_laid = (large.diameters >= _LARGE * fine.diameter) & (large.confidence >= _SURE)
    over = np.append(0, is_laid * (numbered(len(is_laid)) + len(small.centres)))[large.labels]
    x, y = (small.centres - window.corner[::-1]).astype(int).T
    is_free = over[y.clip(0, len(over) - 1), x.clip(0, over.shape[1] - 1)] == 0
    under = np.append(0, is_free * numbered(len(is_free)))[small.labels]
    rows = map(np.concatenate, zip(small[1:], large[1:], strict=True))
    return Detections(np.where(over > 0, over, under).astype(np.int32), *rows)


def _block(finders: Sequence[Finder], is_packed: bool, tile: Tile, window: Window) -> Block:
    """Find the objects with pixels in a window. Their sums end with centres and confidence."""
    seen = window.grown(_reach(finders)).overlap(tile.window)
    view, centres, _, confidence = _detect(finders, tile, seen)
    labels = view[window.inside(seen)].copy()
    _, counts, sums = measure(labels, len(centres), tile.part(window).pixels)
    rows = np.flatnonzero(counts)
    replace_labels(labels, numbered(len(centres)), np.cumsum(counts > 0, dtype=np.int32))
    own = np.column_stack([centres, _UNITS * confidence]).round()
    sums, no_pairs = np.hstack([sums, counts[:, None] * own])[rows], np.empty((0, 2), np.uint32)
    part = Part(labels, rows.astype(np.int32) + 1, rows, counts[rows], sums, no_pairs)
    block = Block.with_sides(part, view, seen, window)
    return block.packed() if is_packed else block


def _numbered(
    options: SegmentOptions, finder: Finder, blocks: Sequence[Block], sample: PixelSample
) -> Stitched:
    """Join the objects that go on across a seam. Number those kept by size, then from the top."""
    line, counts, sums = stitched([block.part for block in blocks], seams_of(blocks)).partition
    x, y, confidence = (sums[:, -3:] / counts[:, None]).round().T
    confidence = (confidence / _UNITS).round(2)
    order = np.lexsort([x, y, -counts])
    order = order[options.keeps(counts, confidence)[order]]
    numbers = np.zeros(len(counts) + 1, np.int32)
    numbers[order + 1] = np.arange(1, len(order) + 1)
    final = Partition(numbers[line], counts[order], sums[order, :-3])
    diameter, doubt = verdict(options, finder.diameter, counts, confidence)
    found = Stitched.of(blocks, final, finder.bandwidth, sample)
    return found._replace(diameter=diameter, confidence=confidence[order], doubt=doubt)
