"""The formats of box files, and the folders in which data sets keep their true boxes."""

import re
from pathlib import Path

BOX_SUFFIXES = (".csv", ".txt")
FIRST_PIXELS = {"csv": 0, "otb": 1, "vot": 0, "mot": 1}
BOX_FORMATS = tuple(FIRST_PIXELS)
ONE_TARGET_FORMATS = "otb", "vot"  # row n is frame n
TRUTH_STEM = re.compile(r"groundtruth(_rect)?(\.\d+)?", re.IGNORECASE)


def truth_files(folder: Path) -> list[Path]:
    """Those of an OTB, VOT, GOT-10k or LaSOT sequence: one for each target."""
    if not folder.is_dir():
        return []
    return sorted(folder.glob("groundtruth_rect*.txt")) or [*folder.glob("groundtruth.txt")]


def format_by_name(path: Path) -> str | None:
    """Of a data set's rectangles, which look alike whichever pixel they count from."""
    name = path.stem.casefold()
    if name == "groundtruth":  # LaSOT follows OTB, with its frames in img/
        return "otb" if path.with_name("img").is_dir() else "vot"
    return "otb" if name.startswith("groundtruth_rect") else None
