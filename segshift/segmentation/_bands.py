"""The bands of rows in which an image is worked."""

from segshift._threads import spans

_BAND_VALUES = 3 << 18


def bands(shape: tuple[int, ...]) -> list[slice]:
    """The rows of each band of a (height, width, channels) image."""
    height, width, channels = shape
    return spans(height, max(1, _BAND_VALUES // (width * max(channels, 3))))
