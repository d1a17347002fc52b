"""Lexicographic order inside kernels, which numba lacks."""

import numpy as np

from segshift._runtime._jit import kernel, lean_vector_kernel
from segshift._types import Array


@lean_vector_kernel
def _compare_rows(table: Array, row: int, other: int) -> float:
    """Below, at or above 0 as `row` comes before, equals or comes after `other`."""
    difference = 0.0
    for axis in range(table.shape[1]):
        difference = table[row, axis] - table[other, axis]
        if difference != 0:
            break
    return difference


@kernel
def sorted_rows(table: Array, rows: Array) -> Array:
    """The row numbers in the order of their rows, by a stable merge sort. Overwrites `rows`."""
    count, width = len(rows), 1
    merged = np.empty(count, np.uint32)
    while width < count:
        for start in range(0, count, 2 * width):
            middle, end = min(start + width, count), min(start + 2 * width, count)
            left, right = start, middle
            for place in range(start, end):
                if right == end or (
                    left < middle and _compare_rows(table, rows[left], rows[right]) <= 0
                ):
                    merged[place], left = rows[left], left + 1
                else:
                    merged[place], right = rows[right], right + 1
        rows, merged, width = merged, rows, 2 * width
    return rows
