"""Leaving corners out of all borders at once, so that none crosses another and no gap opens."""

import numpy as np

from segshift._runtime._jit import kernel, lean_vector_kernel
from segshift._types import Array, Mask, i64

_STAGES = 0.25, 0.5, 0.75, 1.0  # of the tolerance: the least telling corners go first


def simplified(points: Array, links: Array, size: tuple[int, ...], tolerance: float) -> Mask:
    """Which corners stay. Those where borders meet, and those on the image's sides, always do."""
    is_inside = ((points > 0) & (points < size[1::-1])).all(axis=1)
    is_free = is_inside & (np.count_nonzero(links >= 0, axis=1) == 2)
    rows = np.searchsorted(points[:, 1], np.arange(size[0] + 2))
    near, is_kept = links.copy(), np.ones(len(points), bool)
    for share in _STAGES:
        is_due = is_free & is_kept
        while is_due.any():
            is_due = _thin(points, rows, links, near, is_kept, is_due, tolerance * share) & is_free
    return is_kept


@kernel
def _thin(
    points: Array, rows: Array, links: Array, near: Array, is_kept: Mask, is_due: Mask, limit: float
) -> Mask:
    """One pass, which updates `near`: the links among the corners that are kept.

    Returns those that lost a neighbour. They wait for the next pass, so borders thin evenly.
    """
    is_changed = np.zeros(len(points), np.bool_)
    for corner in range(len(points)):
        if not is_due[corner] or is_changed[corner]:
            continue
        first = _other(near, corner, -1)
        last = _other(near, corner, first)
        way = _way_to(near, first, corner)
        if (
            _way_to(near, first, last) < 0
            and _stays_close(points, links, first, way, last, limit)
            and _is_empty(points, rows, is_kept, first, corner, last)
        ):
            near[first, way], near[last, _way_to(near, last, corner)] = last, first
            is_kept[corner], is_changed[first], is_changed[last] = False, True, True
    return is_changed


@lean_vector_kernel
def _other(links: Array, corner: int, known: int) -> int:
    way = 0
    while links[corner, way] < 0 or links[corner, way] == known:
        way += 1
    return i64(links[corner, way])


@lean_vector_kernel
def _way_to(links: Array, corner: int, wanted: int) -> int:
    for way in range(4):
        if links[corner, way] == wanted:
            return way
    return -1


@lean_vector_kernel
def _stays_close(
    points: Array, links: Array, first: int, way: int, last: int, limit: float
) -> bool:
    """Whether all of the exact border between two corners is near the line that joins them."""
    across, down = _offset(points, first, last)
    before, corner = first, i64(links[first, way])
    while corner != last:
        x, y = _offset(points, first, corner)
        along = min(max((x * across + y * down) / (across * across + down * down), 0.0), 1.0)
        if (x - along * across) ** 2 + (y - along * down) ** 2 > limit * limit:
            return False
        before, corner = corner, _other(links, corner, before)
    return True


@lean_vector_kernel
def _is_empty(points: Array, rows: Array, is_kept: Mask, a: int, b: int, c: int) -> bool:
    """Whether no other corner lies in or on a triangle, so that a border can sweep across it."""
    top = min(points[a, 1], points[b, 1], points[c, 1])
    for y in range(top, max(points[a, 1], points[b, 1], points[c, 1]) + 1):
        left, right = np.inf, -np.inf
        for start, end in (a, b), (b, c), (c, a):
            across, down = _offset(points, start, end)
            drop = y - points[start, 1]
            if min(down, 0) <= drop <= max(down, 0):
                x = points[start, 0] + (across * drop / down if down else 0.0)
                left, right = min(left, x - 1e-7), max(right, x + 1e-7)
        low, high = rows[y], rows[y + 1]
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if points[middle, 0] < left else (low, middle)
        while low < rows[y + 1] and points[low, 0] <= right:
            if is_kept[low] and low != a and low != b and low != c:
                return False
            low += 1
    return True


@lean_vector_kernel
def _offset(points: Array, start: int, end: int) -> tuple[float, float]:
    return float(points[end, 0] - points[start, 0]), float(points[end, 1] - points[start, 1])
