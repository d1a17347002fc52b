"""Convert sRGB to CIELAB (D65), and wide gamuts and HDR to sRGB by their ICC profiles."""

import io
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from segshift._runtime._jit import inner_kernel, lean_vector_kernel
from segshift._runtime._parallel import in_parallel
from segshift._types import Array, f32
from segshift.pixels._windows import strips

if TYPE_CHECKING:
    from PIL.ImageCms import ImageCmsTransform

# Linear sRGB to XYZ, each row divided by the white point.
_TO_XYZ = np.array(
    [[0.412453, 0.357580, 0.180423], [0.212671, 0.715160, 0.072169], [0.019334, 0.119193, 0.950227]]
)
_TO_XYZ = (_TO_XYZ / _TO_XYZ.sum(axis=1, keepdims=True)).astype(np.float32)

# By their numbers in ITU-T H.273: the x and y of red, green and blue.
_BT709, _PQ, _HLG = 1, 16, 18
_PRIMARIES = {
    _BT709: ((0.64, 0.33), (0.30, 0.60), (0.15, 0.06)),
    9: ((0.708, 0.292), (0.170, 0.797), (0.131, 0.046)),  # BT.2020
    12: ((0.680, 0.320), (0.265, 0.690), (0.150, 0.060)),  # Display P3
}
_ADOBE_PRIMARIES = (0.64, 0.33), (0.21, 0.71), (0.15, 0.06)
_D65 = 0.3127, 0.3290, 1
_SIGNAL = np.linspace(0, 1, 256)
_PROBES = np.array([[[180, 70, 70], [70, 180, 70], [70, 70, 180], [128, 128, 128]]], np.uint8)
_SRGB_TOLERANCE = 4  # levels by which versions of the sRGB profile differ


def lab_planes(rgb: Array, white: float = 255) -> Array:
    """Return the (3, height, width) float32 L, a and b planes of a (height, width, 3) image."""
    height, width = rgb.shape[:2]
    planes = np.empty((3, height * width), np.float32)

    def convert(rows: slice) -> None:
        pixels = np.ascontiguousarray(rgb[rows]).reshape(-1)
        part = planes[:, rows.start * width : rows.stop * width]
        if rgb.dtype in (np.uint8, np.uint16):
            _look_up_planes(pixels, _light_table(rgb.dtype.itemsize, white), *part)
        else:
            part[:] = _linear_light(pixels / white).reshape(-1, 3).T
        _linear_to_lab(*part)

    in_parallel(convert, strips(rgb.shape))
    return planes.reshape(3, height, width)


def _linear_light(encoded: Array) -> Array:
    curved = ((np.maximum(encoded, 0) + 0.055) / 1.055) ** 2.4
    return np.where(encoded > 0.04045, curved, encoded / 12.92).astype(np.float32)


@lru_cache(maxsize=8)
def _light_table(itemsize: int, white: float) -> Array:
    return _linear_light(np.arange(256**itemsize) / white)


@lean_vector_kernel
def _look_up_planes(pixels: Array, table: Array, red: Array, green: Array, blue: Array) -> None:
    for i in range(len(red)):
        red[i], green[i] = table[pixels[3 * i]], table[pixels[3 * i + 1]]
        blue[i] = table[pixels[3 * i + 2]]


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
    """Return CIELAB's cube root by two steps of Halley's method, which unlike `cbrt` vectorise."""
    square_root = np.sqrt(abs(ratio))
    root = f32(0.4) * square_root + f32(0.6) * np.sqrt(square_root)
    for _ in range(2):
        cube = root * root * root
        root *= (cube + ratio + ratio) / (cube + cube + ratio)
    linear = f32(7.787) * ratio + f32(16 / 116)
    return f32(root if ratio > f32(0.008856) else linear)


def unless_srgb(profile: bytes | None) -> bytes | None:
    """Return the ICC profile if it is a valid one for RGB that differs from sRGB, or else None."""
    if not isinstance(profile, bytes) or profile[16:20] != b"RGB ":
        return None
    with suppress(Exception):  # a broken profile does not spoil its image
        if np.abs(to_srgb(_PROBES, profile).astype(int) - _PROBES).max() > _SRGB_TOLERANCE:
            return profile
    return None


def to_srgb(rgb: Array, profile: bytes | None) -> Array:
    """Convert 8-bit RGB or RGBA from the ICC profile to sRGB. With None, return it as it is."""
    from PIL import Image

    if profile is None:
        return rgb
    if rgb.shape[2] == 4:
        return np.dstack([to_srgb(rgb[..., :3], profile), rgb[..., 3]])
    return np.array(_transform(profile).apply(Image.fromarray(np.ascontiguousarray(rgb))))


def coded_profile(primaries: int, transfer: int) -> bytes | None:
    """Return an ICC profile for the H.273 codes of a video, HEIC or AVIF, or None if sRGB serves.

    HDR is tone-mapped, so that it suits any screen.
    """
    if transfer in (_PQ, _HLG):
        light = _pq() / 203 if transfer == _PQ else (_hlg() / 0.265) ** 1.2  # in paper whites
        light /= np.cbrt(1 + light**3)  # a shoulder for the highlights
    elif primaries in _PRIMARIES and primaries != _BT709:
        light = np.where(_SIGNAL > 0.04045, ((_SIGNAL + 0.055) / 1.055) ** 2.4, _SIGNAL / 12.92)
    else:
        return None
    return _profile(_PRIMARIES.get(primaries, _PRIMARIES[_BT709]), light)


def adobe_profile() -> bytes:
    return _profile(_ADOBE_PRIMARIES, _SIGNAL**2.2)


def _profile(primaries: tuple[tuple[float, float], ...], light: Array) -> bytes:
    import imagecodecs

    profile = imagecodecs.cms_profile(
        "rgb",
        whitepoint=_D65,
        primaries=[value for x, y in primaries for value in (x, y, 1)],
        transferfunction=np.round(light * 65535).astype(np.uint16),
    )
    return bytes(profile[:24] + b"\x07\xd0\0\1\0\1" + bytes(6) + profile[36:])  # one date for all


def _pq() -> Array:
    """Return the luminance of each PQ signal level in candelas a square metre, by ITU-R BT.2100."""
    root = _SIGNAL ** (32 / 2523)
    ratio = np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)
    return np.asarray(10_000 * ratio ** (8192 / 1305))


def _hlg() -> Array:
    """Return the scene light of each HLG signal level from 0 to 1, by ITU-R BT.2100."""
    upper = (np.exp((_SIGNAL - 0.55991073) / 0.17883277) + 0.28466892) / 12
    return np.where(_SIGNAL <= 0.5, _SIGNAL**2 / 3, upper)


@lru_cache(maxsize=8)
def _transform(profile: bytes) -> "ImageCmsTransform":
    from PIL import ImageCms

    source, srgb = ImageCms.ImageCmsProfile(io.BytesIO(profile)), ImageCms.createProfile("sRGB")
    return ImageCms.buildTransform(source, srgb, "RGB", "RGB", flags=ImageCms.Flags.NOCACHE)
