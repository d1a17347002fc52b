"""Lining up a result's pages with the true ones, as images or as volumes."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError, counted
from segshift._types import Array, Mask
from segshift.io._files import require_within
from segshift.io._labels import LabelFile, LabelPage
from segshift.jobs._listener import Listener

_VOXEL_WEIGHT = 4  # against the limit on pixels: scoring takes some 40 bytes for each


class Paging(NamedTuple):
    """How the user wants stacks scored. By default the files tell."""

    max_pixels: int | None = None
    page: int | None = None  # that one alone
    is_by_page: bool = False
    is_volume: bool = False


class Unit(NamedTuple):
    """An image or a volume that is scored in one piece."""

    found: list[Array]
    true: list[Array]
    void: Mask | None


def units(found: Path, true: Path, paging: Paging, listener: Listener) -> Iterator[Unit]:
    """Yield a volume as one, a time series page by page, and both as a volume for each time."""
    ours = LabelFile(found, paging.max_pixels)
    with _blaming(true):
        theirs = LabelFile(true, paging.max_pixels)
    _require_alike(ours.size, theirs.size, true)
    if paging.page is not None:
        pages = _one_page(ours, paging.page), _blamed(_one_page(theirs, paging.page), true)
        count = depth = 1
    else:
        count = ours.axes.pages
        if count != theirs.axes.pages:
            raise InputError(
                f"It has {counted(count, 'page')}, but {true} has {theirs.axes.pages}. To score "
                "one, give `page`."
            )
        pages = ours.pages(), _blamed(theirs.pages(), true)
        depth = _depth(ours, theirs, paging, listener)
    if depth > 1:
        sides = "x".join(map(str, [*ours.size[::-1], depth]))
        described = f"{sides} voxels, which count {_VOXEL_WEIGHT} times when scored as a volume"
        voxels = depth * math.prod(ours.size)
        require_within("max_pixels", paging.max_pixels, _VOXEL_WEIGHT * voxels, described)
    is_all_void = True
    for _ in range(count // depth):
        one, other = (_stacked(list(islice(side, depth))) for side in pages)
        for truth in other.maps:
            _require_alike(one.maps[0].shape, truth.shape, true)
        if other.void is None or not other.void.all():
            is_all_void = False
            yield Unit(one.maps, other.maps, other.void)
    if is_all_void:
        raise InputError(f"Every pixel of its ground truth {true} is void.")


def _depth(ours: LabelFile, theirs: LabelFile, paging: Paging, listener: Listener) -> int:
    """Return how many pages are scored together."""
    count, both = ours.axes.pages, (theirs.axes, ours.axes)
    if count == 1 or paging.is_by_page:
        return 1
    volumes = (axes for axes in both if axes.names == "TZ" or (axes.names and axes.scenes > 1))
    depth = next((axes.depth for axes in volumes if count % axes.depth == 0), None)
    if paging.is_volume:
        return depth or count
    if any(axes.is_numbered_by_page or axes.names == "T" for axes in both):
        return 1
    if depth is None and any(axes.scenes == count for axes in both):
        return 1
    if depth is None and not any(axes.names for axes in both):
        note = "does not name its axes, and is scored as a volume. For time, give `page` all."
        listener.note(ours.path, [note])
    return depth or count


def _one_page(file: LabelFile, page: int) -> Iterator[LabelPage]:
    """A file with a single page is taken to be that one."""
    if 1 < file.axes.pages < page:
        raise InputError(f"It has no page {page}; the last is {file.axes.pages}.")
    yield next(islice(file.pages(), min(page, file.axes.pages) - 1, None))


def _stacked(pages: list[LabelPage]) -> LabelPage:
    if len(pages) == 1:
        return pages[0]
    maps = [page.maps[0] for page in pages]
    if len({one.shape for one in maps}) > 1:
        raise InputError("Its pages differ in size, so they make no volume. Give `page` all.")
    if all(page.void is None for page in pages):
        return LabelPage([np.stack(maps)])
    nothing = np.zeros(maps[0].shape, bool)
    voids = [nothing if page.void is None else page.void for page in pages]
    return LabelPage([np.stack(maps)], np.stack(voids))


def _require_alike(shape: tuple[int, ...], true_shape: tuple[int, ...], true: Path) -> None:
    if shape != true_shape:
        ours, theirs = ("x".join(map(str, one[::-1])) for one in (shape, true_shape))
        raise InputError(f"It is {ours} pixels, but {true} is {theirs}.")


@contextmanager
def _blaming(true: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Its ground truth {true} cannot be read. {error}") from error


def _blamed(pages: Iterator[LabelPage], true: Path) -> Iterator[LabelPage]:
    with _blaming(true):
        yield from pages
