"""Run the networks of `objects`: one finds their size, and by the other pixels vote for centres.

scripts/fit/fit_sizes.py and scripts/fit/fit_votes.py fit them.
"""

from typing import NamedTuple

import cv2
import numpy as np

from segshift._runtime._jit import kernel
from segshift._types import Array, Labels, Mask
from segshift.modes._cells import Cells, add_up
from segshift.modes._gridshift import gridshift
from segshift.networks._network import FITTED, Network, probability
from segshift.pixels._ranges import PixelSample
from segshift.pixels._windows import Window
from segshift.segmentation._features import Conditioning
from segshift.segmentation._labels import join_pairs, label_components, numbered, replace_labels

BLOCK = 8  # working pixels. A scale is the whole number of the image's pixels that they span.
_SAMPLED_PAIRS = 4096  # pairs of pixels
_BRIGHT_SHARE = 0.005  # of the pixels lie beyond 1
_LEAST_UNIT_IN_NOISE, _LEAST_UNIT_IN_PEAK = 5.0, 0.1
_MOST_VALUE = 6.0
_KNEE = 0.1  # values beyond it are compressed, so that dim objects show beside bright ones
_STRIP_PIXELS = 2**20

SIZE_NETWORK = Network(FITTED / "sizes.onnx", ["size"])
HALF = 2 * BLOCK  # the scale of the first level
CELL = 8  # of a level's pixels along the side of one output cell
STEPS_IN_OCTAVE = 3
SIZES = 13  # that a cell can vote for, from 2 to 32 of its level's pixels; or it votes for none
SMALLEST = 4.0  # of the image's pixels
_SMALLEST_LEVEL = 12  # pixels along the shorter side
_MOST_LEVELS = 5
_LEVEL_WEIGHT = 1.5  # of a cell's vote, against one at the level before
_LEAST_VOTES, _UNKNOWN_DIAMETER = 0.5, 24.0  # noise wins fewer, and at this size shows no objects
_MOST_WINDOWS, _WINDOW_SIDE = 2, 2048  # that are sampled, of a large image

VOTE_NETWORK = Network(FITTED / "votes.onnx", ["votes"])
# All lengths are in working pixels.
STRIDE = 16  # of the network's coarsest layer. Views that start at its multiples agree.
OFFSET_UNIT = 4.0
CELL_SIDE = STRIDE / 8
HOPS = 3  # a later vote, from nearer the centre, is the surer
_LEAST_CONTACT = 0.5  # on average along a seam that parts two objects
_FRAGMENT = 0.2  # of the typical area; less joins a neighbour
_SPECK = 0.05  # less is dropped
_LEAST_COVER = 0.76  # on average; an object with less is in doubt


class View(NamedTuple):
    """A view shows three principal components, with the median at 0 and bright objects near 1.

    The first one's longer tail points up, so an image and its negative look alike.
    """

    conditioning: Conditioning
    origin: Array  # (channels,)
    axes: Array  # (channels, components)

    @classmethod
    def of(cls, sample: PixelSample, conditioning: Conditioning) -> "View":
        step = len(sample.values) // (2 * _SAMPLED_PAIRS) + 1 | 1  # odd, to meet every column
        ends = np.array([sample.lowest, sample.highest]).astype(sample.values.dtype)
        values = conditioning.apply(np.vstack([sample.values[::step], ends])).T
        values = values.astype(np.float64, "C")  # long rows, which NumPy goes through faster
        origin = _quantile(values, 0.5)
        values -= origin[:, None]
        values /= (extent := np.abs(values).max() or 1.0)  # no power of it may overflow
        axes = _principal_axes(values)
        first = axes[:, 0] @ values

        rows = np.arange(0, len(sample.values) - 1, step)
        indices = sample.indices.take([rows, rows + 1])
        left = rows[indices[0] | 1 == indices[1]]  # of whole pairs
        one, other = (conditioning.apply(sample.values.take(left + n, 0)) for n in (0, 1))
        noise = np.abs((one / extent - other / extent).dot(axes[:, 0])).sum() / max(len(left), 1)
        unit = max(
            _quantile(np.abs(first), 1 - _BRIGHT_SHARE),
            _LEAST_UNIT_IN_NOISE * noise,
            _LEAST_UNIT_IN_PEAK * np.abs(first).max(),
        )
        tails = np.clip(first, -unit, unit)
        axes[:, 0] *= -1 if (tails * tails * tails).sum() < 0 else 1
        return cls(conditioning, origin, axes / (extent * unit or 1))

    def render(self, pixels: Array, usable: Mask | None, scale: int = BLOCK) -> Array:
        """Return (height, width, components) values, mirrored at the far edges to whole blocks.

        Parts of an image that start at multiples of `scale` are sampled as the whole is.
        """
        rows = max(1, _STRIP_PIXELS // (pixels[0].size * scale)) * scale
        parts = []
        for top in range(0, len(pixels), rows):
            strip = slice(top, top + rows)
            part = self.components(pixels[strip], None if usable is None else usable[strip])
            part = _mirrored_up_to(scale, part)
            parts.append(_rescaled(part, BLOCK, scale) if scale > BLOCK else part)
        whole = np.concatenate(parts) if len(parts) > 1 else parts[0]
        return _rescaled(whole, BLOCK, scale) if scale < BLOCK else whole

    def components(self, pixels: Array, usable: Mask | None) -> Array:
        """Return the pixels' principal components. Ignored pixels take the median."""
        precision = np.promote_types(pixels.dtype, np.float32)
        with np.errstate(all="ignore"):  # they may hold anything
            values = self.conditioning.apply(pixels).astype(precision)
            rows = values.reshape(len(values), -1)  # long rows, which NumPy goes through faster
            rows -= np.tile(self.origin.astype(precision), values.shape[1])
            axes = self.axes.astype(precision)
            values = values * axes[0] if len(axes) == 1 else values @ axes
            values.clip(-_MOST_VALUE, _MOST_VALUE, out=values)
        components: Array = values.astype(np.float32, copy=False)
        if usable is not None:
            components[~usable] = 0
        return components


def _quantile(values: Array, share: float) -> Array:
    """Return the value nearest a quantile on the last axis, several times as fast as NumPy."""
    rank = round(share * (values.shape[-1] - 1))
    return np.partition(values, rank)[..., rank]


def _principal_axes(values: Array) -> Array:
    """Return up to three axes of (channels, n) values, as columns whose largest entry is > 0."""
    if len(values) == 1:
        return np.ones((1, 1))
    axes: Array = np.linalg.eigh(np.cov(values)).eigenvectors[:, ::-1][:, :3]
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), range(axes.shape[1])])
    return axes


def _mirrored_up_to(multiple: int, image: Array) -> Array:
    below, right = (-side % multiple for side in image.shape[:2])
    if not (below or right):
        return image
    return np.atleast_3d(cv2.copyMakeBorder(image, 0, below, 0, right, cv2.BORDER_REFLECT))


def _rescaled(image: Array, new: int, old: int) -> Array:
    """Return the image with `new` pixels in place of every `old` along each side."""
    size = [side * new // old for side in image.shape[1::-1]]
    method = cv2.INTER_AREA if new < old else cv2.INTER_CUBIC
    return np.atleast_3d(cv2.resize(image, size, interpolation=method))


def network_input(rendered: Array) -> Array:
    """Return six half-size planes: the first component of each 2x2, and the others' means."""
    height, width, components = rendered.shape
    planes = np.zeros((6, height // 2, width // 2), np.float32)
    for corner in range(4):
        planes[corner] = rendered[corner >> 1 :: 2, corner & 1 :: 2, 0]
    if components > 1:
        planes[4 : 3 + components] = np.moveaxis(_rescaled(rendered, 1, 2)[..., 1:], 2, 0)
    used = planes[: 3 + components]
    used /= np.sqrt(np.abs(used) + np.float32(_KNEE))
    return planes


class Pyramid(NamedTuple):
    """A pyramid holds all its levels in one mosaic, so that the network runs once."""

    mosaic: Array
    slices: list[tuple[slice, slice]]  # of each level, in cells

    @classmethod
    def of(cls, half: Array) -> "Pyramid":
        """Return the pyramid with the first level on the left, and the others stacked beside it."""
        levels = [half]
        while len(levels) < _MOST_LEVELS and min(levels[-1].shape[:2]) >= 2 * _SMALLEST_LEVEL:
            levels.append(_rescaled(_mirrored_up_to(2, levels[-1]), 1, 2))
        levels = [_mirrored_up_to(CELL, level) for level in levels]
        heights, widths = np.array([level.shape[:2] for level in levels]).T
        shape = max(heights[0], heights[1:].sum()), widths[:2].sum(), half.shape[2]
        corners = [(0, 0), *((top, widths[0]) for top in np.cumsum([0, *heights[1:]])[:-1])]
        mosaic, slices = np.zeros(shape, np.float32), []
        for level, (top, left) in zip(levels, corners, strict=True):
            bottom, right = top + level.shape[0], left + level.shape[1]
            mosaic[top:bottom, left:right] = level
            slices.append((slice(top // CELL, bottom // CELL), slice(left // CELL, right // CELL)))
        return cls(mosaic, slices)


def busiest_windows(whole: Window, sample: PixelSample, view: View) -> list[Window]:
    """Return the windows whose neighbouring pixels differ most. Much of a slide may be empty."""
    windows = whole.split(_WINDOW_SIDE)
    if len(windows) <= _MOST_WINDOWS:
        return windows
    ys, xs = sample.positions(whole.shape)
    first = view.components(sample.values[None], None)[0, :, 0]
    steps = np.abs(np.diff(first, append=0)) * (np.diff(xs, append=0) == 1)

    def calm(window: Window) -> float:
        rows, columns = window
        inside = (rows.start <= ys) & (ys < rows.stop) & (columns.start <= xs) & (xs < columns.stop)
        return -float(steps[inside].sum())

    return sorted(windows, key=calm)[:_MOST_WINDOWS]


def size_votes(half: Array) -> Array:
    """Return the votes for each diameter from `SMALLEST` up, in an image rendered at `HALF`.

    A level has a quarter of the cells of the one before, and each counts more. So a large object
    outweighs a small one, but by less than its area: neither dust nor one large stain decides.
    """
    pyramid = Pyramid.of(half)
    (logits,) = SIZE_NETWORK.run(network_input(pyramid.mosaic))
    shares = np.exp(logits - logits.max(axis=0))
    shares /= shares.sum(axis=0)
    shares = shares[:SIZES] * (1 - shares[SIZES]) ** 2  # cells in doubt count little
    votes = np.zeros(SIZES + STEPS_IN_OCTAVE * (_MOST_LEVELS - 1))
    for level, cells in enumerate(pyramid.slices):
        first = STEPS_IN_OCTAVE * level
        votes[first : first + SIZES] += _LEVEL_WEIGHT**level * shares[:, *cells].sum(axis=(1, 2))
    return votes


def elected_diameter(votes: Array) -> float:
    """Return the mean diameter of the votes around their peak, rounded as it is printed."""
    if votes.max() < _LEAST_VOTES:
        return _UNKNOWN_DIAMETER
    peak = int(np.convolve(votes, [1, 2, 3, 2, 1], "same").argmax())
    near = np.arange(max(peak - 2, 0), min(peak + 3, len(votes)))
    step = np.average(near, weights=votes[near])
    return round(float(SMALLEST * 2 ** (step / STEPS_IN_OCTAVE)), 1)


class _Found(NamedTuple):
    labels: Labels
    cover: Array  # like `labels`: the share of each pixel that is inside some object
    centres: Array  # (objects, 2) x and y; row i is of label i + 1


def find(rendered: Array, diameter: float, least_area: float) -> _Found:
    """Return the objects of about this size. The maps go on beyond the view, to whole strides.

    Each pixel inside an object moves to where it sees the centre, and GridShift finds the modes of
    those endpoints. Connected pixels with one mode make a component. A long object can have several
    modes, so components are joined unless the network sees two objects meet between them.
    """
    inside, _, _, contact = votes = votes_of(rendered)
    indices, endpoints = follow_votes(votes, HOPS)
    cover, modes = probability(inside), np.zeros(inside.shape, np.int32)
    if not len(indices):
        return _Found(modes, cover, np.empty((0, 2)))
    cells = Cells(np.floor(endpoints / CELL_SIDE), np.ones(len(indices)), endpoints)
    modes.ravel()[indices] = gridshift(cells, np.full(2, CELL_SIDE))[0] + 1

    labels, count = label_components(modes)
    components, area = labels.take(indices) - 1, np.pi / 4 * diameter * diameter
    is_fragment = np.bincount(components) < _FRAGMENT * area
    groups, roots = join_pairs(count, _false_seams(*seams(labels, indices, contact), is_fragment))
    values = np.column_stack([endpoints, cover.take(indices)])
    areas, sums = add_up(groups.take(components), len(roots), cells.weights, values)
    means = sums / areas[:, None]
    is_kept = (areas >= max(least_area, _SPECK * area)) & (means[:, 2] >= _LEAST_COVER)
    replace_labels(labels, numbered(count), (np.cumsum(is_kept, dtype=np.int32) * is_kept)[groups])
    return _Found(labels, cover, means[is_kept, :2])


def votes_of(rendered: Array) -> Array:
    return _depth_to_space(VOTE_NETWORK.run(network_input(_mirrored_up_to(STRIDE, rendered)))[0])


def _depth_to_space(planes: Array) -> Array:
    """Return full-size maps: the log odds of being inside, x and y offsets, and contact log odds.

    The network gives each as four planes, one for each corner of the 2x2 blocks.
    """
    maps = np.empty((len(planes) // 4, 2 * planes.shape[1], 2 * planes.shape[2]), np.float32)
    for corner in range(4):
        maps[:, corner >> 1 :: 2, corner & 1 :: 2] = planes[corner::4]
    return maps


def _false_seams(sides: Array, log_odds: Array, is_fragment: Array) -> Array:
    """Return the pairs whose seam shows too little contact, or is a fragment's faintest."""
    keys, seam_of_row = np.unique(sides @ [len(is_fragment), 1], return_inverse=True)
    contacts = np.bincount(seam_of_row, probability(log_odds)) / np.bincount(seam_of_row)
    pairs = np.column_stack(np.divmod(keys, len(is_fragment)))
    faintest = np.ones(len(is_fragment))
    np.minimum.at(faintest, pairs, contacts[:, None])
    is_needed = (is_fragment[pairs] & (faintest[pairs] == contacts[:, None])).any(axis=1)
    false: Array = pairs[is_needed | (contacts < _LEAST_CONTACT)]
    return false.astype(np.uint32)


@kernel
def seams(labels: Labels, indices: Array, contact: Array) -> tuple[Array, Array]:
    """Return the sorted rows of components that meet at these pixels, and the mean contacts."""
    height, width = labels.shape
    sides, contacts = np.empty((2 * len(indices), 2), np.int64), np.empty(2 * len(indices))
    count = 0
    for index in indices:
        y, x = index // width, index % width
        for row, column in (y, min(x + 1, width - 1)), (min(y + 1, height - 1), x):
            here, there = labels[y, x], labels[row, column]
            if there and there != here:
                sides[count, 0], sides[count, 1] = min(here, there) - 1, max(here, there) - 1
                contacts[count] = (contact[y, x] + contact[row, column]) / 2
                count += 1
    return sides[:count], contacts[:count]


@kernel
def follow_votes(votes: Array, hops: int) -> tuple[Array, Array]:
    """Return the flat indices of the pixels that are inside, and the x and y where they end up.

    A pixel that lands on the background stays there.
    """
    _, height, width = votes.shape
    indices, endpoints = np.empty(height * width, np.int64), np.empty((height * width, 2))
    count = 0
    for start_y in range(height):
        for start_x in range(width):
            if votes[0, start_y, start_x] <= 0:
                continue
            row, column = start_y, start_x
            for _ in range(hops):
                x = column + OFFSET_UNIT * votes[1, row, column]
                y = row + OFFSET_UNIT * votes[2, row, column]
                row, column = int(np.floor(y + 0.5)), int(np.floor(x + 0.5))
                if not (0 <= row < height and 0 <= column < width) or votes[0, row, column] <= 0:
                    break
            indices[count] = start_y * width + start_x
            endpoints[count, 0], endpoints[count, 1] = x, y
            count += 1
    return indices[:count], endpoints[:count]
