"""Finding an image's objects, whether it is in memory or comes in tiles."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Mask
from segshift.pixels._ranges import Survey, survey
from segshift.pixels._windows import Window
from segshift.segmentation._conditioning import Conditioning
from segshift.segmentation._labels import Partition, measure, no_segments, numbered, relabel
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._result import Segmentation
from segshift.segmentation._stitching import Block, Part, Stitched, seams_of, stitched
from segshift.segmentation._tiles import Tile, Windows
from segshift.segmentation.objects._finder import Finder
from segshift.segmentation.objects._size import HALF, busiest_windows, elected_diameter, size_votes
from segshift.segmentation.objects._view import View
from segshift.segmentation.objects._votes import CELL_SIDE


def find_objects(options: SegmentOptions, pixels: Array, usable: Mask | None) -> Segmentation:
    image, surveyed = Tile(pixels, usable, (0, 0)), survey(pixels, usable)
    if surveyed is None:
        return replace(no_segments(pixels).finished(CELL_SIDE), diameter=options.diameter)
    finder = finder_of(options, surveyed, Windows.in_memory(image))
    windows = finder.blocks(image.window)
    blocks = in_parallel(partial(_block, finder, len(windows) > 1, image), windows)
    found = _numbered(options, finder, blocks, surveyed)
    labels = found.labels_of(image)
    return Segmentation(labels, found.colors, found.counts, found.bandwidth, found.diameter)


def find_objects_in_tiles(image: Windows, options: SegmentOptions, surveyed: Survey) -> Stitched:
    image = image._replace(read=partial(_first_channels, image.read, len(surveyed.lowest)))
    finder = finder_of(options, surveyed, image)
    groups = [finder.blocks(window) for window in image.windows]
    blocks = image.map("Finding objects", partial(_block, finder, True), groups, finder.margin)
    return _numbered(options, finder, blocks, surveyed)


def finder_of(options: SegmentOptions, surveyed: Survey, image: Windows) -> Finder:
    view = View.of(surveyed, Conditioning.of(options, {}, surveyed))
    if options.diameter is not None:
        return Finder(view, float(options.diameter))
    busiest = image._replace(windows=busiest_windows(Window.whole(image.size), surveyed, view))
    votes = busiest.total("Finding the size", partial(_size_votes, view), partial(np.sum, axis=0))
    return Finder(view, elected_diameter(votes))


def _block(finder: Finder, is_packed: bool, tile: Tile, window: Window) -> Block:
    """Find the objects that have pixels in a window. Their sums end with those of their centres."""
    seen = window.grown(1).overlap(tile.window)
    view, centres = finder.sight(tile, window, seen)
    labels = view[window.inside(seen)].copy()
    _, counts, sums = measure(labels, len(centres), tile.part(window).pixels)
    rows = np.flatnonzero(counts)
    relabel(labels, numbered(len(centres)), np.cumsum(counts > 0, dtype=np.int32))
    sums = np.hstack([sums, counts[:, None] * centres.round()])[rows]
    no_pairs = np.empty((0, 2), np.uint32)
    part = Part(labels, rows.astype(np.int32) + 1, rows, counts[rows], sums, no_pairs)
    block = Block.with_rims(part, view, seen, window)
    return block.packed() if is_packed else block


def _numbered(
    options: SegmentOptions, finder: Finder, blocks: Sequence[Block], surveyed: Survey
) -> Stitched:
    """Join the objects that go on across a seam. Number them by size, and then from the top."""
    line, counts, sums = stitched([block.part for block in blocks], seams_of(blocks)).partition
    centres = (sums[:, -2:] / counts[:, None]).round()
    order = np.lexsort([*centres.T, -counts])[: np.count_nonzero(counts >= (options.min_size or 0))]
    numbers = np.zeros(len(counts) + 1, np.int32)
    numbers[order + 1] = np.arange(1, len(order) + 1)
    final = Partition(numbers[line], counts[order], sums[order, :-2])
    found = Stitched.of(blocks, final, finder.bandwidth, surveyed)
    # An image without objects has no size to find.
    return found._replace(diameter=finder.diameter if len(counts) or options.diameter else None)


def _first_channels(read: Callable[[Window], Tile], channels: int, window: Window) -> Tile:
    tile = read(window)
    return tile._replace(pixels=tile.pixels[..., :channels])


def _size_votes(view: View, tile: Tile) -> Array:
    return size_votes(view.shown(tile.pixels, tile.usable, HALF))
