"""Label maps as PNG, TIFF, NumPy and BSDS-style MATLAB files."""

from pathlib import Path

import numpy as np

from segshift._errors import InputError
from segshift._types import Labels
from segshift.io._files import replacing
from segshift.io._pictures import write_encoded

LABEL_SUFFIXES = (".png", ".tif", ".tiff", ".npy", ".mat")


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
