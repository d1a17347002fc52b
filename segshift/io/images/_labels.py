"""Reading label maps, and stacks of them, with the numbers that their makers gave them."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError
from segshift._types import Array, Mask
from segshift.io._files import JPEG_SIGNATURE, TIFF_SIGNATURES
from segshift.io._limits import require_within
from segshift.io._npy import NPY_SIGNATURE, array_header
from segshift.io.images._decoded import Axes, Picture, Reading, decoding
from segshift.io.images._read import read_image
from segshift.io.images._stacks import read_pages

VOID = 255  # in PASCAL VOC and DAVIS: a pixel of which the truth says nothing
# PASCAL VOC's, which DAVIS uses: a number's bits go to red, green and blue in turn, from the top.
_BITS = np.arange(256)[:, None, None] >> np.arange(9).reshape(3, 3) & 1
VOC_PALETTE = (_BITS << np.array([[7], [6], [5]])).sum(axis=1).astype(np.uint8)
_VOC_SIGNS = 4  # first colours, by which the two palettes are known
_MOST_CHANNELS = 4  # a longer last axis of an array is its width


class LabelPage(NamedTuple):
    maps: list[Array]  # (height, width). Only a .mat file has several
    void: Mask | None = None  # the labels are 0 there


class LabelFile:
    """A file of label maps. Opening an array or a TIFF reads its header alone.

    Attributes:
        axes: How many pages it has, and how they lie.
        size: The height and width of its first page.
    """

    def __init__(self, path: Path, max_pixels: int | None = None) -> None:
        self.path, self._reading = path, Reading(max_pixels=max_pixels, as_labels=True)
        self._only: LabelPage | None = None
        self._is_array = self._has_pages_as_bands = False
        with path.open("rb") as file:
            head = file.read(8)
        if head.startswith(JPEG_SIGNATURE):
            raise InputError("It is a JPEG, which cannot hold exact labels. Use a .png label map.")
        with decoding("file"):
            if head.startswith(NPY_SIGNATURE):
                self._open_array()
            elif head.startswith(TIFF_SIGNATURES):
                self._open_tiff()
            elif head.startswith(b"MATLAB"):
                self._hold(LabelPage([_checked(one) for one in _read_mat(path)]))
            else:
                first = read_image(path, self._reading._replace(page=1))
                self._hold(label_page(first))
                if first.pages > 1:
                    self.axes, self._only = Axes(first.pages), None

    def pages(self) -> Iterator[LabelPage]:
        if self._only is not None:
            yield self._only
        elif self._is_array:
            with decoding("file"):
                array = np.load(self.path, mmap_mode="r")
            for place in np.ndindex(array.shape[: _page_axes(array.shape)]):
                yield LabelPage([_checked(np.array(array[place]))])
        elif self._has_pages_as_bands:
            bands = tuple(range(1, self.axes.pages + 1))
            pixels = read_image(self.path, self._reading._replace(bands=bands)).pixels
            yield from (LabelPage([_checked(one)]) for one in np.moveaxis(pixels, 2, 0))
        else:
            yield from map(label_page, read_pages(self.path, self._reading))

    def _hold(self, page: LabelPage) -> None:
        self.axes, self.size, self._only = Axes(), page.maps[0].shape, page

    def _open_array(self) -> None:
        with self.path.open("rb") as file:
            shape, _, dtype, _ = array_header(file)
        outer = shape[: _page_axes(shape)]
        _require_labels(shape[len(outer) :], dtype)
        self.size, self._is_array = shape[len(outer) :][:2], True
        self.axes = Axes(math.prod(outer), "TZ" * len(outer[1:]), math.prod(outer[1:]))
        if not (pixels := self.axes.pages * math.prod(self.size)):
            raise InputError(f"It holds {dtype} of shape {shape}, not a label map.")
        sides = "x".join(map(str, [*self.size[::-1], *outer[::-1]]))
        require_within("max_pixels", self._reading.max_pixels, pixels, f"{sides} pixels")

    def _open_tiff(self) -> None:
        from segshift.io.images.tiff._image import read_tiff_layout  # tifffile is slow to import

        with self.path.open("rb") as file, decoding():
            self.axes, self.size, planes = read_tiff_layout(file)
        if planes > 1 and self.axes.pages == 1:
            self.axes, self._has_pages_as_bands = Axes(planes), True


def label_page(picture: Picture) -> LabelPage:
    """Turn an image that was read as labels into them. In colours, each one is a label."""
    if picture.palette is not None:
        return _by_palette(picture.pixels[..., 0], picture.palette)
    labels = picture.pixels
    if picture.mask is None:
        return LabelPage([_checked(labels)])
    # What is transparent is background, and so is no data that is marked by 0, as in our own maps.
    void = ~picture.mask & (labels != 0).any(axis=2)
    labels = np.where(picture.mask[..., None], labels, np.zeros((), labels.dtype))
    return LabelPage([_checked(labels)], void if picture.opacity is None and void.any() else None)


def _by_palette(indices: Array, palette: Array) -> LabelPage:
    """Return the indices, unless the palette shows that their order is a matter of chance."""
    counts = np.bincount(indices.ravel(), minlength=max(len(palette), VOID + 1))[: len(palette)]
    if len(palette) > VOID and np.array_equal(palette[:_VOC_SIGNS, :3], VOC_PALETTE[:_VOC_SIGNS]):
        if not counts[VOID] or counts[VOID - 1]:  # then they are simply that many
            return LabelPage([indices])
        return LabelPage([indices * (indices != VOID)], indices == VOID)
    used = np.flatnonzero(counts)
    colours = palette[used, :3] * (palette[used, 3:] > 0)
    if len(np.unique(colours, axis=0)) < len(used):
        return LabelPage([indices])
    if (colours == colours[:, :1]).all() and colours.max() == 255:  # a grey image, packed smaller
        return LabelPage([(palette[:, 0] * (palette[:, 3] > 0)).take(indices)])
    numbers = np.arange(len(palette), dtype=indices.dtype)
    for black in used[~colours.any(axis=1)]:
        if counts[black] > counts[0]:  # the background of a picture that was reduced to few colours
            numbers[[0, black]] = black, 0
    return LabelPage([numbers.take(indices)])


def _page_axes(shape: tuple[int, ...]) -> int:
    """Return how many of an array's axes count its pages: none, one, or time and depth."""
    has_channels = len(shape) > 2 and shape[-1] <= _MOST_CHANNELS
    return min(max(len(shape) - 2 - has_channels, 0), 2)


def _read_mat(path: Path) -> list[Array]:
    import scipy.io

    try:
        with path.open("rb") as file:
            content = scipy.io.loadmat(file)
    except NotImplementedError:
        raise InputError("It is a MATLAB 7.3 file. Save it again with the option -v7.") from None
    stored = {name: value for name, value in content.items() if name[0] != "_"}
    maps = []
    if "groundTruth" in stored:
        cells = (drawing["Segmentation"] for drawing in stored["groundTruth"].flat)
        maps = [cell.item() if cell.dtype == object else cell for cell in cells]
    elif "segs" in stored or len(stored) == 1:
        value = stored.get("segs", next(iter(stored.values())))
        maps = list(value.flat) if value.dtype == object else [value]
    if not maps:
        raise InputError("It has no `groundTruth`, no `segs` and no single matrix of labels.")
    return maps


def _require_labels(shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> None:
    if len(shape) not in (2, 3) or min(shape) <= 0 or dtype.kind not in "buif":
        raise InputError(f"It holds {dtype} of shape {shape}, not a label map.")
    if shape[2:] not in ((), (1,)) and (shape[2] != 3 or dtype not in (np.uint8, np.uint16)):
        raise InputError(f"It holds {shape[2]} channels of {dtype}, not a label map.")


def _checked(array: Array) -> Array:
    _require_labels(array.shape, array.dtype)
    if array.dtype.kind == "f" and not np.array_equal(array, np.floor(array)):
        raise InputError("It holds fractions or NaN, not labels.")
    if array.ndim == 2 or array.shape[2] == 1:
        return array.reshape(array.shape[:2])
    colours: Array = array.astype(np.int64) @ [1 << 32, 1 << 16, 1]
    return colours
