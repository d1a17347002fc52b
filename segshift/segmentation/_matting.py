"""Give a cut-out's edge its true opacity, and the object's own colour.

The edge network's opacity is soft over a pixel or two. An edge that is out of focus is wider. There
a pixel is taken for a mixture of the pure colours on either side, if those are distinct enough.
Such edges are sought at several scales, each of which serves for a range of widths.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Mask
from segshift.pixels._windows import Window, cover
from segshift.segmentation._edges import (
    MARGIN,
    edge_tiles,
    side_colours,
    stacked,
    to_opacity,
    unstack,
)

_BACKGROUND_VARIANCE = 4  # the variance of the background's estimate, against that of the object's

# Lengths are in the pixels of a scale.
_PURE = 7  # from this far off the mask's edge, colours are pure
REACH = 3 * _PURE  # of all that is looked at, from an edge
_CORE = 96
_BLURS = 1.0, 1.25, 2.7, 3.3  # deviations at which trust begins, is full, falls and ends
_RAMP = 2.8  # deviations from the middle of an edge to its ends
# Trust falls from these, and ends at twice as much. They are shares of the two sides' contrast.
_NOISE, _CLUTTER, _UNEXPLAINED = 0.09, 0.05, 0.07
_LEAST_NOISE, _FAINT, _VIVID = (
    4,
    20,
    45,
)  # levels: of noise, of a contrast, and of a screen's chroma
_LEAST_SUPPORT = 0.003  # the share of pure pixels nearby, below which a side is unknown
_SQUARE = np.ones((3, 3), np.uint8)
_MAP_WIDTH = 512  # OpenCV takes no very long row of points
_LEAST_SIDE = 64  # of a scale's picture


class _Sides(NamedTuple):
    """The sides are what is known around an edge, as a value or three for each pixel."""

    inside: Array  # the object's pure colour
    outside: Array
    gauge: Array  # its product with a colour's difference from `outside` is the opacity
    place: Array  # across the edge: -1 where the ramp begins, and 1 where it ends
    trust: Array


def matted(picture: Array, alpha: Array, limit: Array | None = None) -> Array:
    """Return 8-bit RGBA free of the background's colour, and black where it is transparent.

    A pixel stays on its side of half opacity, so the mask is the same. None exceeds the `limit`.
    """
    rgba, scales = _unmixed(picture, alpha), [(picture, alpha)]
    while min(scales[-1][1].shape) >= 2 * _LEAST_SIDE:
        scales.append((_halved(scales[-1][0]), _halved(scales[-1][1])))
    for level, (small, mask) in reversed(list(enumerate(scales))):
        cores = cover(mask.shape, (_CORE, _CORE))
        in_parallel(partial(_soften, picture, alpha, rgba, 2**level, small, mask), cores)
    if limit is not None:
        np.minimum(rgba[..., 3], limit, out=rgba[..., 3])
    rgba.view(np.uint32)[..., 0] *= rgba[..., 3] > 0
    return rgba


def _halved(image: Array) -> Array:
    height, width = image.shape[:2]
    even = cv2.copyMakeBorder(image, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
    return cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def _unmixed(picture: Array, alpha: Array) -> Array:
    """Return 8-bit RGBA with the background's colour taken out of the mixed pixels.

    A mixed pixel takes the object's colour nearby, and a share of what mixing the two sides'
    colours leaves unexplained: all of it where it is opaque.
    """
    rgba = cv2.cvtColor(picture, cv2.COLOR_RGB2RGBA)
    rgba[..., 3] = alpha

    def unmix(cores: list[Window]) -> None:
        colours = np.ascontiguousarray(stacked(picture, cores).transpose(2, 0, 1), np.float32)
        share = stacked(alpha, cores) / np.float32(255)
        inside, outside = side_colours(colours, share, MARGIN)
        unexplained = colours - outside - share * (inside - outside)
        own = _own_colour(inside, unexplained, share)
        unstack(np.clip(own + 0.5, 0, 255).transpose(1, 2, 0), cores, rgba[..., :3])

    in_parallel(unmix, edge_tiles(alpha))
    return rgba


def _soften(
    picture: Array, alpha: Array, rgba: Array, scale: int, small: Array, mask: Array, core: Window
) -> None:
    """Matte in `rgba` what is out of focus in one core of a `small` picture and its `mask`."""
    if (near := _near_edge(mask, core.overlap(Window.whole(mask.shape)))) is None:
        return
    seen = near.around(REACH - _PURE, mask.shape)
    if (sides := _sides(small[seen], mask[seen] > 127)) is None:
        return
    whole = Window(*(slice(one.start * scale, one.stop * scale) for one in near))
    whole = whole.overlap(Window.whole(alpha.shape))
    own = whole.moved(-scale * seen.rows.start, -scale * seen.columns.start)
    trust = cv2.resize(sides.trust, None, fx=scale, fy=scale)[own]
    if not trust.any():
        return
    chosen = np.nonzero(trust)
    points = (np.column_stack(chosen[::-1]) + own.corner[::-1] + 0.5) / scale - 0.5
    inside, outside, gauge, place = _sampled(sides[:-1], points)
    colours = picture[whole][chosen]

    share = np.einsum("nc,nc->n", colours - outside, gauge)[:, None]
    share = np.clip(share, np.clip(place, 0, 1), np.clip(1 + place, 0, 1))
    unexplained = colours - outside - share * (inside - outside)
    opacity, unmixed = to_opacity(share), np.clip(_own_colour(inside, unexplained, share), 0, 255)
    colours = np.where(opacity == 255, colours, unmixed)
    is_inside = alpha[whole][chosen][:, None] > 127
    opacity = np.where(is_inside, np.maximum(opacity, 128), np.minimum(opacity, 127))
    earlier = rgba[whole][chosen].astype(np.float32)
    earlier[:, :3] = np.where(earlier[:, 3:], earlier[:, :3], colours)
    change = np.hstack([colours, opacity]) - earlier
    rgba[whole][chosen] = earlier + trust[chosen][:, None] * change + 0.5


def _near_edge(mask: Array, core: Window) -> Window | None:
    """Return the part of a core that a soft edge of the mask could reach, if there is any."""
    seen = core.around(_PURE + 2, mask.shape)
    is_inside = cv2.inRange(mask[seen], 128, 255)
    x, y, width, height = cv2.boundingRect(is_inside - cv2.erode(is_inside, _SQUARE))
    edge = Window(slice(y, y + height), slice(x, x + width)).moved(*seen.corner)
    near = edge.grown(_PURE + 2).overlap(core)
    return near if width and min(near.shape) > 0 else None


def _sampled(fields: Sequence[Array], points: Array) -> list[Array]:
    """Return each field's values at the points, by bilinear interpolation."""
    rows = -(-len(points) // _MAP_WIDTH)
    places = np.zeros((rows, _MAP_WIDTH, 2), np.float32)
    places.reshape(-1, 2)[: len(points)] = points
    x, y = cv2.split(places)
    found = (cv2.remap(one, x, y, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE) for one in fields)
    return [one.reshape(x.size, -1)[: len(points)] for one in found]


def _sides(picture: Array, is_inside: Array) -> _Sides | None:
    """Return the sides of a mask's edge, or None if no part of it can be trusted to be soft."""
    depth, height = (
        cv2.distanceTransform(one.view(np.uint8), cv2.DIST_L2, 5) for one in (is_inside, ~is_inside)
    )
    distance, size = depth - height + 0.5 - is_inside.astype(np.float32), is_inside.shape[::-1]
    # The pure colours change slowly, so every third pixel will do for them.
    few, colours = np.s_[1::3, 1::3], picture.astype(np.float32)
    rings = [(one[few] > _PURE) & (one[few] <= 2 * _PURE) for one in (depth, height)]
    if min(map(np.count_nonzero, rings)) < _PURE:
        return None
    (inside, held), (outside, surrounded) = (_near(colours[few], one, REACH // 3) for one in rings)
    # Fisher's direction, in which the two sides' own textures matter least.
    line, clutter = inside - outside, colours[few] - outside
    textures = np.vstack([(colours[few] - inside)[rings[0]], clutter[rings[1]]])
    spread = textures.T @ textures / len(textures) + _LEAST_NOISE**2 * np.eye(3)
    gauge = cv2.transform(line, np.linalg.inv(spread))
    separation = _product(gauge, line) + np.float32(1e-3)  # the inverse of the opacity's variance
    contrast = _lengths(line) + np.float32(1e-3)
    unevenness = _near(_lengths(clutter), rings[1], REACH // 3)[0] / contrast
    # Before an even screen of a strong colour, whatever has that colour is the screen.
    screen = _fading(unevenness, _CLUTTER / 2) * (1 - _fading(np.ptp(outside, axis=2), _VIVID))
    trust = np.maximum(_fading(separation**-0.5, _NOISE), screen) * _fading(unevenness, _CLUTTER)
    trust *= np.clip(np.minimum(held, surrounded) / _LEAST_SUPPORT - 1, 0, 1)
    trust *= 1 - _fading(contrast, _FAINT)
    if not trust[np.abs(distance[few]) < 2].any():
        return None
    fields = inside, outside, gauge / separation[..., None], contrast, screen, trust
    enlarged: list[Array] = [cv2.resize(one, size) for one in fields]
    inside, outside, gauge, contrast, screen, trust = enlarged

    share, is_on_edge = np.clip(_product(colours - outside, gauge), 0, 1), np.abs(distance) < 1
    # A shadow or a bright rim makes a ramp too, but of colours that are no mixture of the two.
    unexplained = _lengths(colours - outside - share[..., None] * (inside - outside))
    unexplained = _near(unexplained, is_on_edge, _PURE + 4)[0] / contrast
    trust *= np.maximum(_fading(unexplained, _UNEXPLAINED), screen)
    # The steepest slope of a Gaussian edge gives its deviation, wherever the mask's edge lies.
    slopes = screen * _slopes(share) + (1 - screen) * _slopes(colours) / contrast
    slope, _ = _near(cv2.dilate(slopes, _SQUARE, iterations=2), is_on_edge, _PURE + 4)
    blur = 1 / (math.sqrt(2 * math.pi) * slope + 0.01)
    place, (begins, is_full, falls, ends) = distance / (_RAMP * blur), _BLURS
    width = np.minimum((blur - begins) / (is_full - begins), (ends - blur) / (ends - falls))
    trust *= np.clip(width, 0, 1) * (np.abs(place) < 1)
    return _Sides(inside, outside, gauge, place, trust) if trust.any() else None


def _fading(values: Array, start: float) -> Array:
    return np.asarray(np.clip(2 - values / start, 0, 1))


def _slopes(image: Array) -> Array:
    across, down = (cv2.Sobel(image, -1, *one, scale=1 / 8) for one in ((1, 0), (0, 1)))
    slopes = cv2.magnitude(across, down)
    return slopes if image.ndim == 2 else _lengths(slopes)


def _lengths(colours: Array) -> Array:
    return np.asarray(np.sqrt(_product(colours, colours)))


def _product(first: Array, second: Array) -> Array:
    """Return each pixel's inner product of two colours."""
    return cv2.transform(first * second, np.ones((1, 3)))


def _near(values: Array, chosen: Mask, reach: int) -> tuple[Array, Array]:
    """Return the mean of the chosen values around each pixel, and their share of the weight."""
    size, weights = (reach // 2 * 2 + 1,) * 2, chosen.astype(np.float32)
    shape = *chosen.shape, *[1] * (values.ndim - 2)
    planes = values * weights.reshape(shape), weights
    sums, totals = (cv2.blur(cv2.blur(one, size), size) for one in planes)
    return sums / (totals.reshape(shape) + np.float32(1e-6)), totals


def _own_colour(inside: Array, unexplained: Array, share: Array) -> Array:
    gain = share / (share**2 + _BACKGROUND_VARIANCE * (1 - share) ** 2)
    return np.asarray(inside + unexplained * gain)
