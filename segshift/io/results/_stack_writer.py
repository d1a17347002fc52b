"""Writing a stack that comes a page at a time."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from segshift._types import Array
from segshift.io._npy import write_header
from segshift.io._writing import replacing
from segshift.io.images._decoded import NUMBERING, Axes, Tags
from segshift.pixels._image import PixelSize

_UNIT_NAMES = {"in": "inch"}  # as ImageJ has them


class Stack(NamedTuple):
    shape: tuple[int, ...]  # pages, height and width
    pixel_size: PixelSize | None
    axes: Axes


def write_stack(
    path: Path, pages: Iterable[Array], stack: Stack, dtype: type[np.generic], tags: Tags
) -> None:
    """As .npy or ImageJ's TIFF. Pages of 8 bits are RGB, and others labels."""
    shape = *stack.shape, *[3] * (dtype == np.uint8)
    with replacing(path) as temporary:
        if path.suffix.lower() != ".npy":
            _write_tiff(temporary, (one.astype(dtype) for one in pages), shape, dtype, stack, tags)
            return
        with temporary.open("wb") as file:
            write_header(file, shape, np.int32)
            for page in pages:
                file.write(np.ascontiguousarray(page, np.int32).data)


def _write_tiff(
    path: Path,
    pages: Iterator[Array],
    shape: tuple[int, ...],
    dtype: type[np.generic],
    stack: Stack,
    tags: Tags,
) -> None:
    import tifffile

    axes, resolution = stack.axes, None
    # ImageJ has no axis for scenes, and none for times with unequal numbers of slices.
    is_regular = axes.scenes == 1 and shape[0] % axes.depth == 0
    names = (axes.names if is_regular else axes.names[:1]) or "Z"
    about: dict[str, Any] = {"axes": names + "YXS"[: len(shape) - 1]}
    about |= NUMBERING if axes.is_numbered_by_page else {}
    if "T" in names and is_regular:
        about |= {key: _escaped(value) for key, value in axes.timing.items()}
    if stack.pixel_size is not None:
        width, height, unit = stack.pixel_size
        resolution, about["unit"] = (1 / width, 1 / height), _UNIT_NAMES.get(unit, unit)
    if axes.step is not None and "Z" in names:
        about["spacing"] = axes.step
    tifffile.imwrite(
        path,
        pages,
        shape=(shape[0] // axes.depth, axes.depth, *shape[1:]) if names == "TZ" else shape,
        dtype=dtype,
        imagej=dtype != np.uint32,  # its own format lacks them, but it opens plain pages
        metadata=about,
        resolution=resolution,
        resolutionunit="NONE",
        photometric="rgb" if len(shape) == 4 else "minisblack",
        compression="zlib",
        extratags=tags,
    )


def _escaped(value: object) -> object:
    """A TIFF's text is ASCII, so ImageJ spells the µ of a unit as Java does."""
    if not isinstance(value, str):
        return value
    return "".join(one if one.isascii() else f"\\u{ord(one):04X}" for one in value)
