"""Keeping thin, strong lines in a reduced picture, where they would be too faint to part things."""

import math

import cv2
import numpy as np

from segshift._types import Array, Mask

# In the small copy's pixels and levels.
_WIDTH, _SURROUNDINGS = 5, 9
_FAINTEST, _LEAST_LENGTH = 12, 60
_CALM = 6  # a line's depth, against the range of its surroundings

_STRONG = 100  # levels, in the picture itself
_SURE = 3.0  # the log-odds of a border on such a line


def with_lines(small: Array, picture: Array) -> tuple[Array, Mask]:
    """The small copy, with long lines on a calm ground in full colour; and where they are."""
    step, found = math.ceil(len(picture) / len(small)), np.zeros(small.shape[:2], bool)
    if small.size >= picture.size:
        return small, found
    grey = cv2.cvtColor(small, cv2.COLOR_RGB2GRAY)
    for dark, spread in (grey, cv2.erode), (255 - grey, cv2.dilate):
        ground = cv2.morphologyEx(dark, cv2.MORPH_CLOSE, _square(_WIDTH))
        depth = ground - dark
        unrest = cv2.morphologyEx(ground, cv2.MORPH_GRADIENT, _square(_SURROUNDINGS))
        is_line = _long((depth > _FAINTEST) & (depth // _CALM > unrest))
        if not is_line.any():
            continue
        ink = spread(picture, _square(step | 1))
        ink = cv2.resize(ink, small.shape[1::-1], interpolation=cv2.INTER_NEAREST_EXACT)
        darkness = cv2.cvtColor(ink if dark is grey else 255 - ink, cv2.COLOR_RGB2GRAY)
        is_line &= cv2.subtract(ground, darkness) > _STRONG
        small, found = np.where(is_line[..., None], ink, small), found | is_line
    return small, found


def along_lines(border: Array, lines: Mask) -> Array:
    """The border cue, with a ridge on each line."""
    if not lines.any():
        return border
    nearness = cv2.GaussianBlur(lines.astype(np.float32), (5, 5), 1)
    return np.where(nearness > 0.1, np.maximum(border, _SURE + nearness), border)


def _long(mask: Mask) -> Mask:
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8))
    is_long: Mask = boxes[:, 2:4].max(axis=1) >= _LEAST_LENGTH
    is_long[0] = False
    return is_long.take(np.asarray(labels))


def _square(side: int) -> Array:
    return np.ones((side, side), np.uint8)
