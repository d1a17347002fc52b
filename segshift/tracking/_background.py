"""Model what a fixed camera sees when nothing is there, and find the pixels that differ from it.

`moving` takes the median of up to 32 frames for the background, at 0.6 megapixels or less, and
updates it only where nothing stands. Each frame is first brought to the background's light. A blob
needs pixels that differ from all of the background within 3 pixels, so that what sways is passed
over; the limits go by the noise and by the typical object's contrast. A blob that keeps still, and
whose outline is in the background rather than the frame, is a ghost, and is learnt. A figure on
plain ground that stirs in the samples is lifted out of the background. Tracks claim the blobs at
their predictions, join their fragments, and part shared ones as above.
"""

from collections import deque
from collections.abc import Sequence

import cv2
import numpy as np

from segshift._types import Array

# A blob holds the pixels above the first of each pair of limits, if enough pass the second.
_BY_NOISE = 2.5, 5.0
_BY_CONTRAST = 0.2, 0.4  # of a typical object's
_LEAST_LEVELS = 6, 12
_LEAST_SEEDS, _SEED_SHARE = 3, 0.1
_MOST_NOISE = 10  # levels
_ENOUGH_MEASURES = 12  # frames with objects, from which their contrast and size are known
_SWAY = 3  # pixels, by which the background's own edges may move

_DARKEST_SHADE, _SHADE_TINT = 0.6, 10  # of the light; and 8-bit levels
_MOST_SHADY = 0.6  # of the foreground. With more, the objects themselves look like shadows
_LIGHT_CELLS, _LIGHT_REACH = 9, 5.0  # the light is a median of so many cells, over so many sizes
_LEAST_LIGHT_CELL, _DARK = 8, 8.0  # pixels; and levels, which steady the ratio of dark pixels

_RATE, _LEARN_EVERY = 0.08, 4
_GHOST = 0.6  # of the background's edge. A blob with less is the place that something has left
_STILL, _RECENT = 0.1, 3  # if no more than this share of it has changed in so many frames
_MOST_FOREGROUND, _MOST_SWAMPED = 0.5, 15  # of a frame; and such frames, before it begins anew

_GROUND_SIDE = 25  # hundredths of the frame, over which a median hides a resting animal
_LEAST_RESTING, _MOST_BUSY = 20, 0.05  # its pixels; and the share around it that is not plain
_STIRRED, _STIRRED_TIMES = 0.08, 4  # the share of it that has moved, and against the scene's


class Background:
    """A background begins as the median of some frames, and learns only where nothing stands.

    So an object that rests stays in the foreground. Frames are 8-bit RGB.

    Attributes:
        contrast: By how many levels a typical object differs from it; 0 if none was seen.
        size: The root of a typical object's area.
        swamped: The frames in which most of the view differed, so that nothing was found.
        is_unsteady: Whether the samples differ too much for those of a fixed camera.
    """

    def __init__(self, samples: Sequence[Array]) -> None:
        self.contrast = self.size = 0.0
        self.swamped = self._frames = self._swamped = 0
        self._drops_shadows = False
        self._set(_median(samples).astype(np.float32))
        relit = [self._relit(one) for one in samples]
        self._set(_median(relit).astype(np.float32))
        noise = cv2.blur(_median([_distance(one, self._rgb) for one in relit]), (5, 5))
        usual = float(np.median(noise[::4, ::4])) + 0.5
        self.is_unsteady = usual > _MOST_NOISE
        self._noise = noise.clip(usual, 2 * usual + 2).astype(np.float32)
        self._set_limits()
        for _ in range(2):  # the first limits go by the noise alone, and let much through
            self._measures: list[list[float]] = []
            self._measure_objects(relit)
        self._lift_resting(relit)
        self._recent = deque([self._rgb], _RECENT)

    def foreground(self, rgb: Array) -> tuple[Array, Array]:
        """Return the next frame's 8-bit mask and its distance from the background, and learn."""
        relit = self._relit(rgb)
        distance = _distance(relit, self._rgb)
        mask = self._differing(relit, distance)
        self._frames += 1
        if cv2.countNonZero(mask) > _MOST_FOREGROUND * mask.size:
            self.swamped, self._swamped = self.swamped + 1, self._swamped + 1
            if self._swamped % _MOST_SWAMPED == 0:
                self._set(rgb.astype(np.float32))
            return np.zeros_like(mask), distance
        self._swamped = 0
        if len(self._measures) < _ENOUGH_MEASURES and self._frames % _LEARN_EVERY == 0:
            self._measure_objects([relit])  # a live view is often empty at first
        if self._absorb_ghosts(relit, mask) or self._frames % _LEARN_EVERY == 0:
            is_clear = cv2.bitwise_not(cv2.dilate(mask, _square(3)))
            self._set(cv2.accumulateWeighted(relit, self._mean, _RATE, is_clear))
        self._recent.append(relit)
        return mask, distance

    def _set(self, mean: Array) -> None:
        self._mean, self._rgb = mean, cv2.convertScaleAbs(mean)
        self._light = cv2.cvtColor(self._rgb, cv2.COLOR_RGB2GRAY)
        self._ranges = [
            (cv2.erode(self._rgb, _square(reach)), cv2.dilate(self._rgb, _square(reach)))
            for reach in (1, _SWAY)
        ]

    def _set_limits(self) -> None:
        self._low, self._high = (
            (by_noise * self._noise).clip(max(by_contrast * self.contrast, least), 254).astype("u1")
            for by_noise, by_contrast, least in zip(
                _BY_NOISE, _BY_CONTRAST, _LEAST_LEVELS, strict=True
            )
        )

    def _measure_objects(self, samples: Sequence[Array]) -> None:
        """Learn contrast, size and shadows from more frames, by the blobs that stand out most."""
        self._drops_shadows = False
        for sample in samples:
            distance = _distance(sample, self._rgb)
            mask = cv2.morphologyEx(self._differing(sample, distance), cv2.MORPH_CLOSE, _square(1))
            if (inside := mask > 0).any():
                blobs, values = cv2.connectedComponents(mask)[1][inside] - 1, distance[inside] + 1.0
                areas = np.bincount(blobs)
                contrasts = np.sqrt(np.bincount(blobs, values**3) / np.bincount(blobs, values))
                logarithms, weights = np.log([contrasts, np.sqrt(areas)]), contrasts**6 * areas**0.6
                shady = (self._shadows(sample)[inside] > 0).mean()
                self._measures.append([*np.exp(np.average(logarithms, 1, weights)), shady])
        if self._measures:
            self.contrast, self.size, shady = np.median(self._measures, axis=0).tolist()
            self._drops_shadows = shady < _MOST_SHADY
            self._set_limits()

    def _relit(self, rgb: Array) -> Array:
        """Return a frame in the background's light, which may vary from place to place."""
        sparse = np.s_[:: len(rgb) // 30 + 1, :: rgb.shape[1] // 30 + 1]
        gains = np.median((self._rgb[sparse] + _DARK) / (rgb[sparse] + _DARK), axis=(0, 1))
        if np.abs(gains - 1).max() > 0.01:
            rgb = cv2.transform(rgb, np.column_stack([np.diag(gains), _DARK * (gains - 1)]))
        step = max(round(_LIGHT_REACH * self.size / _LIGHT_CELLS), _LEAST_LIGHT_CELL)
        if not self.size or min(rgb.shape[:2]) < step * _LIGHT_CELLS:
            return rgb
        size = rgb.shape[1] // step, len(rgb) // step
        now, usual = (cv2.resize(one, size).mean(axis=2) + _DARK for one in (rgb, self._rgb))
        ratios = np.where(
            (now > _DARKEST_SHADE * usual) & (usual > _DARKEST_SHADE * now), usual / now, 1
        )
        field = cv2.medianBlur(np.round(128 * ratios).astype(np.uint8), _LIGHT_CELLS)
        if np.abs(field - 128.0).max() < 4:
            return rgb
        field = cv2.cvtColor(cv2.resize(field, rgb.shape[1::-1]), cv2.COLOR_GRAY2RGB)
        return cv2.multiply(rgb, field, scale=1 / 128)

    def _differing(self, rgb: Array, distance: Array | None = None) -> Array:
        distance = _distance(rgb, self._rgb) if distance is None else distance
        mask = cv2.compare(distance, self._low, cv2.CMP_GT)
        x, y, w, h = cv2.boundingRect(mask)
        if not w:
            return mask
        part = np.s_[y : y + h, x : x + w]
        near, far = (
            _largest(
                cv2.max(cv2.subtract(rgb[part], most[part]), cv2.subtract(least[part], rgb[part]))
            )
            for least, most in self._ranges
        )
        weak: Array = cv2.bitwise_and(
            mask[part], cv2.compare(near, self._low[part] // 3, cv2.CMP_GT)
        )
        if self._drops_shadows:
            weak &= ~self._shadows(rgb, part)
        count, labels = cv2.connectedComponents(weak)
        inside = np.flatnonzero(weak > 0)
        blobs, is_seed = (
            labels.ravel()[inside],
            far.ravel()[inside] > self._high[part].ravel()[inside],
        )
        least = np.maximum(_SEED_SHARE * np.bincount(blobs, minlength=count), _LEAST_SEEDS)
        weak.ravel()[inside[(np.bincount(blobs, is_seed, count) < least)[blobs]]] = 0
        mask[part] = weak
        return mask

    def _shadows(self, rgb: Array, part: tuple[slice, slice] = np.s_[:, :]) -> Array:
        """Return the mask of the pixels that are the background's colour, but somewhat darker."""
        light = cv2.cvtColor(rgb[part], cv2.COLOR_RGB2GRAY)
        ratio = cv2.divide(light, self._light[part], scale=255)
        shaded = cv2.multiply(self._rgb[part], cv2.merge([ratio] * 3), scale=1 / 255)
        is_shadow = (ratio > 255 * _DARKEST_SHADE) & (ratio < 250)
        return np.asarray(is_shadow & (_distance(shaded, rgb[part]) <= _SHADE_TINT)) * np.uint8(255)

    def _lift_resting(self, samples: Sequence[Array]) -> None:
        """Take out of the background each figure on plain ground that stirred, but hardly moved."""
        (height, width), step = self._light.shape, max(min(self._light.shape) // 100, 1)
        ground = cv2.medianBlur(np.ascontiguousarray(self._rgb[::step, ::step]), _GROUND_SIDE)
        ground = cv2.resize(ground, (width, height))
        distance = _distance(self._rgb, ground)
        is_figure = distance > np.maximum(self._high, 2 * _LEAST_LEVELS[1])
        is_bared = np.sum([_distance(one, ground) < distance // 2 for one in samples], axis=0) >= 2
        grown = cv2.dilate(is_figure.view(np.uint8), _square(3))
        _, figures, boxes, _ = cv2.connectedComponentsWithStats(grown)
        bared, total = np.count_nonzero(is_bared & is_figure), np.count_nonzero(is_figure)
        for label, (x, y, w, h, _) in enumerate(boxes.tolist()):
            part = np.s_[max(y - 4, 0) : y + h + 4, max(x - 4, 0) : x + w + 4]
            if not label or min(x, y, width - x - w, height - y - h) == 0:
                continue
            around = figures[part] == label
            own = is_bared[part][around & is_figure[part]]
            elsewhere = (bared - own.sum()) / max(total - len(own), 5 * len(own))
            if (
                len(own) >= _LEAST_RESTING
                and own.mean() > max(_STIRRED, min(_STIRRED_TIMES * elsewhere, 0.9))
                and (distance[part] > self._low[part])[~around].mean() < _MOST_BUSY
            ):
                self._mean[part][around] = ground[part][around]
        self._set(self._mean)

    def _absorb_ghosts(self, rgb: Array, mask: Array) -> bool:
        """Learn and clear each blob whose outline is the background's. Tell if there was one."""
        found = False
        for outline in cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]:
            x, y, w, h = cv2.boundingRect(outline)
            corner = np.array([max(x - 3, 0), max(y - 3, 0)], np.int32)
            part, (xs, ys) = (
                np.s_[corner[1] : y + h + 3, corner[0] : x + w + 3],
                (outline[:, 0] - corner).T,
            )
            now, usual = (
                cv2.morphologyEx(one[part], cv2.MORPH_GRADIENT, _square(2))[ys, xs].sum()
                for one in (rgb, self._rgb)
            )
            if now >= _GHOST * usual:
                continue
            ghost = cv2.fillPoly(np.zeros_like(mask[part]), [outline - corner], [255])
            # A plain coat before a busy wall has a weak outline too, but it does not keep still.
            is_changed = _distance(rgb[part], self._recent[0][part]) > self._low[part]
            if is_changed[ghost > 0].mean() < _STILL:
                mask[part][ghost > 0] = 0
                is_ghost, found = cv2.dilate(ghost, _square(3)) > mask[part], True
                self._mean[part][is_ghost] = rgb[part][is_ghost]
        return found


def _square(reach: int) -> Array:
    return np.ones((2 * reach + 1, 2 * reach + 1), np.uint8)


def _distance(one: Array, other: Array) -> Array:
    return _largest(cv2.absdiff(one, other))


def _largest(rgb: Array) -> Array:
    red, green, blue = cv2.split(rgb)
    return cv2.max(cv2.max(red, green), blue)


def _median(images: Sequence[Array]) -> Array:
    """Return each pixel's middle value. Finding it bit by bit is far quicker than sorting."""
    middle = np.zeros_like(images[0])
    for bit in 128, 64, 32, 16, 8, 4, 2, 1:
        trial, below = middle | np.uint8(bit), np.zeros_like(middle)
        for image in images:
            below += (image < trial).view(np.uint8)
        middle |= (below <= len(images) // 2) * np.uint8(bit)
    return middle
