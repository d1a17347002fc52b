"""Finding the images among a job's inputs, and the names that their results go by."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePath

from segshift.io._files import images_in, name_of
from segshift.jobs._listener import Subject


def expanded(inputs: Iterable[Path]) -> list[Path]:
    """Replace a pattern such as `*.jpg` by its matches, as the shells of Windows do not."""
    found = []
    for given in inputs:
        is_pattern = re.search(r"[*?]", str(given)) and not os.path.lexists(given)
        pattern = str(given).replace("[", "[[]")  # there, brackets are only part of a name
        found += sorted(map(Path, glob.glob(pattern) if is_pattern else [])) or [given]  # noqa: PTH207
    return found


def stem_of(path: Subject) -> str:
    """The part of an input's name that its results are named after."""
    if not isinstance(path, Path):
        return path.stem
    return path.resolve().name if path.is_dir() else name_of(path).stem


def relative_names(inputs: Sequence[Path], images: Iterable[Path]) -> list[Path]:
    """The images' paths from the inputs' common folder."""
    folders = [_absolute(given if given.is_dir() else given.parent) for given in inputs]
    return [*map(Path, below_common(folders, (_absolute(name_of(one)) for one in images)))]


def find_images(inputs: Sequence[Path], output_folders: Iterable[Path]) -> dict[Path, Path]:
    """Each image, with a name for its results: its path from the inputs' common folder.

    The name has no suffix, unless it is needed to keep `a.jpg` and `a.png` apart.
    """
    outputs = [_absolute(folder) for folder in output_folders]
    images: dict[Path, Path] = {}
    for given in inputs:
        found = [given]
        if given.is_dir():
            # Earlier results inside the input folder are not inputs.
            nested = [folder for folder in outputs if _absolute(given) in folder.parents]
            found = images_in(given, recursive=True)
            found = [one for one in found if not any(map(_absolute(one).is_relative_to, nested))]
        images |= {_absolute(one): one for one in found or [given]}

    names = dict(zip(images.values(), relative_names(inputs, images.values()), strict=True))
    short = {given: name.parent / name.stem for given, name in names.items()}
    uses = Counter(str(name).casefold() for name in {*names.values()} - {*short.values()})
    uses.update(str(name).casefold() for name in short.values())
    return {
        one: short[one] if uses[str(short[one]).casefold()] == 1 else names[one] for one in names
    }


def below_common(folders: Sequence[PurePath], paths: Iterable[PurePath]) -> list[PurePath]:
    """Absolute paths from the folders' common one. Across drives, they begin with the drive."""
    shared = [one for one in (folders[0], *folders[0].parents) if _holds(one, folders)]
    if shared:
        return [path.relative_to(shared[0]) for path in paths]
    return [type(path)(*re.findall(r"[^\\/:?]+", path.drive), *path.parts[1:]) for path in paths]


def _holds(outer: PurePath, paths: Iterable[PurePath]) -> bool:
    return all(path.is_relative_to(outer) for path in paths)


def _absolute(path: Path) -> Path:
    """Without `..`, but with links as the user named them."""
    return Path(os.path.normpath(path.absolute()))
