"""Read and write label maps: PNG, TIFF, NumPy, BSDS's MATLAB files and DAVIS's indexed masks.

Labels keep the numbers that their makers gave them.

A mask is read by its content:

- Indices, or grey numbers such as those of `cut --labels`: an object for each, up to 65535. Beside
  other values 255 is void, unless they lead up to it in even steps.
- White or one colour on black, with a soft edge; white on black as JPEG: one object, wherever it is
  more than half as bright as at most. Greys are a soft edge if they lie on slopes, and labels if on
  plateaus.
- A picture with transparency: one object: all that is more than half as opaque as at most.
- Up to 32 colours: an object for each but black.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError, blaming_truth
from segshift._types import Array, Labels, Mask
from segshift.io._decoding import Axes, ReadOptions, decoding
from segshift.io._files import JPEG_SIGNATURE, TIFF_SIGNATURES, replacing, require_within
from segshift.io._image_writer import (
    TIFF_SUFFIXES,
    Stack,
    is_signed,
    label_tags,
    write_grey,
    write_signed,
    write_stack,
    write_tiff,
)
from segshift.io._images import load_image, microscope_in, read_pages
from segshift.io._npy import NPY_SIGNATURE, array_header, write_array
from segshift.pixels._image import ImageData, PixelSize, Tags
from segshift.pixels._windows import Window

_VOID = 255  # in PASCAL VOC and DAVIS: a pixel of which the truth says nothing
# PASCAL VOC's, which DAVIS uses: a number's bits go to red, green and blue in turn, from the top.
_VOC_BITS = np.arange(256)[:, None, None] >> np.arange(9).reshape(3, 3) & 1
VOC_PALETTE = (_VOC_BITS << np.array([[7], [6], [5]])).sum(axis=1).astype(np.uint8)
_VOC_SIGNS = 4  # first colours, by which the two palettes are known
_MOST_CHANNELS = 4  # a longer last axis of an array is its width

LABEL_SUFFIXES = (".png", ".tif", ".tiff", ".npy", ".mat", ".zarr")
READABLE_LABEL_SUFFIXES = frozenset({*LABEL_SUFFIXES, ".bmp", ".gif", ".pgm", ".ppm"})
_MAT_TITLE = b"MATLAB 5.0 MAT-file".ljust(116)  # SciPy's has the time, so no two files are equal

_MOST_INDEXED = _VOID - 1
HIGHEST_ID = 2**16 - 1
_MOST_MASK_COLOURS = 32
_RGB_PACKING = 1 << 16, 1 << 8, 1
_HUE_TOLERANCE = 3  # of 255 levels, by which a soft edge may leave its mask's hue


class LabelPage(NamedTuple):
    maps: list[Array]  # (height, width). Only a .mat file has several
    void: Mask | None = None  # the labels are 0 there


class LabelFile:
    """A label file gives its maps page by page. Opening an array or a TIFF reads only its header.

    Attributes:
        axes: How many pages it has, and how they lie.
        size: The height and width of its first page.
    """

    size: tuple[int, ...]

    def __init__(self, path: Path, max_pixels: int | None = None) -> None:
        self.path, self._reading = path, ReadOptions(max_pixels=max_pixels, as_labels=True)
        self._only: LabelPage | None = None
        self._is_array = self._has_pages_as_bands = False
        if microscope := microscope_in(path, self._reading):
            self.axes, self.size = microscope.axes, microscope.scenes[0].shape[:2]
            return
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
                self._hold(LabelPage([checked_labels(one) for one in _read_mat(path)]))
            else:
                first = load_image(path, self._reading._replace(page=1))
                self._hold(label_page(first))
                if first.pages > 1:
                    self.axes, self._only = Axes(first.pages), None

    def pages(self) -> Iterator[LabelPage]:
        if self._only is not None:
            yield self._only
        elif self._is_array:
            with decoding("file"):
                array = np.load(self.path, mmap_mode="r")
            for index in np.ndindex(array.shape[: _page_axes(array.shape)]):
                yield LabelPage([checked_labels(np.array(array[index]))])
        elif self._has_pages_as_bands:
            bands = tuple(range(1, self.axes.pages + 1))
            pixels = load_image(self.path, self._reading._replace(bands=bands)).pixels
            yield from (LabelPage([checked_labels(one)]) for one in np.moveaxis(pixels, 2, 0))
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
        from segshift.io._tiff import read_tiff_layout  # tifffile is slow to import

        with self.path.open("rb") as file, decoding():
            self.axes, self.size, planes = read_tiff_layout(file)
        if planes > 1 and self.axes.pages == 1:
            self.axes, self._has_pages_as_bands = Axes(planes), True


def label_page(image: ImageData) -> LabelPage:
    """Return the labels of an image that was read `as_labels`. Each distinct colour is a label."""
    if image.palette is not None:
        return _by_palette(image.pixels[..., 0], image.palette)
    labels = image.pixels
    if image.mask is None:
        return LabelPage([checked_labels(labels)])
    # What is transparent is background, and so is no data that is marked by 0, as in our own maps.
    void = ~image.mask & (labels != 0).any(axis=2)
    labels = np.where(image.mask[..., None], labels, np.zeros((), labels.dtype))
    return LabelPage(
        [checked_labels(labels)], void if image.opacity is None and void.any() else None
    )


def _by_palette(indices: Array, palette: Array) -> LabelPage:
    """Return the indices, unless the palette shows that their order is a matter of chance."""
    counts = np.bincount(indices.ravel(), minlength=max(len(palette), _VOID + 1))[: len(palette)]
    if len(palette) > _VOID and np.array_equal(palette[:_VOC_SIGNS, :3], VOC_PALETTE[:_VOC_SIGNS]):
        if not counts[_VOID] or counts[_VOID - 1]:  # then they are simply that many
            return LabelPage([indices])
        return LabelPage([indices * (indices != _VOID)], indices == _VOID)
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
        cells = (annotation["Segmentation"] for annotation in stored["groundTruth"].flat)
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


def checked_labels(array: Array) -> Array:
    """Return the (height, width) labels that an array holds. Each distinct colour is a label."""
    _require_labels(array.shape, array.dtype)
    if array.dtype.kind == "f" and not np.array_equal(array, np.floor(array)):
        raise InputError("It holds fractions or NaN, not labels.")
    if array.ndim == 2 or array.shape[2] == 1:
        return array.reshape(array.shape[:2])
    colours: Array = array.astype(np.int64) @ [1 << 32, 1 << 16, 1]
    return colours


def write_labels(
    path: Path, labels: Array, georeferencing: Tags = (), pixel_size: PixelSize | None = None
) -> None:
    """Write 16 bits a label, or 32 if the labels need it and the format allows."""
    suffix, highest = path.suffix.lower(), int(labels.max())
    if suffix == ".npy":
        write_array(path, labels)
        return
    if suffix == ".zarr":
        write_label_stack(path, [labels], Stack((1, *labels.shape), pixel_size, Axes()), highest)
        return
    stored = labels.astype(stored_type(highest))
    if suffix in TIFF_SUFFIXES:
        write_tiff(path, stored, label_tags(georeferencing))
    elif suffix == ".mat":
        write_levels(path, [labels])
    elif stored.itemsize == 2:
        write_grey(path, stored)
    else:
        raise InputError(
            f"Its {highest} labels do not fit in a 16-bit PNG. Write them as .tif or .npy."
        )


def write_label_stack(
    path: Path, pages: Iterable[Array], stack: Stack, highest: int, georeferencing: Tags = ()
) -> None:
    if path.suffix.lower() == ".zarr":
        parts = (((page, Window.whole(one.shape)), one) for page, one in enumerate(pages))
        write_label_parts(path, parts, stack, highest)
    else:
        write_stack(path, pages, stack, stored_type(highest), label_tags(georeferencing))


def write_label_parts(
    path: Path, parts: Iterable[tuple[tuple[int, Window], Array]], stack: Stack, highest: int
) -> None:
    """Write OME-Zarr from windows, each with its page from 0."""
    from segshift.io._microscopes import library_for
    from segshift.io._zarr import write_zarr

    write_zarr(library_for("OME-Zarr", "zarr"), path, parts, stack, stored_type(highest))


def stored_type(highest: int) -> type[np.unsignedinteger]:
    return np.uint16 if highest < 2**16 else np.uint32


def write_levels(path: Path, levels: Sequence[Labels]) -> None:
    """Write several label maps of one image to a .mat file, as BSDS's `segs`."""
    import scipy.io

    cell = np.empty((1, len(levels)), object)
    for index, labels in enumerate(levels):
        cell[0, index] = labels.astype(stored_type(int(labels.max())))
    with replacing(path) as temporary, temporary.open("wb") as file:
        scipy.io.savemat(file, {"segs": cell}, do_compression=True)
        file.seek(0)
        file.write(_MAT_TITLE)


def read_label_maps(path: Path, max_pixels: int | None = None) -> list[Array]:
    """Return the first page's (height, width) label maps: several in a BSDS .mat file, else one."""
    return next(LabelFile(path, max_pixels).pages()).maps


def read_label_page(path: Path, max_pixels: int | None = None) -> LabelPage:
    """Return the labels of a single image, and refuse a stack."""
    file = LabelFile(path, max_pixels)
    if file.axes.pages > 1:
        raise InputError(f"It has {file.axes.pages} pages. Score a stack with segshift evaluate.")
    return next(file.pages())


def read_truth(path: Path, max_pixels: int | None, shape: tuple[int, ...]) -> LabelPage:
    """Return `read_label_page` of an image's ground truth. An error reads as one of the image."""
    with blaming_truth(path):
        truth = read_label_page(path, max_pixels)
    if truth.void is not None and truth.void.all():
        raise InputError(f"Every pixel of its ground truth {path} is void.")
    for one in truth.maps:
        require_alike(shape[:2], one.shape, path)
    return truth


def require_alike(shape: tuple[int, ...], true_shape: tuple[int, ...], true: Path) -> None:
    if shape != true_shape:
        ours, theirs = ("x".join(map(str, one[::-1])) for one in (shape, true_shape))
        raise InputError(f"It is {ours} pixels, but {true} is {theirs}.")


def write_mask(path: Path, labels: Array, highest: int = _MOST_INDEXED) -> None:
    """Write an indexed PNG as in DAVIS, or 16-bit grey if the run's `highest` id needs that."""
    from PIL import Image

    if highest > _MOST_INDEXED:
        image = Image.fromarray(labels.astype(np.uint16))
    else:
        image = Image.fromarray(labels.astype(np.uint8))
        image.putpalette(VOC_PALETTE.tobytes())
    write_signed(path, image, compress_level=3)


def read_object_ids(path: Path, max_pixels: int | None = None) -> Array:
    """Return each pixel's object id, 0 for background. Void is object 1 if there is no other."""
    (labels,), void = read_mask_with_void(path, max_pixels)
    return labels if void is None or labels.any() else void.view(np.uint8)


def read_mask_with_void(path: Path, max_pixels: int | None = None) -> LabelPage:
    """Return a mask's ids and void. White on black is object 1, as is a cut-out's visible part."""
    image = load_image(path, ReadOptions(max_pixels=max_pixels, as_labels=True))
    if image.palette is None and image.opacity is not None and image.opacity.min() == 0:
        return _one_object(image.opacity)
    if image.palette is None and (image.pixels != image.pixels[..., :1]).any():
        return _in_colours(image.pixels if image.mask is None else _visible_pixels(image))
    if image.palette is not None:
        (values,), void = label_page(image)
        if void is not None:
            return LabelPage([values], void)
    else:
        values = _visible_pixels(image)[..., 0]
    if is_signed(path):
        return LabelPage([values])
    is_fraction = values.dtype.kind == "f" and values.max() <= 1
    if is_fraction or (values.max() > 127 and (_is_jpeg(path) or _is_soft(values))):
        return _one_object(values)
    return _numbered(values)


def _visible_pixels(image: ImageData) -> Array:
    """Return the pixels, with 0 for those that have no data."""
    pixels = np.nan_to_num(image.pixels)
    return pixels if image.mask is None else pixels * image.mask[..., None]


def _one_object(coverage: Array) -> LabelPage:
    return LabelPage([np.asarray(coverage > coverage.max() / 2, np.uint8)])


def _is_jpeg(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(JPEG_SIGNATURE)) == JPEG_SIGNATURE


def _is_soft(values: Array) -> bool:
    """Tell a soft edge from many labels: its greys lie on slopes, and theirs on plateaus."""
    is_between = (values > values.min()) & (values < values.max())
    if not is_between.any():
        return False
    from scipy.ndimage import maximum_filter, minimum_filter

    is_on_slope = (minimum_filter(values, 3) < values) & (values < maximum_filter(values, 3))
    levels = np.unique(values[is_between], return_inverse=True)[1]
    shares = np.bincount(levels, is_on_slope[is_between]) / np.bincount(levels)
    return bool(np.median(shares) > 0.5)


def _in_colours(pixels: Array) -> LabelPage:
    """Number colours by VOC's palette if all are in it, and else in order. Black is background."""
    if pixels.shape[2] != 3 or pixels.dtype != np.uint8:
        raise InputError(f"It holds {pixels.shape[2]} channels of {pixels.dtype}, not a mask.")
    colours, indices = np.unique(pixels @ np.array(_RGB_PACKING), return_inverse=True)
    known = (VOC_PALETTE @ np.array(_RGB_PACKING)).tolist()
    if set(colours.tolist()) <= set(known):
        return _numbered(np.array([known.index(one) for one in colours], np.uint8)[indices])
    rgb = colours[:, None] // _RGB_PACKING % 256
    light = rgb.max(axis=1, keepdims=True)
    is_one_hue = np.abs(rgb - light / light.max() * rgb[light.argmax()]).max() <= _HUE_TOLERANCE
    if is_one_hue and _is_soft(pixels.max(axis=2)):
        return _one_object(pixels.max(axis=2))
    if len(colours) > _MOST_MASK_COLOURS:
        raise InputError(f"It has {len(colours)} colours, so it is a picture, not a mask.")
    return LabelPage([np.asarray(indices + (colours[0] > 0), np.uint8)])


def _numbered(values: Array) -> LabelPage:
    levels = np.unique(values[values != 0])
    if len(levels) == 1 and levels[0] >= _VOID:
        return _one_object(values)
    if levels.min(initial=0) < 0 or levels.max(initial=0) > HIGHEST_ID or (levels % 1).any():
        raise InputError(f"A mask holds whole numbers from 0 to {HIGHEST_ID}. This has others.")
    labels = values.astype(np.uint16 if levels.max(initial=0) > _VOID else np.uint8)
    # White is the last of the labels if they lead up to it in even steps, as 85, 170 and 255 do.
    if levels.max(initial=0) != _VOID or np.ptp(np.diff(levels.astype(int), prepend=0)) <= 1:
        return LabelPage([labels])
    return LabelPage([labels * (labels != _VOID)], labels == _VOID)
