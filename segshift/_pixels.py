"""Checking image arrays, and the meaning of their values."""

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError
from segshift._types import Array, Mask


def checked_image(image: ArrayLike) -> Array:
    """The image as an array, without reading its pixels."""
    pixels = np.asarray(image)
    require_image(pixels.shape, pixels.dtype)
    return pixels


def require_image(shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> None:
    if dtype.kind not in "buif" or len(shape) not in (2, 3) or min(shape) <= 0:
        raise InputError(
            "An image must be a non-empty (height, width) or (height, width, channels) array of "
            f"real numbers, not {dtype} of shape {shape}."
        )


def require_mask_shape(mask_shape: tuple[int, ...], shape: tuple[int, ...]) -> None:
    if mask_shape != shape[:2]:
        raise InputError(f"The mask has shape {mask_shape}, but the image has {shape[:2]}.")


def as_pixels(image: ArrayLike) -> Array:
    """`as_channels`, less a fourth channel that is opaque throughout."""
    pixels = as_channels(image)
    return pixels[..., :3] if has_opaque_alpha(pixels) else pixels


def as_channels(image: ArrayLike) -> Array:
    """The image as (height, width, channels), in a type that the kernels take."""
    pixels = checked_image(image)
    if pixels.dtype.kind == "b":
        pixels = pixels * np.uint8(255)
    elif pixels.dtype.kind == "f":
        pixels = pixels.astype(np.float32 if pixels.itemsize <= 4 else np.float64, copy=False)
    elif not pixels.dtype.isnative:
        pixels = pixels.astype(pixels.dtype.newbyteorder("="))
    return pixels[..., None] if pixels.ndim == 2 else pixels


def has_opaque_alpha(pixels: Array) -> bool:
    if pixels.shape[2] != 4:
        return False
    opaque = 1 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max
    return bool(pixels[..., 3].min() == opaque == pixels[..., 3].max())


def usable_pixels(pixels: Array, mask: ArrayLike | None) -> Mask | None:
    """Where the mask is not 0 and the pixel is finite; None if that is everywhere."""
    usable = None
    if mask is not None:
        usable = np.ascontiguousarray(mask, bool)
        require_mask_shape(usable.shape, pixels.shape)
    if pixels.dtype.kind == "f" and not (np.isfinite(pixels.min()) and np.isfinite(pixels.max())):
        finite = np.ascontiguousarray(np.isfinite(pixels).all(axis=2))
        usable = finite if usable is None else usable & finite
    return None if usable is None or usable.all() else usable


def channel_names(channels: int, colour_space: str = "rgb") -> list[str]:
    names = {1: ["grey"], 3: list(colour_space)}.get(channels)
    return names or [str(channel) for channel in range(1, channels + 1)]


def white_level(dtype: np.dtype[np.generic], highest: float) -> float:
    """The value of white in an image whose brightest value is `highest`.

    The type alone does not tell: 16-bit files hold 12-bit data, and floats run to 1 or to 255.
    """
    if dtype.kind == "f" and highest < 2:
        return 1.0
    return next((2.0**bits - 1 for bits in (8, 10, 12, 14, 16) if highest < 2**bits), highest)


def display_range(pixels: Array, mask: Array | None = None) -> tuple[float, float]:
    """The values to show as black and as white."""
    if pixels.dtype == np.uint8:
        return 0.0, 255.0
    usable = usable_pixels(pixels, mask)
    values = pixels if usable is None else pixels[usable]
    if values.size == 0:
        return 0.0, 1.0
    return range_to_show(pixels.dtype, float(values.min()), float(values.max()))


def range_to_show(
    dtype: np.dtype[np.generic], lowest: float, highest: float
) -> tuple[float, float]:
    if lowest < 0:  # measurements, not light
        return lowest, highest if highest > lowest else 0.0
    return 0.0, white_level(dtype, highest)


def to_rgb8(pixels: Array, value_range: tuple[float, float]) -> Array:
    """8-bit RGB from the first three channels, or from the first if there are fewer."""
    shown = pixels[..., :3] if pixels.shape[-1] >= 3 else pixels[..., :1]
    if shown.dtype != np.uint8:
        black, white = value_range
        scaled = (shown.astype(np.float32) - black) * (255 / (white - black)) + 0.5
        shown = np.nan_to_num(scaled, copy=False).clip(0, 255).astype(np.uint8)
    return shown if shown.shape[-1] == 3 else np.repeat(shown, 3, axis=-1)


def sampled(values: Array, size: tuple[int, int]) -> Array:
    """The pixels at the centres of so many equal columns and rows."""
    columns, rows = (
        (2 * np.arange(count) + 1) * side // (2 * count)
        for count, side in zip(size, values.shape[1::-1], strict=True)
    )
    return np.asarray(values[np.ix_(rows, columns)])
