"""Find the objects in a volume, from the votes in its slices along all three axes.

The volume is resampled to cubic voxels and sharpened along z, in which a microscope blurs the most.
Then the same network looks at its slices along all three axes, as in Cellpose. Each voxel so has
two votes for each coordinate of its centre, and GridShift finds their modes in 3-D. Components that
meet with no waist between them are joined. In a stack that is thinner than its objects, the views
from the side do not count; nor do they in a column where they see nothing. One size is sought.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import cv2
import numpy as np

from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Labels, Mask
from segshift.modes._cells import Cells, add_up
from segshift.modes._gridshift import gridshift
from segshift.networks._model import Voter
from segshift.networks._network import probability
from segshift.segmentation._confidence import verdict
from segshift.segmentation._features import Description
from segshift.segmentation._finder import Finder, finders_of, resample
from segshift.segmentation._labels import (
    Partition,
    absorb_small,
    distinct_pairs,
    join_pairs,
    measure,
    numbered,
    replace_labels,
)
from segshift.segmentation._measures import Volume, as_tall
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._result import Segmentation
from segshift.segmentation._tiles import Tile, Windows
from segshift.segmentation._votes import OFFSET_UNIT, objects_in, votes_of

# Lengths are in working voxels, which are cubes.
_VOXEL_CELL_SIDE = 1.2
_HOPS = 2  # with more, crowded objects run together
_STACK_DEPTHS = 0.75, 1.5  # in diameters: between these, the views from the side come to count
_SEEN_FROM_THE_SIDE = 0.3, 0.8  # likewise, between these highest covers along the depth
_DEPTH_BLURS, _SHARPENING = (0.05, 0.17), 1.3  # in diameters; and their difference's weight
_LEAST_COVER = 0.575  # objects still look deeper than they are
_WAIST = 0.8  # of the largest cross-section
_FRAGMENT, _SPECK = 0.1, 0.03  # of the typical volume: less joins a neighbour; less is dropped


def find_in_volume(
    options: SegmentOptions, description: Description, volume: Volume
) -> Segmentation:
    """Find a volume's objects. Slices lie one below the other, and a pixel must be usable.

    The network sees the slices along all three axes, as in Cellpose. So each voxel has two votes
    for each coordinate of its object's centre.
    """
    pixels, usable, sample = description.image.pixels, description.image.mask, description.sample
    assert sample is not None
    finder, *_ = finders_of(options, sample, Windows.in_memory(Tile(pixels, usable, (0, 0))))
    rendered, diameter = _rendered_volume(finder, pixels, usable, volume), finder.working_diameter
    cover, offsets, in_slices = _volume_votes(finder.voter, rendered, diameter)
    found = _volume_objects(cover > _LEAST_COVER, offsets, diameter)
    inside = found[is_inside := found > 0]
    totals = np.bincount(inside, in_slices[is_inside]) / np.maximum(np.bincount(inside), 1)
    labels = _at_full_size(found, cover + (0.5 - _LEAST_COVER), finder.pixel, volume)
    if usable is not None:
        labels *= usable

    _, counts, sums = measure(labels, int(found.max()), pixels)
    rows = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    confidence = totals[1:].round(2)
    stated, doubt = verdict(options, finder.diameter, counts[rows], confidence[rows])
    rows = rows[options.keeps(counts, confidence)[rows]]
    numbers = np.zeros(len(counts), np.int32)
    numbers[rows] = np.arange(1, len(rows) + 1)
    replace_labels(labels, numbered(len(counts)), numbers)
    final = Partition(labels, counts[rows], sums[rows]).finished(_VOXEL_CELL_SIDE * finder.pixel)
    return replace(final, diameter=stated, confidence=confidence[rows], doubt=doubt)


def _rendered_volume(finder: Finder, pixels: Array, usable: Mask | None, volume: Volume) -> Array:
    slices = zip(volume.slices(pixels), volume.slices(usable), strict=True)
    stack = np.array([finder.view.render(one, mask, finder.scale) for one, mask in slices])
    step = min(volume.step, finder.diameter) / finder.pixel  # further apart, they share no object
    depth = max(round(len(stack) * step), 1)
    method = cv2.INTER_AREA if step < 1 else cv2.INTER_LINEAR
    rows = cv2.resize(stack.reshape(len(stack), -1), (stack[0].size, depth), interpolation=method)
    return _sharpened_in_depth(rows.reshape(depth, *stack.shape[1:]), finder.working_diameter)


def _sharpened_in_depth(stack: Array, diameter: float) -> Array:
    """Return the stack with an unsharp mask along z, in which a microscope blurs the most."""
    smooth = np.array([cv2.GaussianBlur(one, (0, 0), 1) for one in stack]).reshape(len(stack), -1)
    near, far = (cv2.getGaussianKernel(int(diameter) | 1, diameter * one) for one in _DEPTH_BLURS)
    border = cv2.BORDER_REFLECT
    detail = cv2.sepFilter2D(smooth, -1, np.array([_SHARPENING]), near - far, borderType=border)
    sharp: Array = np.add(stack, detail.reshape(stack.shape), out=stack)
    return sharp


def _volume_votes(voter: Voter, rendered: Array, diameter: float) -> tuple[Array, Array, Array]:
    """Return each voxel's cover, its offsets in z, y and x, and its confidence in its own slice."""
    shape = rendered.shape[:3]
    sideways = float(np.interp(len(rendered) / diameter, _STACK_DEPTHS, (0, 1)))
    cover, offsets = np.zeros(shape, np.float32), np.zeros((3, *shape), np.float32)
    confidence = np.zeros(shape, np.float16)
    weights = np.zeros((3, *shape[1:]), np.float32)  # of each view, in each column along z

    def add_slice(axis: int, index: int) -> None:
        at: tuple[Any, ...] = (*[slice(None)] * axis, index)
        down, across = np.delete([0, 1, 2], axis)
        plane = rendered[at]
        votes, seen = votes_of(voter.network, plane), np.s_[: plane.shape[0], : plane.shape[1]]
        inside, x, y = votes[:3, *seen]
        inside = probability(inside)
        if axis:  # from the side, what passes through the whole stack may look like a ruled line
            weight = sideways * np.interp(inside.max(axis=0), _SEEN_FROM_THE_SIDE, (0, 1))
            weights[axis][at[1:]] = weight
        else:
            labels, _, evidence = objects_in(votes, diameter, 1)
            own = evidence.confidence(voter.perceptron, evidence.diameters)
            confidence[index] = np.append(0, own)[labels[seen]]
            weight = np.ones(1)
        cover[at] += weight * inside
        offsets[down][at] += weight * y
        offsets[across][at] += weight * x

    for axis in range(3 if sideways else 1):
        in_parallel(partial(add_slice, axis), range(shape[axis]))
    # What the sides do not say of the depth draws a voxel to the middle slice.
    middle = (shape[0] - 1) / 2 - np.arange(shape[0], dtype=np.float32)[:, None, None]
    sides = weights.sum(axis=0)
    offsets[0] *= OFFSET_UNIT / np.maximum(sides, 1)
    offsets[0] += np.maximum(1 - sides, 0) * middle
    offsets[1:] *= OFFSET_UNIT / (1 + weights[:0:-1, None])
    return cover / (1 + sides), offsets, confidence


def _volume_objects(is_inside: Mask, offsets: Array, diameter: float) -> Labels:
    """Label connected voxels that share a mode. A fragment joins the nearest that it touches."""
    from skimage.measure import label

    voxels = np.argwhere(is_inside)
    modes = np.zeros(is_inside.shape, np.int32)
    if not len(voxels):
        return modes
    for _ in range(_HOPS):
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
