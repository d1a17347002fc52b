"""sRGB to CIELAB (D65), as planes and in loops that vectorise."""

from functools import lru_cache

import numpy as np

from segshift._runtime._jit import inner_kernel, lean_vector_kernel
from segshift._types import Array, f32

# Linear sRGB to XYZ, each row divided by the white point.
_TO_XYZ = np.array(
    [[0.412453, 0.357580, 0.180423], [0.212671, 0.715160, 0.072169], [0.019334, 0.119193, 0.950227]]
)
_TO_XYZ = (_TO_XYZ / _TO_XYZ.sum(axis=1, keepdims=True)).astype(np.float32)


def lab_planes(rgb: Array, white: float = 255) -> Array:
    """The (3, height, width) float32 L, a and b planes of a (height, width, 3) image."""
    height, width = rgb.shape[:2]
    pixels = np.ascontiguousarray(rgb).reshape(-1)
    planes = np.empty((3, height * width), np.float32)
    if rgb.dtype in (np.uint8, np.uint16):
        _look_up_planes(pixels, _light_table(rgb.dtype.itemsize, white), planes)
    else:
        planes[:] = _linear_light(pixels / white).reshape(-1, 3).T
    _linear_to_lab(planes[0], planes[1], planes[2])
    return planes.reshape(3, height, width)


def _linear_light(encoded: Array) -> Array:
    curved = ((np.maximum(encoded, 0) + 0.055) / 1.055) ** 2.4
    return np.where(encoded > 0.04045, curved, encoded / 12.92).astype(np.float32)


@lru_cache(maxsize=8)
def _light_table(itemsize: int, white: float) -> Array:
    return _linear_light(np.arange(256**itemsize) / white)


@lean_vector_kernel
def _look_up_planes(pixels: Array, table: Array, planes: Array) -> None:
    for i in range(planes.shape[1]):
        for channel in range(3):
            planes[channel, i] = table[pixels[3 * i + channel]]


@lean_vector_kernel
def _linear_to_lab(first: Array, second: Array, third: Array) -> None:
    """Replace planes of linear red, green and blue by L, a and b."""
    for i in range(len(first)):
        red, green, blue = first[i], second[i], third[i]
        x = _compress(_TO_XYZ[0, 0] * red + _TO_XYZ[0, 1] * green + _TO_XYZ[0, 2] * blue)
        y = _compress(_TO_XYZ[1, 0] * red + _TO_XYZ[1, 1] * green + _TO_XYZ[1, 2] * blue)
        z = _compress(_TO_XYZ[2, 0] * red + _TO_XYZ[2, 1] * green + _TO_XYZ[2, 2] * blue)
        first[i] = f32(116) * y - f32(16)
        second[i] = f32(500) * (x - y)
        third[i] = f32(200) * (y - z)


@inner_kernel
def _compress(ratio: float) -> float:
    """CIELAB's cube root, by two steps of Halley's method: unlike `cbrt`, they vectorise."""
    square_root = np.sqrt(abs(ratio))
    root = f32(0.4) * square_root + f32(0.6) * np.sqrt(square_root)
    for _ in range(2):
        cube = root * root * root
        root *= (cube + ratio + ratio) / (cube + cube + ratio)
    linear = f32(7.787) * ratio + f32(16 / 116)
    return f32(root if ratio > f32(0.008856) else linear)
