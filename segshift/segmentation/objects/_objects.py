"""Finding an image's objects, whether it is in memory or comes in tiles."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from segshift._runtime._threads import in_parallel
from segshift._types import Array, Labels, Mask
from segshift.pixels._survey import Survey, survey
from segshift.pixels._windows import Window
from segshift.segmentation._conditioning import Conditioning
from segshift.segmentation._labels import no_segments, relabel
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._result import Segmentation
from segshift.segmentation._tiles import Tile, Windows
from segshift.segmentation.objects._census import Census, Report
from segshift.segmentation.objects._finder import Finder
from segshift.segmentation.objects._size import HALF, busiest_windows, elected_diameter, size_votes
from segshift.segmentation.objects._view import View
from segshift.segmentation.objects._votes import CELL_SIDE

_SAME_CENTRE = 1.5  # working pixels


def find_objects(options: SegmentOptions, pixels: Array, usable: Mask | None) -> Segmentation:
    image, labels = Tile(pixels, usable, (0, 0)), np.zeros(pixels.shape[:2], np.int32)
    surveyed = survey(pixels, usable)
    if surveyed is None:
        return replace(no_segments(pixels).finished(CELL_SIDE), diameter=options.diameter)
    finder = finder_of(options, surveyed, Windows.in_memory(image))

    def report(block: Window) -> Report:
        sighting = finder.sight(image, block, block)
        labels[block] = sighting.labels
        return Report.of(sighting, pixels[block])

    blocks = finder.blocks(image.window)
    reports = in_parallel(report, blocks)
    census, first = _census(options, finder, reports), 0
    for block, (local, *_) in zip(blocks, reports, strict=True):
        part = np.ascontiguousarray(labels[block])
        relabel(part, local, census.labels[first : first + len(local)])
        labels[block], first = part, first + len(local)
    diameter = _stated(options, finder, census)
    return Segmentation(labels, census.colors, census.counts, finder.bandwidth, diameter)


class TiledObjects(NamedTuple):
    """Like a `Segmentation`, but it labels one window at a time, by finding its objects again."""

    colors: Array
    counts: Array
    bandwidth: float
    diameter: float | None
    survey: Survey | None
    finder: Finder
    census: Census

    @property
    def margin(self) -> int:
        return self.finder.margin

    def labels_in(self, tile: Tile, window: Window, wanted: Window) -> Labels:
        """Of `wanted`, which is `window` with a thin rim. The blocks do not depend on the rim."""
        tile = tile._replace(pixels=tile.pixels[..., : self.colors.shape[1]])
        labels = np.empty(wanted.shape, np.int32)
        for block in self.finder.blocks(window):
            part = Window(*map(_widened, block, window, wanted))
            labels[part.inside(wanted)] = self.census.labelled(self.finder.sight(tile, block, part))
        return labels


def find_objects_in_tiles(
    image: Windows, options: SegmentOptions, surveyed: Survey
) -> TiledObjects:
    image = image._replace(read=partial(_first_channels, image.read, len(surveyed.lowest)))
    finder = finder_of(options, surveyed, image)
    groups = [finder.blocks(window) for window in image.windows]
    reports = image.map("Finding objects", partial(_report, finder), groups, finder.margin)
    census = _census(options, finder, reports)
    about = finder.bandwidth, _stated(options, finder, census), surveyed
    return TiledObjects(census.colors, census.counts, *about, finder, census)


def finder_of(options: SegmentOptions, surveyed: Survey, image: Windows) -> Finder:
    view = View.of(surveyed, Conditioning.of(options, {}, surveyed))
    if options.diameter is not None:
        return Finder(view, float(options.diameter))
    busiest = image._replace(windows=busiest_windows(Window.whole(image.size), surveyed, view))
    votes = busiest.total("Finding the size", partial(_size_votes, view), partial(np.sum, axis=0))
    return Finder(view, elected_diameter(votes))


def _census(options: SegmentOptions, finder: Finder, reports: Sequence[Report]) -> Census:
    return Census.of(reports, _SAME_CENTRE * finder.pixel, options.min_size or 0)


def _stated(options: SegmentOptions, finder: Finder, census: Census) -> float | None:
    """An image without objects has no size to find."""
    return finder.diameter if len(census.centres) or options.diameter else None


def _first_channels(read: Callable[[Window], Tile], channels: int, window: Window) -> Tile:
    tile = read(window)
    return tile._replace(pixels=tile.pixels[..., :channels])


def _size_votes(view: View, tile: Tile) -> Array:
    return size_votes(view.shown(tile.pixels, tile.usable, HALF))


def _report(finder: Finder, tile: Tile, block: Window) -> Report:
    return Report.of(finder.sight(tile, block, block), tile.part(block).pixels)


def _widened(part: slice, old: slice, new: slice) -> slice:
    """A part of `old`, with the ends that it shares moved to those of `new`."""
    start = new.start if part.start == old.start else part.start
    return slice(start, new.stop if part.stop == old.stop else part.stop)
