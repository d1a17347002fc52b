"""Masks as DAVIS keeps them: indexed PNG, in which 0 is the background and a value an object."""

from pathlib import Path

import numpy as np
from PIL import Image

from segshift._errors import InputError
from segshift._types import Array
from segshift.io._writing import replacing
from segshift.io.images._decoded import Reading, decoding
from segshift.io.images._photographs import open_photograph
from segshift.io.images._read import read_image

MOST_OBJECTS = 254
_UNDECIDED = 255  # beside other values, in DAVIS and PASCAL VOC
_MOST_GREYS = 32  # with more, and some bright, it is a soft or a compressed black and white mask
# PASCAL VOC's, which DAVIS uses: a number's bits go to red, green and blue in turn, from the top.
_BITS = np.arange(256)[:, None, None] >> np.arange(9).reshape(3, 3) & 1
_PALETTE = (_BITS << np.array([[7], [6], [5]])).sum(axis=1).astype(np.uint8)
_PACKING = 1 << 16, 1 << 8, 1


def write_mask(path: Path, labels: Array) -> None:
    image = Image.fromarray(labels.astype(np.uint8))
    image.putpalette(_PALETTE.tobytes())
    with replacing(path) as temporary:
        image.save(temporary, "PNG", compress_level=3)


def read_mask(path: Path, max_pixels: int | None = None) -> Array:
    """8-bit labels. White on black is the object 1, and so is the visible part of a cut-out."""
    reading = Reading(max_pixels=max_pixels)
    if (indices := _palette_indices(path, reading)) is not None:
        return _checked(indices)
    picture = read_image(path, reading)
    if picture.mask is not None and not picture.mask.all():
        return picture.mask.astype(np.uint8)
    values = picture.pixels
    if (values != values[..., :1]).any():
        return _checked(_numbered_colours(values))
    values = values[..., 0]
    levels = np.unique(values)
    is_soft = levels[-1] > 127 and (len(levels) > _MOST_GREYS or _is_jpeg(path))
    if is_soft or (values.dtype.kind == "f" and levels[-1] <= 1):
        return np.asarray(values > levels[-1] / 2, np.uint8)
    return _checked(values)


def _palette_indices(path: Path, reading: Reading) -> Array | None:
    """Of an indexed PNG, unless it is grey, which says more than the order of its palette."""
    with path.open("rb") as file:
        head = file.read(26)
        if not head.startswith(b"\x89PNG") or head[25:] != b"\3":
            return None
        file.seek(0)
        with decoding(), open_photograph(file) as image:
            reading.require_size(*image.size)
            indices, palette = np.array(image), np.reshape(image.getpalette() or [], (-1, 3))
    used = palette[np.bincount(indices.ravel(), minlength=len(palette))[: len(palette)] > 0]
    is_grey = (used == used[:, :1]).all() and (used == 255).any()
    return None if is_grey else indices


def _is_jpeg(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(3) == b"\xff\xd8\xff"


def _numbered_colours(pixels: Array) -> Array:
    """By the palette if they are all in it, and else in order. Black is the background."""
    if pixels.shape[2] != 3 or pixels.dtype != np.uint8:
        raise InputError(f"It holds {pixels.shape[2]} channels of {pixels.dtype}, not a mask.")
    colours, places = np.unique(pixels @ np.array(_PACKING), return_inverse=True)
    known = (_PALETTE @ np.array(_PACKING)).tolist()
    if set(colours.tolist()) <= set(known):
        return np.array([known.index(one) for one in colours])[places]
    if len(colours) > _MOST_GREYS:
        raise InputError(f"It has {len(colours)} colours, so it is a picture, not a mask.")
    return np.asarray(places + (colours[0] > 0))


def _checked(values: Array) -> Array:
    is_object = values != 0
    highest = values.max()
    if highest >= _UNDECIDED and (values[is_object] == highest).all():
        return np.asarray(is_object, np.uint8)
    labels = values.astype(np.uint8)
    if (labels != values).any():
        raise InputError(f"A mask holds whole numbers from 0 to {MOST_OBJECTS}. This has others.")
    labels[labels == _UNDECIDED] = 0
    return labels
