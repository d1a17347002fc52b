"""All image decoders share these options and steps: bands, alpha, no data and orientation."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from segshift._errors import InputError
from segshift._options import require_whole
from segshift._types import Array, Mask
from segshift.io._files import require_within
from segshift.io._units import Scale, parse_scale
from segshift.pixels._image import BandChoice, ImageData, has_data
from segshift.pixels._ranges import white_level

ORIENTATION_TAG = 274
TRANSPOSED = 5, 6, 7, 8  # the orientations that exchange rows and columns
PROFILE_TAG = 34675
NODATA_TAG = 42113
MOST_IMPLIED_BANDS = 32  # a shorter axis of a bare array is taken for its bands
NUMBERING = {"numbering": "page"}  # in a TIFF's description, if labels start again on each page
_PLAIN_BANDS = 4
_RARELY_OPAQUE = 0.05  # of the pixels that can be seen
# How decoders say that they lack something. An unknown marker in a JPEG is damage.
_UNSUPPORTED_MESSAGE = re.compile(
    r"unsupported(?! marker)|not supported|no decoding plugin", re.IGNORECASE
)


class Alpha(NamedTuple):
    band: int  # from 0
    is_premultiplied: bool = False


class ReadOptions(NamedTuple):
    """These options say how to read an image. They are named like their flags."""

    page: int | None = None  # from 1
    max_pixels: int | None = None
    bands: tuple[int, ...] | None = None  # from 1
    nodata: float | None = None
    scene: int | None = None  # from 1; pages then count within it
    as_labels: bool = False  # no flag: it asks for the stored numbers, whatever they stand for
    scale: Scale | None = None  # `pixel_size`, which overrides the file's

    @classmethod
    def checked(
        cls,
        page: int | None,
        max_pixels: int | None,
        bands: Sequence[int] | None,
        nodata: float | None,
        scene: int | None = None,
    ) -> "ReadOptions":
        for name, value in ("page", page), ("max_pixels", max_pixels), ("scene", scene):
            if value is not None:
                require_whole(name, value, least=1)
        return cls(page, max_pixels, *BandChoice.checked(bands, nodata), scene)

    @property
    def options(self) -> dict[str, object]:
        return {name: value for name, value in self._asdict().items() if name != "as_labels"}

    def with_pixel_size(self, text: str | None) -> "ReadOptions":
        return self if text is None else self._replace(scale=parse_scale(text))

    def scaled(self, image: ImageData) -> ImageData:
        return replace(image, pixel_size=self.scale.size) if self.scale else image

    def require_scene(self, scenes: int = 1) -> None:
        if self.scene is not None and self.scene > scenes:
            raise InputError(f"It has no scene {self.scene}; the last is {scenes}.")

    def page_among(self, pages: int, default: int = 1, hint: str = "") -> int:
        """Return the number of the wanted page, from 1, in a file of one scene."""
        self.require_scene()
        if self.page is not None and self.page > pages:
            raise InputError(f"It has no page {self.page}; the last is {pages}.{hint}")
        return self.page or default

    def require_size(self, width: int, height: int, bands: int = 1) -> None:
        times = counted_times(bands)
        size = f"{width}x{height} pixels" + f" that count {times} times for their bands" * (
            times > 1
        )
        require_within("max_pixels", self.max_pixels, width * height * times, size)

    def to_image(
        self, samples: Array, alpha: Alpha | None = None, tagged_nodata: float | None = None
    ) -> ImageData:
        """Return an image of the chosen bands of (height, width, bands) samples, with its mask."""
        used = BandChoice(self.bands).indices(samples.shape[2])
        if alpha is None or (self.bands and alpha.band in used):  # chosen, it counts as data
            opacity = None
        else:
            opacity, samples = samples[..., alpha.band], _without_band(samples, alpha.band)
            used = [index - (index > alpha.band) for index in used if index != alpha.band]
        image = ImageData(samples.take(used, axis=2) if self.bands else samples)
        for nodata in {self.nodata, tagged_nodata} - {None}:
            image = within(image, has_data(samples, cast(float, nodata), used))
        if alpha is None or opacity is None:
            return image
        if alpha.is_premultiplied:
            image = replace(image, pixels=_unpremultiplied(image.pixels, opacity))
        if not self.bands and _looks_like_data(opacity):
            every = ",".join(map(str, range(1, samples.shape[2] + 2)))
            image = with_notes(
                image,
                f"marks band {alpha.band + 1} as alpha, but hardly a pixel is opaque. If that band "
                f"is data, give `bands` {every}.",
            )
        return replace(within(image, opacity > 0), opacity=_in_eight_bits(opacity, samples))


def _in_eight_bits(opacity: Array, samples: Array) -> Array:
    if opacity.dtype == np.uint8 or not opacity.size:
        return opacity.astype(np.uint8, copy=False)
    opacity = np.nan_to_num(opacity)
    # Ten or twelve bits come in sixteen, and then the colours stay as low as the opacity.
    highest = opacity.max() if opacity.dtype.kind == "f" else max(opacity.max(), samples.max())
    scaled = opacity * np.float32(255 / white_level(opacity.dtype, float(highest)))
    return np.asarray(scaled.round().clip(0, 255), np.uint8)


def _without_band(samples: Array, band: int) -> Array:
    return samples[..., :-1] if band == samples.shape[2] - 1 else np.delete(samples, band, 2)


def _unpremultiplied(pixels: Array, opacity: Array) -> Array:
    """Return the colours as they were before they were multiplied by their opacity."""
    opaque = 1 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max
    colours = pixels * (np.float32(opaque) / np.where(opacity > 0, opacity, 1))[..., None]
    is_float = pixels.dtype.kind == "f"
    return np.asarray(colours if is_float else np.minimum(colours.round(), opaque), pixels.dtype)


def _looks_like_data(opacity: Array) -> bool:
    thumbnail = opacity[:: len(opacity) // 256 + 1, :: opacity.shape[1] // 256 + 1]
    visible = thumbnail[thumbnail > 0]
    if visible.size == 0 or visible.min() == visible.max():
        return False
    return bool(
        np.mean(visible >= 0.99 * white_level(visible.dtype, float(visible.max()))) < _RARELY_OPAQUE
    )


def to_eight_bits(values: Array, bits: int) -> Array:
    """Return values of 2 to 7 bits scaled to 8 as in PNG, and others as they are."""
    if not 1 < bits < 8 or values.dtype != np.uint8:
        return values
    return np.linspace(0, 255, 2**bits).round().astype(np.uint8).take(values, mode="clip")


def counted_times(bands: int) -> int:
    """Return how many ordinary pixels one with this many bands counts as, for `max_pixels`."""
    return -(-bands // _PLAIN_BANDS)


class Axes(NamedTuple):
    """A file's axes say how its pages lie: they run through depth, then time, then scenes."""

    pages: int = 1
    names: str = ""  # "T", "Z" or "TZ"; empty if it does not tell
    depth: int = 1  # the pages at each time
    scenes: int = 1
    step: float | None = None  # between slices, in the unit of the pixels' size
    timing: Mapping[str, object] = {}  # between times, under ImageJ's keys
    is_numbered_by_page: bool = False  # for labels: whether they start again on each page
    unit: str = ""  # of the step


def with_notes(image: ImageData, *notes: str) -> ImageData:
    """Return the image with more notes."""
    return replace(image, notes=(*image.notes, *notes))


def as_page(image: ImageData, page: int, pages: int, reading: ReadOptions) -> ImageData:
    """Return the image as one page of several, with a note if the user did not choose it."""
    image = replace(image, page=page, pages=pages)
    if pages == 1 or reading.page is not None:
        return image
    return with_notes(
        image, f"has {pages} pages or frames; page {page} is used. Choose with `page`."
    )


def within(image: ImageData, mask: Mask | None) -> ImageData:
    """Return the image with only those pixels that both its own mask and this one allow."""
    if mask is None:
        return image
    return replace(image, mask=mask if image.mask is None else mask & image.mask)


def turned_upright(image: ImageData, orientation: object) -> ImageData:
    """Return the image with an EXIF orientation undone."""
    mask, opacity = (
        None if one is None else upright(one, orientation) for one in (image.mask, image.opacity)
    )
    pixels = upright(image.pixels, orientation)
    return replace(image, pixels=pixels, mask=mask, opacity=opacity, orientation=orientation)


def partial_opacity(image: ImageData) -> Array | None:
    """Return the image's opacity if it says more than the mask does, and else None."""
    if image.opacity is None or not ((image.opacity > 0) & (image.opacity < 255)).any():
        return None
    return image.opacity


def upright(pixels: Array, orientation: object) -> Array:
    """Return a view of the pixels with an EXIF orientation undone."""
    if orientation in TRANSPOSED:
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return pixels


def not_supported(feature: str) -> InputError:
    return InputError(f"It uses {feature}, which is not supported. Save it in another way.")


@contextmanager
def decoding(noun: str = "image") -> Iterator[None]:
    """Turn whatever a decoder raises for a damaged or unsupported file into an InputError."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, NotImplementedError | ImportError) or _UNSUPPORTED_MESSAGE.search(
            str(error)
        ):
            raise not_supported(f"a feature that the decoder lacks ({error})") from error
        raise InputError(f"The {noun} is damaged or cut short ({error}).") from error
