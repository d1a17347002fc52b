"""Label maps as PNG, TIFF, NumPy and BSDS-style MATLAB files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from segshift._errors import InputError
from segshift._types import Array, Labels
from segshift.io._npy import write_array
from segshift.io._writing import replacing
from segshift.io.images._decoded import Tags
from segshift.io.images._labels import LabelFile
from segshift.io.results._pictures import write_grey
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
        write_grey(path, stored)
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
    """Return the first page's (height, width) label maps: several in a BSDS .mat file, else one."""
    return next(LabelFile(path, max_pixels).pages()).maps
