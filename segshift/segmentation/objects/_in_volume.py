"""Finding the objects in a volume.

The network looks at its slices along all three axes, as in Cellpose. So each voxel has two votes
for each coordinate of its object's centre.
"""

from functools import partial
from typing import Any

import cv2
import numpy as np

from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Labels, Mask
from segshift.modes._cells import Cells, add_up
from segshift.modes._gridshift import gridshift
from segshift.networks._network import probability
from segshift.pixels._ranges import survey
from segshift.segmentation._components import absorb_small, distinct_pairs, join_pairs
from segshift.segmentation._labels import Partition, join, measure, numbered, relabel
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._result import Segmentation
from segshift.segmentation._tiles import Tile, Windows
from segshift.segmentation._volume import Volume, as_tall
from segshift.segmentation.objects._finder import Finder, resample
from segshift.segmentation.objects._objects import finder_of
from segshift.segmentation.objects._votes import HOPS, OFFSET_UNIT, votes_of

# Lengths are in working voxels, which are cubes.
_CELL_SIDE = 1.5
_DEPTHS = 0.75, 1.5  # in diameters: between these, the views from the side come to count
_LEAST_COVER = 0.575  # a microscope blurs objects in depth
_WAIST = 0.8  # of the largest cross-section
_FRAGMENT, _SPECK = 0.1, 0.03  # of the typical volume: less joins a neighbour; less is dropped


def find_in_volume(
    options: SegmentOptions, pixels: Array, usable: Mask | None, volume: Volume
) -> Segmentation:
    """The pixels and the labels are tall. There must be a usable pixel."""
    surveyed = survey(pixels, usable)
    assert surveyed is not None
    finder = finder_of(options, surveyed, Windows.in_memory(Tile(pixels, usable, (0, 0))))
    diameter = finder.diameter / finder.pixel
    cover, offsets = _votes(_shown(finder, pixels, usable, volume), diameter)
    found = _objects(cover > _LEAST_COVER, offsets, diameter)
    labels = _at_full_size(found, cover + (0.5 - _LEAST_COVER), finder.pixel, volume)
    if usable is not None:
        labels *= usable
    is_kept = np.bincount(labels.ravel()) >= (options.min_size or 1)
    is_kept[0] = False
    labels = (np.cumsum(is_kept, dtype=np.int32) * is_kept).take(labels)
    count = int(is_kept.sum())
    final = join(measure(labels, count, pixels), np.arange(count)).finished(
        _CELL_SIDE * finder.pixel
    )
    stated = finder.diameter if found.any() or options.diameter else None
    return Segmentation(final.labels, final.colors, final.counts, final.bandwidth, stated)


def _shown(finder: Finder, pixels: Array, usable: Mask | None, volume: Volume) -> Array:
    slices = zip(volume.slices(pixels), volume.slices(usable), strict=True)
    shown = np.array([finder.view.shown(one, mask, finder.scale) for one, mask in slices])
    step = min(volume.step, finder.diameter) / finder.pixel  # further apart, they share no object
    depth = max(round(len(shown) * step), 1)
    method = cv2.INTER_AREA if step < 1 else cv2.INTER_LINEAR
    rows = cv2.resize(shown.reshape(len(shown), -1), (shown[0].size, depth), interpolation=method)
    return rows.reshape(depth, *shown.shape[1:])


def _votes(shown: Array, diameter: float) -> tuple[Array, Array]:
    """Each voxel's chance of being inside, and its offsets in z, y and x."""
    shape = shown.shape[:3]
    sideways = float(np.interp(len(shown) / diameter, _DEPTHS, (0, 1)))
    cover, offsets = np.zeros(shape, np.float32), np.zeros((3, *shape), np.float32)

    def look(axis: int, place: int) -> None:
        at: tuple[Any, ...] = (*[slice(None)] * axis, place)
        weight = sideways if axis else 1.0
        down, across = np.delete([0, 1, 2], axis)
        plane = np.ascontiguousarray(shown[at])
        inside, x, y = votes_of(plane)[:3, : plane.shape[0], : plane.shape[1]]
        cover[at] += weight * probability(inside)
        offsets[down][at] += weight * y
        offsets[across][at] += weight * x

    for axis in range(3 if sideways else 1):
        in_parallel(partial(look, axis), range(shape[axis]))
    # What the sides do not say of the depth draws a voxel to the middle slice.
    middle = (shape[0] - 1) / 2 - np.arange(shape[0])[:, None, None]
    offsets[0] = OFFSET_UNIT / 2 * offsets[0] + (1 - sideways) * middle
    offsets[1:] *= OFFSET_UNIT / (1 + sideways)
    return cover / (1 + 2 * sideways), offsets


def _objects(is_inside: Mask, offsets: Array, diameter: float) -> Labels:
    """Voxels that share a mode and are connected. A fragment joins the nearest that it touches."""
    from skimage.measure import label

    places = np.argwhere(is_inside)
    modes = np.zeros(is_inside.shape, np.int32)
    if not len(places):
        return modes
    for _ in range(HOPS):
        landings = np.ascontiguousarray(places + offsets[:, *places.T].T)
        places = np.clip(np.rint(landings).astype(int), 0, np.subtract(modes.shape, 1))
    cells = Cells(np.floor(landings / _CELL_SIDE), np.ones(len(places)), landings)
    modes[is_inside] = gridshift(cells, np.full(3, _CELL_SIDE))[0] + 1
    pieces = np.ascontiguousarray(label(modes, connectivity=1), np.int32)

    totals = add_up(pieces[is_inside] - 1, int(pieces.max()), cells.weights, landings)
    pairs, typical = np.vstack([_faces(pieces, axis) for axis in range(3)]), np.pi / 6 * diameter**3
    whole, _ = absorb_small(Partition(as_tall(pieces), *totals), _FRAGMENT * typical, pairs=pairs)
    count = len(whole.counts)
    groups, _ = join_pairs(count, np.vstack([_waistless(pieces, count, n) for n in range(3)]))
    is_kept = np.bincount(groups, whole.counts)[groups] >= _SPECK * typical
    relabel(whole.labels, numbered(count), (groups + 1) * is_kept)
    return pieces


def _faces(pieces: Labels, axis: int) -> Array:
    """For each face across an axis between two pieces, their rows."""
    labels = np.moveaxis(pieces, axis, 0)
    meet = (labels[:-1] != labels[1:]) & (labels[:-1] > 0) & (labels[1:] > 0)
    return np.sort(np.column_stack([labels[:-1][meet], labels[1:][meet]]) - 1).astype(np.uint32)


def _waistless(pieces: Labels, count: int, axis: int) -> Array:
    """The pairs that are as thick where they meet as anywhere: a long object has several modes."""
    sections = [
        np.bincount(one.ravel(), minlength=count + 1) for one in np.moveaxis(pieces, axis, 0)
    ]
    pairs, pair_of = distinct_pairs(_faces(pieces, axis))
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
