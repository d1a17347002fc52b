"""Label maps as PNG, TIFF, NumPy and BSDS-style MATLAB files."""

from pathlib import Path

import numpy as np

from segshift._errors import InputError
from segshift._types import Array, Labels
from segshift.io._files import replacing
from segshift.io._images import read_image
from segshift.io._pictures import write_encoded

LABEL_SUFFIXES = (".png", ".tif", ".tiff", ".npy", ".mat")
READABLE_LABEL_SUFFIXES = frozenset({*LABEL_SUFFIXES, ".bmp", ".gif", ".pgm", ".ppm"})


def write_labels(path: Path, labels: Labels) -> None:
    """Write 16 bits a label, or 32 if the labels need it and the format allows."""
    suffix, highest = path.suffix.lower(), int(labels.max())
    stored = labels.astype(np.uint16 if highest < 2**16 else np.uint32)
    if suffix == ".png":
        if highest >= 2**16:
            raise InputError(
                f"Its {highest} labels do not fit in a 16-bit PNG. Write them as .tif or .npy."
            )
        write_encoded(path, stored)
        return
    with replacing(path) as temporary, temporary.open("wb") as file:
        if suffix == ".npy":
            np.save(file, labels)
        elif suffix == ".mat":
            import scipy.io

            cell = np.empty((1, 1), object)
            cell[0, 0] = stored
            scipy.io.savemat(file, {"segs": cell}, do_compression=True)
        else:
            import tifffile

            tifffile.imwrite(file, stored, photometric="minisblack", compression="zlib")


def read_label_maps(path: Path) -> list[Array]:
    """The file's (height, width) label maps: several in a BSDS .mat file, else one."""
    with path.open("rb") as file:
        head = file.read(8)
    if head.startswith(b"\xff\xd8\xff"):
        raise InputError("It is a JPEG, which cannot hold exact labels. Use a .png label map.")
    if not head.startswith((b"MATLAB", b"\x93NUMPY")):
        return [_as_label_map(read_image(path).pixels)]
    try:
        arrays = _read_mat(path) if head.startswith(b"MATLAB") else [np.load(path)]
    except NotImplementedError:
        raise InputError("It is a MATLAB 7.3 file. Save it again with the option -v7.") from None
    except Exception as error:  # each parser has exceptions of its own
        raise InputError(f"The file is damaged or cut short ({error}).") from error
    if not arrays:
        raise InputError("It has no `groundTruth`, no `segs` and no single matrix of labels.")
    return [_as_label_map(array) for array in arrays]


def _read_mat(path: Path) -> list[Array]:
    import scipy.io

    with path.open("rb") as file:
        stored = {name: value for name, value in scipy.io.loadmat(file).items() if name[0] != "_"}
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
