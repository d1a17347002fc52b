"""Cut the `fused` tracker's search window, and compute the features in it.

The window is a square patch in which the target has one size and stands upright. It is divided into
blocks, each with a histogram of oriented gradients (HOG) and colour features. The target's centre
is that of block (CENTRE, CENTRE).
"""

import math
from typing import NamedTuple

import cv2
import numpy as np
from scipy import fft

from segshift._moved import renaming
from segshift._runtime._jit import inner_kernel, lean_vector_kernel
from segshift._types import Array, Box, f32, u32, u64
from segshift.networks._network import FITTED, Network
from segshift.pixels._windows import window as box_window
from segshift.tracking._cell_shift import cell_keys
from segshift.tracking._methods import LazyFrame

BLOCK = 4  # pixels along a side
DIRECTIONS = 12
_AXES = DIRECTIONS // 2
_HOG_NOISE = 3.0  # a gradient this weak, in 8-bit levels, is not raised to full contrast
_HOG_CAP = 0.35  # of the neighbourhood's energy, so that no single edge dominates
_POLARITY_WEIGHT = 0.5  # which side of an outline is brighter changes with the background

BLOCKS = 40  # along a side
CENTRE = BLOCKS // 2
CENTRE_PIXEL = (CENTRE + 0.5) * BLOCK - 0.5
TARGET_BLOCKS = BLOCKS / 4.6  # the side of a square target
_MOST_ELONGATED = 5.0  # a thinner target is stretched in the patch, to fit and span some blocks

_SAMPLES = 2  # colours along a block's side
_FINEST_CELL_SIDE = 8.0  # levels; finer cells split a surface by its noise
_RING_THICKNESS = 0.5  # the thickness of the surroundings, in target sizes
_UNSEEN_LIKELIHOOD, _UNSEEN_DENSITY = 0.3, 1e-4  # the prior for a colour that neither has shown
_SEARCH_SAMPLES = 128  # samples along a side of the region that `likeliest_place` looks over

NETWORK = Network(FITTED / "features.onnx", ["features"])
_REFINEMENT = 0.7  # of what the network adds; in full, it blurs a target with its like
CHANNELS = DIRECTIONS + 4  # then brightness, two of chroma, and last the colour cells' likelihood
LIKELIHOOD_WEIGHT = 1.5
_CHROMA_WEIGHT = 4.0
_DARK = 60.0  # a sum of R, G and B below which chroma is mostly noise

_BELL = np.sin(np.pi * (np.arange(BLOCKS) + 0.5) / BLOCKS)
TAPER = np.outer(_BELL, _BELL).astype(np.float32)  # hides the seam where the transform wraps


class Pose(NamedTuple):
    """A pose is a target's centre and size in pixels, and its clockwise rotation in radians."""

    x: float
    y: float
    width: float
    height: float
    angle: float = 0.0

    @property
    def size(self) -> float:
        return math.sqrt(self.width * self.height)

    def at(self, x: float, y: float, frame: LazyFrame) -> "Pose":
        """Return the pose with another centre, which is kept in the frame."""
        return self._replace(x=min(max(x, 0), frame.width), y=min(max(y, 0), frame.height))

    def zoomed(self, factor: float) -> "Pose":
        return self._replace(width=factor * self.width, height=factor * self.height)

    def box(self) -> Box:
        """Return the upright box around the target's ellipse."""
        cos, sin = math.cos(self.angle), math.sin(self.angle)
        w = math.hypot(self.width * cos, self.height * sin)
        h = math.hypot(self.width * sin, self.height * cos)
        return self.x - w / 2, self.y - h / 2, w, h


class Window:
    """A window maps frames to patches. `across` and `down` are the target's size in blocks."""

    def __init__(self, first: Pose) -> None:
        aspect = min(max(first.width / first.height, 1 / _MOST_ELONGATED), _MOST_ELONGATED)
        self.across, self.down = TARGET_BLOCKS * aspect**0.5, TARGET_BLOCKS / aspect**0.5

    def cut(self, frame: LazyFrame, pose: Pose) -> Array:
        """Return the 8-bit RGB patch around a pose. The frame's edge is repeated beyond it."""
        a, b, c, d = (length / BLOCK for length in self._block_axes(pose))
        columns = _span(pose.x, (abs(a) + abs(b)) * CENTRE_PIXEL, frame.width)
        rows = _span(pose.y, (abs(c) + abs(d)) * CENTRE_PIXEL, frame.height)
        left = pose.x - 0.5 - columns.start - (a + b) * CENTRE_PIXEL
        top = pose.y - 0.5 - rows.start - (c + d) * CENTRE_PIXEL
        return cv2.warpAffine(
            frame.crop(rows, columns),
            np.array([[a, b, left], [c, d, top]]),
            (BLOCKS * BLOCK, BLOCKS * BLOCK),
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderMode=cv2.BORDER_REPLICATE,
        )

    def moved(self, pose: Pose, shift: tuple[float, float], frame: LazyFrame) -> Pose:
        """Return the pose after a shift in blocks of its patch, with its centre in the frame."""
        a, b, c, d = self._block_axes(pose)
        x, y = pose.x + a * shift[0] + b * shift[1], pose.y + c * shift[0] + d * shift[1]
        return pose.at(x, y, frame)

    def ellipse(self, offsets: Array) -> Array:
        """Return weights over a square of offsets in blocks: 1 at the centre, 0 at the edge."""
        squared = (2 * offsets / self.across) ** 2 + (2 * offsets[:, None] / self.down) ** 2
        return np.asarray(np.maximum(1 - squared, 0))

    def ring(self, offsets: Array, thickness: float) -> Array:
        """Return the coverage of a ring around the box, over a square of offsets in blocks."""

        def box(margin: float) -> Array:
            step = offsets[1] - offsets[0]
            down, across = (
                np.clip((side / 2 + margin - abs(offsets)) / step + 0.5, 0, 1)
                for side in (self.down, self.across)
            )
            return np.outer(down, across)

        return box(thickness * TARGET_BLOCKS) - box(0)

    def _block_axes(self, pose: Pose) -> tuple[float, float, float, float]:
        """Return the matrix, row by row, that takes a step in blocks to one in the frame."""
        cos, sin = math.cos(pose.angle), math.sin(pose.angle)
        across, down = pose.width / self.across, pose.height / self.down
        return cos * across, -sin * down, sin * across, cos * down


def _span(centre: float, reach: float, limit: int) -> slice:
    return slice(max(int(centre - reach) - 2, 0), min(int(centre + reach) + 2, limit))


def describe_gradients(grey: Array, features: Array) -> None:
    """Fill the first 12 planes of `features`: the edge strength along 6 axes, then its polarity.

    Each block is divided by the contrast around it, which removes the strength of the light.
    """
    height, width = grey.shape
    histograms = np.empty((DIRECTIONS, height // BLOCK, width // BLOCK), np.float32)
    magnitudes, directions = np.zeros((2, BLOCK, width + BLOCK), np.float32)
    sums = np.zeros((_AXES, 4, width + BLOCK), np.float32)
    _fill_histograms(grey, magnitudes, directions, sums, histograms)
    energy, gains = np.zeros((2, *histograms.shape[1:]), np.float32)
    _find_gains(histograms, energy, np.empty(width // BLOCK + 2, np.float32), gains)
    _scale(histograms.reshape(DIRECTIONS, -1), gains.ravel(), features.reshape(len(features), -1))


@lean_vector_kernel
def _find_gains(histograms: Array, energy: Array, smoothed: Array, gains: Array) -> None:
    """Write each block's contrast normalisation into `gains`.

    `energy` must start at 0, and `smoothed` is scratch space for a row with its two margins.
    """
    rows, columns = energy.shape
    for row in range(rows):
        for column in range(columns):
            for axis in range(_AXES):
                both = histograms[axis, row, column] + histograms[u64(axis + _AXES), row, column]
                energy[row, column] += both * both
    for row in range(rows):
        above, below = u64(row - (row > 0)), u64(row + (row + 1 < rows))
        for column in range(columns):
            beside = energy[above, column] + energy[below, column]
            smoothed[column + 1] = beside + f32(2) * energy[row, column]
        smoothed[0], smoothed[columns + 1] = smoothed[1], smoothed[columns]
        for column in range(columns):
            around = smoothed[column] + f32(2) * smoothed[column + 1] + smoothed[column + 2]
            contrast = math.sqrt(around * f32(0.25) + f32(_HOG_NOISE**2))
            gains[row, column] = f32(1 / _HOG_CAP) / contrast


@lean_vector_kernel
def _scale(histograms: Array, gains: Array, features: Array) -> None:
    for axis in range(_AXES):
        opposite = u64(axis + _AXES)
        for block in range(len(gains)):
            forth, back = histograms[axis, block], histograms[opposite, block]
            forth, back = forth * gains[block], back * gains[block]
            polarity = min(forth, f32(1)) - min(back, f32(1))
            features[axis, block] = min(forth + back, f32(1))
            features[opposite, block] = f32(_POLARITY_WEIGHT) * polarity


@lean_vector_kernel
def _fill_histograms(
    grey: Array, magnitudes: Array, directions: Array, sums: Array, histograms: Array
) -> None:
    """Fill (direction, row, column) histograms. A gradient goes to 2 directions and 4 blocks.

    It goes strip by strip: the lines between the middles of two rows of blocks. `magnitudes`,
    `directions` and `sums` hold one strip, with a margin at each end.
    """
    height, start = len(grey), BLOCK // 2 + 1
    for strip in range(height // BLOCK + 1):
        for line in range(BLOCK):
            y = BLOCK * strip + line - BLOCK // 2
            if 0 < y < height - 1:
                _gradients(grey[y - 1 : y + 2], magnitudes[line, start:], directions[line, start:])
            else:
                for x in range(magnitudes.shape[1]):
                    magnitudes[line, x] = 0
        for axis in range(_AXES):
            _bin_strip(magnitudes, directions, axis, sums[axis])
            if strip > 0:
                for way in range(2):
                    _pool_columns(sums[axis, way], histograms[axis + way * _AXES, strip - 1])


@inner_kernel
def _gradients(lines: Array, magnitudes: Array, directions: Array) -> None:
    """Write the gradients of the middle one of three lines. Directions go up to DIRECTIONS."""
    for x in range(lines.shape[1] - 2):
        dx = f32(lines[1, x + 2]) - f32(lines[1, x])
        dy = f32(lines[2, x + 1]) - f32(lines[0, x + 1])
        magnitudes[x] = math.sqrt(dx * dx + dy * dy)
        # An arctangent that vectorises, right to a quarter of a degree.
        slope = min(abs(dx), abs(dy)) / max(max(abs(dx), abs(dy)), f32(1))
        turns = slope * (f32(0.125) + f32(0.04345) * (f32(1) - slope))
        turns = f32(0.25) - turns if abs(dy) > abs(dx) else turns
        turns = f32(0.5) - turns if dx < 0 else turns
        directions[x] = f32(DIRECTIONS) * (f32(1) - turns if dy < 0 else turns)


@inner_kernel
def _bin_strip(magnitudes: Array, directions: Array, axis: int, sums: Array) -> None:
    """Sum down a strip's columns, for both ways along an axis.

    That finishes the blocks above it in rows 0 and 1 of `sums`, and begins those below in rows 2
    and 3. Trying every pixel on every axis vectorises, and so beats adding it to its own two.
    """
    for x in range(sums.shape[1]):
        forth = back = forth_below = back_below = f32(0)
        for line in range(BLOCK):
            from_back = abs(abs(directions[line, x] - f32(axis)) - f32(_AXES))
            to_forth = max(from_back - f32(_AXES - 1), f32(0)) * magnitudes[line, x]
            to_back = max(f32(1) - from_back, f32(0)) * magnitudes[line, x]
            forth, back = forth + to_forth, back + to_back
            forth_below += to_forth * f32((line + 0.5) / BLOCK)
            back_below += to_back * f32((line + 0.5) / BLOCK)
        sums[0, x], sums[2, x] = sums[2, x] + forth - forth_below, forth_below
        sums[1, x], sums[3, x] = sums[3, x] + back - back_below, back_below


@inner_kernel
def _pool_columns(sums: Array, blocks: Array) -> None:
    for column in range(len(blocks)):
        total = f32(0)
        for step in range(2 * BLOCK):
            total += f32(BLOCK - abs(step + 0.5 - BLOCK)) * sums[u64(BLOCK * column + step)]
        blocks[column] = total * f32(1 / BLOCK**3)


def patch_weights(window: Window) -> Array:
    """Return the (2, rows, columns) weights of target and surroundings in a reduced patch."""
    offsets = (np.arange(BLOCKS * _SAMPLES) + 0.5) / _SAMPLES - (CENTRE + 0.5)
    return np.array([window.ellipse(offsets), window.ring(offsets, _RING_THICKNESS)])


class ColourModel:
    """A colour model has two histograms over GridShift's cells: target and surroundings.

    `colours` are small 8-bit RGB patches, and `weights` say which of their pixels count for each.
    """

    __setstate__ = renaming(_places="_positions")

    def __init__(self, weights: Array, colours: Array, bandwidth: float) -> None:
        used = weights.any(axis=0)
        self._positions = np.argwhere(used)
        self._weights = (weights[:, used] / weights.sum(axis=(1, 2))[:, None]).astype(np.float32)
        spread = float(np.sqrt(colours[used].var(axis=0).mean()))
        self._keys, cells = cell_keys(max(bandwidth * spread, _FINEST_CELL_SIDE))
        self._densities = np.zeros((2, cells), np.float32)  # in the target, and around it
        self.learn(colours, (0, 0), 1.0)

    def learn(self, colours: Array, shift: tuple[float, float], rate: float) -> None:
        """Blend in a patch whose target lies `shift` blocks from the centre."""
        offset = np.array([round(_SAMPLES * shift[1]), round(_SAMPLES * shift[0])])
        _blend_in(
            self._densities, self._keys, colours, self._positions + offset, self._weights, rate
        )

    def likelihood(self, colours: Array) -> Array:
        """Return, for each pixel, the likelihood from 0 to 1 that its colour is the target's."""
        likelihood = np.empty(colours.shape[:2], np.float32)
        _look_up(self._densities, self._keys, colours, likelihood)
        return likelihood

    def likeliest_place(self, frame: LazyFrame, region: Box, like: Pose) -> Pose:
        """Return `like`, moved to where the target's colours gather in a spot of its size."""
        rows, columns = box_window(region)
        down, across = (-(-(span.stop - span.start) // _SEARCH_SAMPLES) for span in (rows, columns))
        samples = frame.crop(
            slice(rows.start, rows.stop, down), slice(columns.start, columns.stop, across)
        )
        likelihood = self.likelihood(np.ascontiguousarray(samples))
        w, h = (2 * int(side / 2) + 1 for side in (like.width / across, like.height / down))
        inside = cv2.blur(likelihood, (w, h), borderType=cv2.BORDER_CONSTANT)
        around = cv2.blur(likelihood, (2 * w + 1, 2 * h + 1))  # or any wide surface would win
        column, row = cv2.minMaxLoc(inside - around)[3]
        return like._replace(x=columns.start + column * across, y=rows.start + row * down)


@lean_vector_kernel
def _blend_in(
    densities: Array, keys: Array, colours: Array, positions: Array, weights: Array, rate: float
) -> None:
    for side in range(len(densities)):
        for index in range(densities.shape[1]):
            # Faded cells go to 0, not through the slow subnormal numbers.
            density = densities[side, index]
            densities[side, index] = density * f32(1 - rate) if density > f32(1e-20) else f32(0)
    for index in range(len(positions)):
        row, column = positions[index, 0], positions[index, 1]
        if 0 <= row < colours.shape[0] and 0 <= column < colours.shape[1]:
            y, x = u32(row), u32(column)
            cell = keys[0, colours[y, x, 0]] + keys[1, colours[y, x, 1]] + keys[2, colours[y, x, 2]]
            densities[0, cell] += f32(rate) * weights[0, index]
            densities[1, cell] += f32(rate) * weights[1, index]


@lean_vector_kernel
def _look_up(densities: Array, keys: Array, colours: Array, likelihood: Array) -> None:
    for y in range(colours.shape[0]):
        for x in range(colours.shape[1]):
            cell = keys[0, colours[y, x, 0]] + keys[1, colours[y, x, 1]] + keys[2, colours[y, x, 2]]
            inside = densities[0, cell] + f32(_UNSEEN_LIKELIHOOD * _UNSEEN_DENSITY)
            total = densities[0, cell] + densities[1, cell] + f32(_UNSEEN_DENSITY)
            likelihood[y, x] = inside / total


class Features(NamedTuple):
    grey: Array
    colours: Array
    spectra: Array  # (channel, frequency), the frequencies as `rfft2` orders them


def reduce_colours(patch: Array) -> Array:
    return cv2.resize(patch, (BLOCKS * _SAMPLES,) * 2, interpolation=cv2.INTER_AREA)


def plain_features(patch: Array, model: ColourModel) -> tuple[Array, Array, Array]:
    """Return a patch in grey, its reduced colours, and its (channel, row, column) features."""
    grey, colours = cv2.cvtColor(patch, cv2.COLOR_RGB2GRAY), reduce_colours(patch)
    planes = np.empty((CHANNELS, BLOCKS, BLOCKS), np.float32)
    describe_gradients(grey, planes)
    _describe_colours(colours, model.likelihood(colours), planes[DIRECTIONS:])
    return grey, colours, planes


def describe(patch: Array, model: ColourModel, *, refines: bool) -> Features:
    """Return a patch's features as tapered spectra, corrected by the network if it `refines`."""
    grey, colours, planes = plain_features(patch, model)
    if refines:
        planes += _REFINEMENT * NETWORK.run(planes)[0]
    _centre_and_taper(planes.reshape(CHANNELS, -1), TAPER.reshape(-1))
    return Features(grey, colours, fft.rfft2(planes).reshape(CHANNELS, -1))


@lean_vector_kernel
def _describe_colours(colours: Array, likelihood: Array, planes: Array) -> None:
    mean = f32(1 / _SAMPLES**2)
    for row in range(planes.shape[1]):
        for column in range(planes.shape[2]):
            red = green = blue = likely = f32(0)
            for down in range(_SAMPLES):
                for across in range(_SAMPLES):
                    y, x = u32(_SAMPLES * row + down), u32(_SAMPLES * column + across)
                    red += f32(colours[y, x, 0])
                    green += f32(colours[y, x, 1])
                    blue += f32(colours[y, x, 2])
                    likely += likelihood[y, x]
            brightness = (red + green + blue) * mean
            gain = f32(_CHROMA_WEIGHT) * mean / (brightness + f32(_DARK))
            planes[0, row, column] = brightness / f32(3 * 255)
            planes[1, row, column] = gain * (red - green)
            planes[2, row, column] = gain * (red + green - blue - blue) * f32(3**-0.5)
            planes[3, row, column] = likely * mean * f32(LIKELIHOOD_WEIGHT)


@lean_vector_kernel
def _centre_and_taper(planes: Array, taper: Array) -> None:
    for channel in range(len(planes)):
        total = weight = f32(0)
        for index in range(len(taper)):
            total += planes[channel, index] * taper[index]
            weight += taper[index]
        for index in range(len(taper)):
            planes[channel, index] = (planes[channel, index] - total / weight) * taper[index]
