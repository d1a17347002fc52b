"""The strongest mode of a response, by mean shift."""

import math

from segshift._runtime._jit import lean_kernel
from segshift._types import Array

_BANDWIDTH = 0.7  # blocks, about the width of the peak that the filter is taught
_REACH = 2  # blocks around the highest one that take part
_OWN_REACH = 4  # a block further than this from the highest belongs to a rival
_TOLERANCE, _MOST_SHIFTS = 0.003, 30


def strongest_mode(response: Array) -> tuple[float, float, float, float]:
    """The mode's x and y, its height, and the height of the strongest rival or 0."""
    top, left = divmod(int(response.argmax()), response.shape[1])
    clear_around(rivals := response.copy(), top, left)
    rows, columns = _around(top, _REACH), _around(left, _REACH)
    x, y = _climb(response[rows, columns].copy(), top - rows.start, left - columns.start)
    return columns.start + x, rows.start + y, float(response[top, left]), float(rivals.max())


def clear_around(response: Array, row: int, column: int) -> None:
    """Take the mode at this block out of a response."""
    response[_around(row, _OWN_REACH), _around(column, _OWN_REACH)] = 0


def _around(place: int, reach: int) -> slice:
    return slice(max(place - reach, 0), place + reach + 1)


@lean_kernel
def _climb(heights: Array, top: int, left: int) -> tuple[float, float]:
    x, y = float(left), float(top)
    for _ in range(_MOST_SHIFTS):
        total = sum_x = sum_y = 0.0
        for row in range(heights.shape[0]):
            for column in range(heights.shape[1]):
                squared = ((column - x) * (column - x) + (row - y) * (row - y)) / _BANDWIDTH**2
                weight = heights[row, column] * (heights[row, column] > 0) * math.exp(-squared / 2)
                total, sum_x, sum_y = total + weight, sum_x + weight * column, sum_y + weight * row
        if total == 0:
            break
        moved = math.hypot(sum_x / total - x, sum_y / total - y)
        x, y = sum_x / total, sum_y / total
        if moved < _TOLERANCE:
            break
    return x, y
