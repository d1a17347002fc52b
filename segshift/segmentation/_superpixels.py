"""Find the superpixels of `regions`: GridShift's colour modes, cut along a border cue's ridges.

The cues come from a small U-Net, fitted by scripts/fit/fit_cues.py on 8-bit RGB at one working
size. Superpixels are carried from there to a larger image, with borders true to its pixels.

The cues also learn from ECSSD's training photographs and frames of DAVIS, which are model-labelled.
Their teacher is a larger network, fitted on the same 200 images, that sees the features of DINOv2
(Oquab et al., 2023; `facebook/dinov2-small`). None of its weights are in segshift.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from segshift._runtime._jit import inner_kernel, lean_kernel
from segshift._runtime._parallel import in_parallel, spans
from segshift._types import Array, Labels, Mask, f32, u32, u64
from segshift.modes._cells import Cells
from segshift.modes._gridshift import gridshift
from segshift.networks._network import FITTED, Network
from segshift.pixels._statistics import Convert, Statistics, colour_statistics
from segshift.pixels._windows import strips
from segshift.segmentation._binning import colour_modes
from segshift.segmentation._features import Grid
from segshift.segmentation._labels import Partition, absorb_small, connected_components, scatter

WORKING_AREA = 481 * 321  # of the images that the model was fitted on
_MOST_ENLARGEMENT = 4
_OUTLIER_SPREADS = 8  # a highlight beyond this does not darken the rest
_PROJECTION_SAMPLE = 50_000
# The first principal component becomes brightness, the next two become opposed colours.
_COMPONENT_COLOURS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])

NETWORK = Network(FITTED / "cues.onnx", ["border", "texture"], scales=5)
_PER_LIGHTNESS, _PER_CHROMA = f32(1 / 20), f32(1 / 10)  # the network's units
_MOST_PIXELS_AT_ONCE, _STRIP_MARGIN = 2**20, 128  # the margin is as far as the network sees

# Thin lines, in the small copy's pixels and levels.
_LINE_WIDTH, _LINE_SURROUNDINGS = 5, 9
_LEAST_DEPTH, _LEAST_LENGTH = 12, 60
_DEPTH_RATIO = 6  # a line's depth, against the range of its surroundings

_STRONG_LINE = 100  # levels, in the picture itself
_LINE_LOG_ODDS = 3.0  # the log-odds of a border on such a line

_COLOUR_SIDE = 8.0  # of 255 levels
_GRID = Grid(None, 0, 255, _COLOUR_SIDE, None, np.full(3, _COLOUR_SIDE))
_FLAT_COLOURS, _FLAT_SHARE = 32, 0.9  # so many cells hold this share of a drawing, or of grey
_COARSER = 4

_SEAM_SOLIDITY = 0.15  # a seam has at most so many 2x2 blocks for each of its small pixels
# A pixel takes the label with the least (squared colour distance + _COLOUR_NOISE) / nearness.
# Nearness is _NEAR plus the label's bilinear share for the four nearest small pixels, and _FAR for
# the twelve around them: these win only at a sharp edge, with a far better colour.
_COLOUR_NOISE, _NEAR, _FAR = 50.0, 0.1, 0.02


def find_superpixels(
    picture: Array, mask: Mask | None, working: Array, border: Array, least: float, *, smooth: bool
) -> Labels:
    """Return the picture's superpixels. `border` and the `least` area are in its `working` copy.

    If they are to be `smooth`, a speck crosses a ridge only for a far better colour, or texture
    would fray every border. Superpixels do better to follow the colours.
    """
    scale = picture.size / working.size
    if scale <= 1:
        border = _resized(border, picture.shape[:2])
        return _split_modes(picture, mask, border, least * scale, smooth).labels
    small_mask = None
    if mask is not None:
        # Every usable pixel must find a superpixel among its four nearest small pixels.
        small_mask = _resized(mask.astype(np.float32), working.shape[:2]) > 0
    small = _split_modes(working, small_mask, border, least, smooth)
    return enlarge(small, picture, mask, least * scale / 2)


class Rendering(NamedTuple):
    """A rendering stretches any image over 8-bit RGB, so that type and contrast do not matter."""

    projection: Array | None
    offsets: Array | None = None
    black: float = 0
    white: float = 0
    means: Sequence[float] = ()  # which ignored pixels show

    @classmethod
    def of(cls, sample: Array, measure: Callable[[Convert], Statistics]) -> "Rendering":
        """Return the rendering for an image's statistics and an (n, channels) sample of it."""
        channels = sample.shape[1]
        plain = cls(None if channels in (1, 3) else _projection(sample))
        means, spread, lowest, highest, _ = measure(
            None if plain.projection is None else plain.project
        )
        is_photograph = sample.dtype == np.uint8 and channels == 3
        if not is_photograph and max(means) - min(means) > _OUTLIER_SPREADS * spread > 0:
            plain = plain._replace(offsets=np.array(means))  # or the content gets few levels
            means, spread, lowest, highest, _ = measure(plain.project)
        black = max(lowest, min(means) - _OUTLIER_SPREADS * spread)
        white = min(highest, max(means) + _OUTLIER_SPREADS * spread)
        return plain._replace(black=black, white=white, means=means)

    def project(self, values: Array) -> Array:
        values = values if self.projection is None else values @ self.projection
        return np.ascontiguousarray(values if self.offsets is None else values - self.offsets)

    def picture(self, pixels: Array, mask: Mask | None) -> Array:
        picture = np.empty((*pixels.shape[:2], 3), np.uint8)

        def convert(rows: slice) -> None:
            with np.errstate(all="ignore"):  # masked pixels may hold anything
                part = self.project(pixels[rows])
                if part.dtype == np.uint8 and (self.black, self.white) == (0, 255):
                    picture[rows] = part
                elif part.dtype == np.uint8:
                    picture[rows] = cv2.LUT(part, self._stretch(np.arange(256))).reshape(part.shape)
                else:
                    picture[rows] = self._stretch(part)
            if mask is not None:
                picture[rows][~mask[rows]] = self._stretch(np.array(self.means))

        in_parallel(convert, strips(pixels.shape))
        return picture

    def _stretch(self, values: Array) -> Array:
        width = self.white - self.black or 1
        levels = np.subtract(values, self.black, dtype=np.float64) / width * 255
        # Ties, which are common, must round alike in integer and floating-point copies.
        rounded: Array = np.clip(levels + 0.501, 0, 255).astype(np.uint8)
        return rounded


def as_picture(pixels: Array, mask: Mask | None) -> Array:
    """Return an image in memory as 8-bit RGB, by its `Rendering`."""
    height, width, channels = pixels.shape
    sample = pixels[0, :0]
    if channels not in (1, 3):
        indices = range(height * width) if mask is None else np.flatnonzero(mask)
        sample = pixels[np.divmod(indices[:: len(indices) // _PROJECTION_SAMPLE + 1], width)]
    return Rendering.of(sample, partial(colour_statistics, pixels, mask)).picture(pixels, mask)


def _projection(sample: Array) -> Array:
    """Return the (channels, 3) matrix that shows the bands' principal components as colours."""
    sample = sample.astype(np.float64)
    sample -= sample.mean(axis=0)
    axes = np.linalg.eigh(sample.T @ sample).eigenvectors[:, ::-1][:, :3]
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), range(axes.shape[1])])
    projection: Array = axes @ _COMPONENT_COLOURS[: len(axes)]
    return projection


def working_copy(picture: Array, scale: float | None) -> Array:
    """Return the picture resized by `scale`, or without one to the working area."""
    height, width = picture.shape[:2]
    scale = scale or min(math.sqrt(WORKING_AREA / (height * width)), _MOST_ENLARGEMENT)
    return _resized(picture, (max(round(height * scale), 1), max(round(width * scale), 1)))


def _resized(array: Array, shape: tuple[int, ...]) -> Array:
    if array.shape[:2] == shape:
        return array
    method = (
        cv2.INTER_AREA if shape[0] * shape[1] < array.shape[0] * array.shape[1] else cv2.INTER_CUBIC
    )
    return cv2.resize(array, shape[::-1], interpolation=method)


class Cues(NamedTuple):
    border: Array  # (height, width) the log-odds that a person draws a border here
    texture: Array  # (height / 4, width / 4, 8) near each other within one object


def compute_cues(lab: Array) -> Cues:
    """Return the border and texture cues of (3, height, width) Lab planes."""
    border, texture = _in_strips(network_input(lab))
    # A straight interpolation would put every ridge on the coarse grid.
    border = cv2.resize(border[0], None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)
    return Cues(border[: lab.shape[1], : lab.shape[2]].copy(), texture.transpose(1, 2, 0).copy())


def _in_strips(planes: Array) -> list[Array]:
    """Return the network's outputs, run in strips: a large input at once would take gigabytes."""
    _, height, width = planes.shape
    if height * width <= _MOST_PIXELS_AT_ONCE:
        return NETWORK.run(planes)

    def run(rows: slice) -> list[Array]:
        top = max(rows.start - _STRIP_MARGIN, 0)
        border, texture = NETWORK.run(planes[:, top : rows.stop + _STRIP_MARGIN])
        start, stop = rows.start - top, rows.stop - top
        return [border[:, start:stop], texture[:, start // 2 : (stop + 1) // 2]]

    step = max(_MOST_PIXELS_AT_ONCE // 2 // width // _STRIP_MARGIN, 4) * _STRIP_MARGIN
    parts = in_parallel(run, spans(height, step))
    return [np.concatenate(one, axis=1) for one in zip(*parts, strict=True)]


def network_input(lab: Array) -> Array:
    """Return six centred half-size planes: each 2x2 block's lightnesses, and its mean a and b."""
    planes = np.empty((6, (lab.shape[1] + 1) // 2, (lab.shape[2] + 1) // 2), np.float32)
    _split_blocks(lab, planes)
    means = planes.sum(axis=(1, 2)) / planes[0].size
    means[:4] = means[:4].mean()
    planes -= means[:, None, None]
    return planes


@lean_kernel
def _split_blocks(lab: Array, planes: Array) -> None:
    """Fill the network's input before it is centred. An odd last row or column is doubled."""
    _, height, width = lab.shape
    for y in range(planes.shape[1]):
        top, bottom = u64(2 * y), u64(2 * y + (2 * y + 1 < height))
        for x in range(planes.shape[2]):
            left, right = u64(2 * x), u64(2 * x + (2 * x + 1 < width))
            for corner in range(4):
                value = lab[0, bottom if corner > 1 else top, right if corner & 1 else left]
                planes[corner, y, x] = value * _PER_LIGHTNESS
            for k in range(1, 3):
                upper = lab[k, top, left] + lab[k, top, right]
                lower = lab[k, bottom, left] + lab[k, bottom, right]
                planes[3 + k, y, x] = (upper + lower) * f32(0.25) * _PER_CHROMA


def with_lines(small: Array, picture: Array) -> tuple[Array, Mask]:
    """Return the small copy with long lines on a calm ground in full colour, and their mask.

    Shrinking would leave thin lines too faint to part regions.
    """
    step, found = math.ceil(len(picture) / len(small)), np.zeros(small.shape[:2], bool)
    if small.size >= picture.size:
        return small, found
    grey = cv2.cvtColor(small, cv2.COLOR_RGB2GRAY)
    for dark, spread in (grey, cv2.erode), (255 - grey, cv2.dilate):
        ground = cv2.morphologyEx(dark, cv2.MORPH_CLOSE, _square(_LINE_WIDTH))
        depth = ground - dark
        unrest = cv2.morphologyEx(ground, cv2.MORPH_GRADIENT, _square(_LINE_SURROUNDINGS))
        is_line = _long((depth > _LEAST_DEPTH) & (depth // _DEPTH_RATIO > unrest))
        if not is_line.any():
            continue
        ink = spread(picture, _square(step | 1))
        ink = cv2.resize(ink, small.shape[1::-1], interpolation=cv2.INTER_NEAREST_EXACT)
        darkness = cv2.cvtColor(ink if dark is grey else 255 - ink, cv2.COLOR_RGB2GRAY)
        is_line &= cv2.subtract(ground, darkness) > _STRONG_LINE
        small, found = np.where(is_line[..., None], ink, small), found | is_line
    return small, found


def along_lines(border: Array, lines: Mask) -> Array:
    """Return the border cue, with a ridge on each line."""
    if not lines.any():
        return border
    nearness = cv2.GaussianBlur(lines.astype(np.float32), (5, 5), 1)
    return np.where(nearness > 0.1, np.maximum(border, _LINE_LOG_ODDS + nearness), border)


def _long(mask: Mask) -> Mask:
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8))
    is_long: Mask = boxes[:, 2:4].max(axis=1) >= _LEAST_LENGTH
    is_long[0] = False
    return is_long.take(np.asarray(labels))


def _square(side: int) -> Array:
    return np.ones((side, side), np.uint8)


def _split_modes(
    picture: Array, mask: Mask | None, border: Array, least: float, smooth: bool
) -> Partition:
    modes = colour_modes(picture, None, _GRID, _coarse_unless_flat if smooth else gridshift)
    basins = _basins(border)
    keys = basins * np.int32(len(modes.counts))
    keys += modes.labels
    if mask is not None:
        keys *= mask
    components = connected_components(keys, picture)
    homes = np.zeros(len(components.counts) + 1, np.int32)
    if smooth:
        scatter(homes, components.labels.ravel().view(np.uint32), basins.ravel())
    return absorb_small(components, least, homes=homes[1:])[0]


def _coarse_unless_flat(cells: Cells, sides: Array) -> tuple[Labels, Array]:
    """Run GridShift, on larger cells unless a few flat colours cover the picture.

    Fine modes put a drawing's borders exactly. In a photograph they only cut texture into specks.
    """
    if np.sort(cells.weights)[-_FLAT_COLOURS:].sum() >= _FLAT_SHARE * cells.weights.sum():
        return gridshift(cells, sides)
    return gridshift(cells._replace(indices=np.floor(cells.indices / _COARSER)), sides * _COARSER)


def _basins(surface: Array) -> Labels:
    """Number each pixel by the pit that steepest descent over 4 neighbours leads it to.

    Of equal heights the earlier pixel counts as lower, so plateaus drain and no path is a loop.
    """
    walled = np.full(np.add(surface.shape, 2), np.inf, np.float32)  # so that no step leaves
    walled[1:-1, 1:-1] = surface
    _descend(walled, pits := np.empty(surface.size, np.uint32))
    return pits.view(np.int32).reshape(surface.shape)


@lean_kernel
def _descend(heights: Array, downhill: Array) -> None:
    height, width = heights.shape[0] - 2, heights.shape[1] - 2
    for y in range(height):
        for x in range(width):
            lowest, step = heights[y, x + 1], -width
            left, here, right = heights[y + 1, x], heights[y + 1, x + 1], heights[y + 1, x + 2]
            step, lowest = -1 if left < lowest else step, min(left, lowest)
            step, lowest = 0 if here < lowest else step, min(here, lowest)
            step, lowest = 1 if right < lowest else step, min(right, lowest)
            step = width if heights[y + 2, x + 1] < lowest else step
            downhill[u64(y * width + x)] = y * width + x + step

    # Passes each way shorten the paths without a branch, which leaves little for the loop.
    for pixel in range(height * width):
        downhill[pixel] = downhill[downhill[pixel]]
    for pixel in range(height * width - 1, -1, -1):
        downhill[u64(pixel)] = downhill[downhill[downhill[u64(pixel)]]]
    for pixel in range(height * width):
        pit = downhill[downhill[pixel]]
        while downhill[pit] != pit:
            pit = downhill[pit]
        downhill[pixel] = pit


def enlarge(small: Partition, picture: Array, mask: Mask | None, least: float) -> Labels:
    """Return the picture's superpixels, of at least `least` pixels, from its small copy's."""
    components = connected_components(
        _choose_labels(small.labels, small.means(), picture, mask), picture
    )
    step = max(round(len(picture) / len(small.labels)), 1)
    sizes = components.counts * _is_solid(components, step)
    return absorb_small(components, least, sizes=sizes)[0].labels


def _is_solid(components: Partition, step: int) -> Mask:
    """Tell which components are not the seams, `step` pixels wide, that shrinking blends in."""
    labels = components.labels[::step, ::step]
    corner = labels[1:, 1:]
    block = (corner == labels[:-1, 1:]) & (corner == labels[1:, :-1]) & (corner == labels[:-1, :-1])
    blocks = np.bincount(corner[block], minlength=len(components.counts) + 1)[1:]
    solid: Mask = blocks * step**2 > _SEAM_SOLIDITY * components.counts
    return solid if solid.any() else ~solid  # the whole image can be that thin


def _choose_labels(small: Labels, colours: Array, picture: Array, mask: Mask | None) -> Labels:
    labels = np.empty(picture.shape[:2], np.int32)
    padded = np.pad(small, 2, mode="edge")
    # Where each row's and each column's centre lies in the padded labels.
    ys, xs = (
        (np.arange(length) + 0.5) * small_length / length + 1.5
        for length, small_length in zip(picture.shape, small.shape, strict=False)
    )

    def label_strip(rows: slice) -> None:
        _label_pixels(padded, colours, ys[rows], xs, picture[rows], labels[rows])
        if mask is not None:
            labels[rows] *= mask[rows]

    in_parallel(label_strip, strips(picture.shape))
    return labels


@lean_kernel
def _label_pixels(
    small: Labels, colours: Array, ys: Array, xs: Array, picture: Array, labels: Labels
) -> None:
    for y in range(len(ys)):
        top, down = u32(ys[y]), ys[y] - int(ys[y])
        for x in range(len(xs)):
            left, across = u32(xs[x]), xs[x] - int(xs[x])
            colour = picture[y, x, 0], picture[y, x, 1], picture[y, x, 2]
            right, bottom = u32(left + 1), u32(top + 1)
            near = small[top, left], small[top, right], small[bottom, left], small[bottom, right]
            best = near[0]
            if near[0] == near[1] == near[2] == near[3]:
                least = _mismatch(colour, colours, best) / (_NEAR + 1)
            else:
                up, back, least = 1 - down, 1 - across, np.inf
                shares = up * back, up * across, down * back, down * across
                for candidate in range(4):
                    label, nearness = near[candidate], _NEAR
                    if candidate and (label == near[0] or label == near[candidate - 1]):
                        continue  # it has been tried
                    for corner in range(4):
                        nearness += shares[corner] * (near[corner] == label)
                    cost = _mismatch(colour, colours, label) / nearness
                    best, least = label if cost < least else best, min(cost, least)
            if least > _COLOUR_NOISE / _FAR:
                for row in range(top - 1, top + 3):
                    for column in range(left - 1, left + 3):
                        label = small[u32(row), u32(column)]
                        cost = _mismatch(colour, colours, label) / _FAR
                        best, least = label if cost < least else best, min(cost, least)
            labels[y, x] = best


@inner_kernel
def _mismatch(colour: tuple[int, int, int], colours: Array, label: int) -> float:
    if label == 0:
        return np.inf
    total = _COLOUR_NOISE
    for channel in range(3):
        total += (colour[channel] - colours[u32(label - 1), channel]) ** 2
    return total
