"""Label maps as PNG, TIFF, NumPy and BSDS-style MATLAB files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from segshift._errors import InputError
from segshift._types import Array, Labels
from segshift.io._npy import array_header, write_array
from segshift.io._writing import replacing
from segshift.io.images._decoded import Reading, Tags, decoding
from segshift.io.images._read import read_image
from segshift.io.results._pictures import write_encoded
from segshift.io.results._tiff_writer import TIFF_SUFFIXES, label_tags, write_tiff

LABEL_SUFFIXES = (".png", ".tif", ".tiff", ".npy", ".mat")
READABLE_LABEL_SUFFIXES = frozenset({*LABEL_SUFFIXES, ".bmp", ".gif", ".pgm", ".ppm"})
_MAT_TITLE = b"MATLAB 5.0 MAT-file".ljust(116)  # SciPy's has the time, so no two files are equal


def write_labels(path: Path, labels: Labels, georeferencing: Tags = ()) -> None:
    """Write 16 bits a label, or 32 if the labels need it and the format allows."""
    suffix, highest = path.suffix.lower(), int(labels.max())
    if suffix == ".npy":
        write_array(path, labels)
        return
    stored = labels.astype(stored_type(highest))
    if suffix in TIFF_SUFFIXES:
        write_tiff(path, stored, label_tags(georeferencing))
    elif suffix == ".mat":
        write_levels(path, [labels])
    elif stored.itemsize == 2:
        write_encoded(path, stored)
    else:
        raise InputError(
            f"Its {highest} labels do not fit in a 16-bit PNG. Write them as .tif or .npy."
        )


def stored_type(highest: int) -> type[np.unsignedinteger]:
    return np.uint16 if highest < 2**16 else np.uint32


def write_levels(path: Path, levels: Sequence[Labels]) -> None:
    """Several label maps of one image, in a .mat file."""
    import scipy.io

    cell = np.empty((1, len(levels)), object)
    for place, labels in enumerate(levels):
        cell[0, place] = labels.astype(stored_type(int(labels.max())))
    with replacing(path) as temporary, temporary.open("wb") as file:
        scipy.io.savemat(file, {"segs": cell}, do_compression=True)
        file.seek(0)
        file.write(_MAT_TITLE)


def read_label_maps(path: Path, max_pixels: int | None = None) -> list[Array]:
    """The file's (height, width) label maps: several in a BSDS .mat file, else one."""
    reading = Reading(max_pixels=max_pixels)
    with path.open("rb") as file:
        head = file.read(8)
    if head.startswith(b"\xff\xd8\xff"):
        raise InputError("It is a JPEG, which cannot hold exact labels. Use a .png label map.")
    if not head.startswith((b"MATLAB", b"\x93NUMPY")):
        return [_as_label_map(read_image(path, reading).pixels)]
    with decoding("file"):
        arrays = _read_mat(path) if head.startswith(b"MATLAB") else [_read_npy(path, reading)]
    if not arrays:
        raise InputError("It has no `groundTruth`, no `segs` and no single matrix of labels.")
    return [_as_label_map(array) for array in arrays]


def _read_npy(path: Path, reading: Reading) -> Array:
    with path.open("rb") as file:
        height, width, *_ = *array_header(file).shape, 1, 1
        reading.require_size(width, height)
        return np.asarray(np.load(file))


def _read_mat(path: Path) -> list[Array]:
    import scipy.io

    try:
        with path.open("rb") as file:
            content = scipy.io.loadmat(file)
    except NotImplementedError:
        raise InputError("It is a MATLAB 7.3 file. Save it again with the option -v7.") from None
    stored = {name: value for name, value in content.items() if name[0] != "_"}
    if "groundTruth" in stored:
        drawings = stored["groundTruth"].flat
        cells = (drawing["Segmentation"] for drawing in drawings)
        return [cell.item() if cell.dtype == object else cell for cell in cells]
    if "segs" in stored:
        stored = {"segs": stored["segs"]}
    if len(stored) != 1:
        return []
    (value,) = stored.values()
    return list(value.flat) if value.dtype == object else [value]


def _as_label_map(array: Array) -> Array:
    """In a colour picture, each distinct colour is a label."""
    if array.ndim not in (2, 3) or array.size == 0 or array.dtype.kind not in "buif":
        raise InputError(f"It holds {array.dtype} of shape {array.shape}, not a label map.")
    if array.dtype.kind == "f" and not np.array_equal(array, np.floor(array)):
        raise InputError("It holds fractions or NaN, not labels.")
    if array.ndim == 2 or array.shape[2] == 1:
        return array.reshape(array.shape[:2])
    if array.shape[2] != 3 or array.dtype not in (np.uint8, np.uint16):
        raise InputError(f"It holds {array.shape[2]} channels of {array.dtype}, not a label map.")
    colours: Array = array.astype(np.int64) @ [1 << 32, 1 << 16, 1]
    return colours
