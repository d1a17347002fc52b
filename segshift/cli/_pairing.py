"""Matching result files with their ground truth by name."""

import errno
import os
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from segshift.io._files import files_in


class Pairing(NamedTuple):
    pairs: list[tuple[Path, Path]]  # a result and its truth
    problems: list[tuple[Path, str]]  # a file that is left over, and why


def pair_files(results: Path, truths: Path, suffixes: frozenset[str]) -> Pairing:
    """Two files make a pair. In folders, names match without their suffixes.

    Equal names are told apart by their subfolders. A single file is looked up in the other folder.
    """
    for path in results, truths:
        if not path.exists():
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    if not results.is_dir() and not truths.is_dir():
        return Pairing([(results, truths)], [])
    found, true = _by_name(results, suffixes), _by_name(truths, suffixes)
    names = (
        found | true if results.is_dir() == truths.is_dir() else true if results.is_dir() else found
    )

    pairing = Pairing([], [])
    for name in names:
        ours, theirs = found.get(name, []), true.get(name, [])
        groups = [(ours, theirs)]
        if len(ours) > 1 or len(theirs) > 1:
            places = [_subfolder(one, results) for one in ours] + [
                _subfolder(one, truths) for one in theirs
            ]
            groups = [
                (
                    [one for one in ours if _subfolder(one, results) == place],
                    [one for one in theirs if _subfolder(one, truths) == place],
                )
                for place in dict.fromkeys(places)
            ]
        for ours, theirs in groups:
            if len(ours) == len(theirs) == 1:
                pairing.pairs.append((ours[0], theirs[0]))
            elif not theirs:
                pairing.problems.extend(
                    (one, f"It has no ground truth in {truths}.") for one in ours
                )
            elif not ours:
                pairing.problems.extend((one, f"It has no result in {results}.") for one in theirs)
            else:
                twins = " and ".join(map(str, ours if len(ours) > 1 else theirs))
                pairing.problems.append((ours[0], f"{twins} have one name. Keep only one of them."))
    return pairing


def _by_name(root: Path, suffixes: frozenset[str]) -> dict[str, list[Path]]:
    named = defaultdict(list)
    for path in files_in(root, suffixes, recursive=True) if root.is_dir() else [root]:
        named[path.stem].append(path)
    return dict(named)


def _subfolder(path: Path, root: Path) -> Path:
    return path.relative_to(root).parent
