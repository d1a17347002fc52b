"""The `objects` segmenter finds objects in an image in memory, an image in tiles or a volume."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import cv2
import numpy as np

from segshift._runtime._jit import kernel
from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Labels, Mask, u32
from segshift.modes._cells import Cells, add_up
from segshift.modes._gridshift import gridshift
from segshift.networks._network import probability
from segshift.pixels._ranges import PixelSample
from segshift.pixels._windows import Window
from segshift.segmentation._features import Conditioning, Description
from segshift.segmentation._labels import (
    Partition,
    absorb_small,
    distinct_pairs,
    join,
    join_pairs,
    measure,
    no_segments,
    numbered,
    replace_labels,
)
from segshift.segmentation._measures import Volume, as_tall
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._result import Segmentation
from segshift.segmentation._stitching import Block, Part, Stitched, seams_of, stitched
from segshift.segmentation._tiles import Tile, Windows
from segshift.segmentation._votes import (
    BLOCK,
    CELL_SIDE,
    HALF,
    HOPS,
    OFFSET_UNIT,
    STRIDE,
    View,
    busiest_windows,
    elected_diameter,
    find,
    size_votes,
    votes_of,
)

# In working pixels.
_DIAMETERS = 9.0, 15.0  # objects of other sizes are brought to the nearer one
_MARGIN = 96  # that is seen around a block: as far as the network sees
_BLOCK_SIDE = 1280  # at most, which bounds the network's memory
_LEAST_AREA = 6  # and as many of the image's own pixels
_SCALES = BLOCK // 2, BLOCK * 64

# For volumes. Lengths are in working voxels, which are cubes.
_VOXEL_CELL_SIDE = 1.5
_STACK_DEPTHS = 0.75, 1.5  # in diameters: between these, the views from the side come to count
_LEAST_COVER = 0.575  # a microscope blurs objects in depth
_WAIST = 0.8  # of the largest cross-section
_FRAGMENT, _SPECK = 0.1, 0.03  # of the typical volume: less joins a neighbour; less is dropped


def find_objects(options: SegmentOptions, description: Description) -> Segmentation:
    pixels, sample = description.image.pixels, description.sample
    image = Tile(pixels, description.image.mask, (0, 0))
    if sample is None:
        return replace(no_segments(pixels).finished(CELL_SIDE), diameter=options.diameter)
    finder = _finder_of(options, sample, Windows.in_memory(image))
    windows = finder.blocks(image.window)
    blocks = in_parallel(partial(_block, finder, len(windows) > 1, image), windows)
    found = _numbered(options, finder, blocks, sample)
    labels = found.labels_of(image)
    return Segmentation(labels, found.colors, found.counts, found.bandwidth, found.diameter)


def find_objects_in_tiles(image: Windows, options: SegmentOptions, sample: PixelSample) -> Stitched:
    image = image._replace(read=partial(_first_channels, image.read, len(sample.lowest)))
    finder = _finder_of(options, sample, image)
    groups = [finder.blocks(window) for window in image.windows]
    blocks = image.map("Finding objects", partial(_block, finder, True), groups, finder.margin)
    return _numbered(options, finder, blocks, sample)


class _Detections(NamedTuple):
    labels: Labels
    centres: Array  # (objects, 2) x and y in the image; row i is of label i + 1


class _Finder(NamedTuple):
    """A finder detects the objects in one block, at the scale that suits their size."""

    view: View
    diameter: float

    @property
    def scale(self) -> int:
        wanted = BLOCK * self.diameter / min(max(self.diameter, _DIAMETERS[0]), _DIAMETERS[1])
        return round(min(max(wanted, _SCALES[0]), _SCALES[1]))

    @property
    def pixel(self) -> float:
        """Return the side of a working pixel, in the image's pixels."""
        return self.scale / BLOCK

    @property
    def bandwidth(self) -> float:
        return CELL_SIDE * self.pixel

    @property
    def margin(self) -> int:
        """Return the pixels that a tile must hold around a window, where the image has them."""
        return int((_MARGIN + STRIDE) * self.pixel)

    def blocks(self, window: Window) -> list[Window]:
        return window.split(int(_BLOCK_SIDE * self.pixel))

    def detect(self, tile: Tile, block: Window, wanted: Window) -> _Detections:
        """Return the objects in and around a block, with their labels in the `wanted` window."""
        stride = int(STRIDE * self.pixel)
        around = block.grown(int(_MARGIN * self.pixel))
        aligned = Window(*(slice(one.start - one.start % stride, one.stop) for one in around))
        seen = tile.part(aligned.overlap(tile.window))
        rendered = self.view.render(seen.pixels, seen.usable, self.scale)
        found = find(rendered, self.diameter / self.pixel, _LEAST_AREA / min(self.pixel, 1) ** 2)
        inside = wanted.inside(seen.window)
        if self.scale == BLOCK:
            labels = found.labels[inside].copy()
        else:
            ys, xs = ((np.arange(one.start, one.stop) + 0.5) / self.pixel - 0.5 for one in inside)
            labels = resample(found.labels, found.cover, ys, xs)
        if seen.usable is not None:
            labels *= seen.usable[inside]
        return _Detections(labels, found.centres * self.pixel + seen.corner[::-1])


@kernel
def resample(labels: Labels, cover: Array, ys: Array, xs: Array) -> Labels:
    """Return labels at `ys` and `xs`: the heaviest of four, where the cover is above a half."""
    height, width = labels.shape
    result = np.zeros((len(ys), len(xs)), np.int32)
    for row in range(len(ys)):
        y = min(max(ys[row], 0.0), height - 1.0)
        top = u32(min(int(y), height - 2))
        bottom, down = u32(top + 1), y - top
        for column in range(len(xs)):
            x = min(max(xs[column], 0.0), width - 1.0)
            left = u32(min(int(x), width - 2))
            right, across = u32(left + 1), x - left
            near = (
                labels[top, left],
                labels[top, right],
                labels[bottom, left],
                labels[bottom, right],
            )
            if not near[0] | near[1] | near[2] | near[3]:
                continue
            up, back = 1 - down, 1 - across
            weights = up * back, up * across, down * back, down * across
            inside = weights[0] * cover[top, left] + weights[1] * cover[top, right]
            if inside + weights[2] * cover[bottom, left] + weights[3] * cover[bottom, right] <= 0.5:
                continue
            most = 0.0
            for one in range(4):
                weight = 0.0
                for other in range(4):
                    weight += weights[other] * (near[other] == near[one])
                if near[one] and weight > most:
                    result[row, column], most = near[one], weight
    return result


def _finder_of(options: SegmentOptions, sample: PixelSample, image: Windows) -> _Finder:
    view = View.of(sample, Conditioning.of(options, {}, sample))
    if options.diameter is not None:
        return _Finder(view, float(options.diameter))
    busiest = image._replace(windows=busiest_windows(Window.whole(image.size), sample, view))
    votes = busiest.total("Finding the size", partial(_size_votes, view), partial(np.sum, axis=0))
    return _Finder(view, elected_diameter(votes))


def _block(finder: _Finder, is_packed: bool, tile: Tile, window: Window) -> Block:
    """Find the objects that have pixels in a window. Their sums end with those of their centres."""
    seen = window.grown(1).overlap(tile.window)
    view, centres = finder.detect(tile, window, seen)
    labels = view[window.inside(seen)].copy()
    _, counts, sums = measure(labels, len(centres), tile.part(window).pixels)
    rows = np.flatnonzero(counts)
    replace_labels(labels, numbered(len(centres)), np.cumsum(counts > 0, dtype=np.int32))
    sums = np.hstack([sums, counts[:, None] * centres.round()])[rows]
    no_pairs = np.empty((0, 2), np.uint32)
    part = Part(labels, rows.astype(np.int32) + 1, rows, counts[rows], sums, no_pairs)
    block = Block.with_sides(part, view, seen, window)
    return block.packed() if is_packed else block


def _numbered(
    options: SegmentOptions, finder: _Finder, blocks: Sequence[Block], sample: PixelSample
) -> Stitched:
    """Join the objects that go on across a seam. Number them by size, and then from the top."""
    line, counts, sums = stitched([block.part for block in blocks], seams_of(blocks)).partition
    centres = (sums[:, -2:] / counts[:, None]).round()
    order = np.lexsort([*centres.T, -counts])[: np.count_nonzero(counts >= (options.min_size or 0))]
    numbers = np.zeros(len(counts) + 1, np.int32)
    numbers[order + 1] = np.arange(1, len(order) + 1)
    final = Partition(numbers[line], counts[order], sums[order, :-2])
    found = Stitched.of(blocks, final, finder.bandwidth, sample)
    # An image without objects has no size to find.
    return found._replace(diameter=finder.diameter if len(counts) or options.diameter else None)


def _first_channels(read: Callable[[Window], Tile], channels: int, window: Window) -> Tile:
    tile = read(window)
    return tile._replace(pixels=tile.pixels[..., :channels])


def _size_votes(view: View, tile: Tile) -> Array:
    return size_votes(view.render(tile.pixels, tile.usable, HALF))


def find_in_volume(
    options: SegmentOptions, description: Description, volume: Volume
) -> Segmentation:
    """Find a volume's objects. Slices lie one below the other, and a pixel must be usable.

    The network sees the slices along all three axes, as in Cellpose. So each voxel has two votes
    for each coordinate of its object's centre.
    """
    pixels, usable, sample = description.image.pixels, description.image.mask, description.sample
    assert sample is not None
    finder = _finder_of(options, sample, Windows.in_memory(Tile(pixels, usable, (0, 0))))
    diameter = finder.diameter / finder.pixel
    cover, offsets = _volume_votes(_rendered_volume(finder, pixels, usable, volume), diameter)
    found = _volume_objects(cover > _LEAST_COVER, offsets, diameter)
    labels = _at_full_size(found, cover + (0.5 - _LEAST_COVER), finder.pixel, volume)
    if usable is not None:
        labels *= usable
    is_kept = np.bincount(labels.ravel()) >= (options.min_size or 1)
    is_kept[0] = False
    labels = (np.cumsum(is_kept, dtype=np.int32) * is_kept).take(labels)
    count = int(is_kept.sum())
    final = join(measure(labels, count, pixels), np.arange(count)).finished(
        _VOXEL_CELL_SIDE * finder.pixel
    )
    stated = finder.diameter if found.any() or options.diameter else None
    return Segmentation(final.labels, final.colors, final.counts, final.bandwidth, stated)


def _rendered_volume(finder: _Finder, pixels: Array, usable: Mask | None, volume: Volume) -> Array:
    slices = zip(volume.slices(pixels), volume.slices(usable), strict=True)
    stack = np.array([finder.view.render(one, mask, finder.scale) for one, mask in slices])
    step = min(volume.step, finder.diameter) / finder.pixel  # further apart, they share no object
    depth = max(round(len(stack) * step), 1)
    method = cv2.INTER_AREA if step < 1 else cv2.INTER_LINEAR
    rows = cv2.resize(stack.reshape(len(stack), -1), (stack[0].size, depth), interpolation=method)
    return rows.reshape(depth, *stack.shape[1:])


def _volume_votes(rendered: Array, diameter: float) -> tuple[Array, Array]:
    """Return each voxel's probability of being inside, and its offsets in z, y and x."""
    shape = rendered.shape[:3]
    sideways = float(np.interp(len(rendered) / diameter, _STACK_DEPTHS, (0, 1)))
    cover, offsets = np.zeros(shape, np.float32), np.zeros((3, *shape), np.float32)

    def add_slice(axis: int, index: int) -> None:
        at: tuple[Any, ...] = (*[slice(None)] * axis, index)
        weight = sideways if axis else 1.0
        down, across = np.delete([0, 1, 2], axis)
        plane = np.ascontiguousarray(rendered[at])
        inside, x, y = votes_of(plane)[:3, : plane.shape[0], : plane.shape[1]]
        cover[at] += weight * probability(inside)
        offsets[down][at] += weight * y
        offsets[across][at] += weight * x

    for axis in range(3 if sideways else 1):
        in_parallel(partial(add_slice, axis), range(shape[axis]))
    # What the sides do not say of the depth draws a voxel to the middle slice.
    middle = (shape[0] - 1) / 2 - np.arange(shape[0])[:, None, None]
    offsets[0] = OFFSET_UNIT / 2 * offsets[0] + (1 - sideways) * middle
    offsets[1:] *= OFFSET_UNIT / (1 + sideways)
    return cover / (1 + 2 * sideways), offsets


def _volume_objects(is_inside: Mask, offsets: Array, diameter: float) -> Labels:
    """Label connected voxels that share a mode. A fragment joins the nearest that it touches."""
    from skimage.measure import label

    voxels = np.argwhere(is_inside)
    modes = np.zeros(is_inside.shape, np.int32)
    if not len(voxels):
        return modes
    for _ in range(HOPS):
        endpoints = np.ascontiguousarray(voxels + offsets[:, *voxels.T].T)
        voxels = np.clip(np.rint(endpoints).astype(int), 0, np.subtract(modes.shape, 1))
    cells = Cells(np.floor(endpoints / _VOXEL_CELL_SIDE), np.ones(len(voxels)), endpoints)
    modes[is_inside] = gridshift(cells, np.full(3, _VOXEL_CELL_SIDE))[0] + 1
    components = np.ascontiguousarray(label(modes, connectivity=1), np.int32)

    totals = add_up(components[is_inside] - 1, int(components.max()), cells.weights, endpoints)
    pairs = np.vstack([_faces(components, axis) for axis in range(3)])
    partition, typical = Partition(as_tall(components), *totals), np.pi / 6 * diameter**3
    whole, _ = absorb_small(partition, _FRAGMENT * typical, pairs=pairs)
    count = len(whole.counts)
    groups, _ = join_pairs(count, np.vstack([_waistless(components, count, n) for n in range(3)]))
    is_kept = np.bincount(groups, whole.counts)[groups] >= _SPECK * typical
    replace_labels(whole.labels, numbered(count), (groups + 1) * is_kept)
    return components


def _faces(components: Labels, axis: int) -> Array:
    """Return the rows of the two components at each face between them across an axis."""
    labels = np.moveaxis(components, axis, 0)
    meet = (labels[:-1] != labels[1:]) & (labels[:-1] > 0) & (labels[1:] > 0)
    return np.sort(np.column_stack([labels[:-1][meet], labels[1:][meet]]) - 1).astype(np.uint32)


def _waistless(components: Labels, count: int, axis: int) -> Array:
    """Return the pairs that meet with no waist between them: a long object has several modes."""
    sections = [
        np.bincount(one.ravel(), minlength=count + 1) for one in np.moveaxis(components, axis, 0)
    ]
    pairs, pair_of = distinct_pairs(_faces(components, axis))
    thickest = np.max(sections, axis=0)[pairs + 1].max(axis=1)
    waistless: Array = pairs[np.bincount(pair_of) >= _WAIST * thickest]
    return waistless


def _at_full_size(labels: Labels, cover: Array, pixel: float, volume: Volume) -> Labels:
    depth, height, width = volume.shape
    ys, xs = ((np.arange(length) + 0.5) / pixel - 0.5 for length in (height, width))
    nearest = (2 * np.arange(depth) + 1) * len(labels) // (2 * depth)
    return as_tall(
        np.array(in_parallel(lambda z: resample(labels[z], cover[z], ys, xs), nearest.tolist()))
    )
