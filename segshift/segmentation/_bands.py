"""Working through an image in bands of rows, on every core.

The bands depend on the image alone, so the number of threads never changes a result. Plain
threads around GIL-free kernels, unlike numba's own pool, are safe after a fork and when nested.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_BAND_VALUES = 3 << 18


def bands(shape: tuple[int, ...]) -> list[slice]:
    """The rows of each band of a (height, width, channels) image."""
    height, width, channels = shape
    step = max(1, _BAND_VALUES // (width * max(channels, 3)))
    return [slice(top, min(top + step, height)) for top in range(0, height, step)]


def in_parallel(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """`work` applied to each item, in order."""
    if len(items) < 4 or (threads := min(_cores(), len(items))) == 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
