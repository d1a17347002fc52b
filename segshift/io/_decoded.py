"""What every image decoder is asked, and what it returns."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from segshift._errors import InputError
from segshift._limits import require_within
from segshift._types import Array, Mask

ORIENTATION_TAG = 274
NODATA_TAG = 42113
MOST_IMPLIED_BANDS = 32  # a shorter axis of a bare array is taken for its bands
_PLAIN_BANDS = 4

Tags = tuple[tuple[Any, ...], ...]  # of a TIFF, as tifffile writes them


class Reading(NamedTuple):
    """The options are named like their flags."""

    page: int | None = None  # from 1
    max_pixels: int | None = None

    def page_among(self, pages: int, default: int = 1) -> int:
        if self.page is not None and self.page > pages:
            raise InputError(f"It has no page {self.page}; the last is {pages}.")
        return self.page or default

    def require_size(self, width: int, height: int, bands: int = 1) -> None:
        times = counted_times(bands)
        size = f"{width}x{height} pixels" + f" that count {times} times for their bands" * (
            times > 1
        )
        require_within("max_pixels", self.max_pixels, width * height * times, size)


def counted_times(bands: int) -> int:
    """How many ordinary pixels one with these bands counts as."""
    return -(-bands // _PLAIN_BANDS)


class Picture(NamedTuple):
    pixels: Array  # (height, width, channels)
    mask: Mask | None = None  # False where transparent or marked as no data
    page: int = 1
    pages: int = 1
    georeferencing: Tags = ()

    def within(self, mask: Mask | None) -> "Picture":
        """With only those pixels that both masks allow."""
        if mask is None:
            return self
        return self._replace(mask=mask if self.mask is None else mask & self.mask)

    def upright(self, orientation: object) -> "Picture":
        mask = None if self.mask is None else upright(self.mask, orientation)
        return self._replace(pixels=upright(self.pixels, orientation), mask=mask)


def upright(pixels: Array, orientation: object) -> Array:
    """Undo an EXIF orientation."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return pixels


@contextmanager
def decoding(subject: str = "image") -> Iterator[None]:
    """Each decoder has exceptions of its own for a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"The {subject} is damaged or cut short ({error}).") from error
