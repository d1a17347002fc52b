"""Work on images and points as Dask arrays. Importing this module does not import Dask."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from segshift._runtime._parallel import spans, with_share

_Total = TypeVar("_Total")
_ADDED_AT_ONCE = 16


def is_dask_array(value: object) -> bool:
    return "dask.array" in sys.modules and isinstance(value, sys.modules["dask.array"].Array)


def in_memory(value: Any) -> Any:
    """Compute a Dask array, or return any other value. Unlike `numpy.asarray`, keep its mask."""
    return value.compute() if is_dask_array(value) else value


def with_known_shape(array: Any) -> Any:
    """Return the array with its chunk sizes computed, if a data frame or a filter left them NaN."""
    return array.copy().compute_chunk_sizes() if array.size != array.size else array


def without_empty_chunks(sides: Sequence[int]) -> tuple[int, ...]:
    return tuple(side for side in sides if side)


def chunked_as(value: Any, chunks: Sequence[Sequence[int] | int]) -> Any:
    import dask.array

    return dask.array.asanyarray(value).rechunk(tuple(chunks))


def blocks_of(array: Any) -> list[Any]:
    """Return the chunks as delayed values, row by row. Optimising would drop persisted futures."""
    return list(array.to_delayed(optimize_graph=False).ravel())


def each(work: Callable[..., Any], parts: Sequence[Sequence[Any]]) -> list[Any]:
    """Return a delayed `work(*part)` for each part, on one thread: Dask keeps the cores busy."""
    from dask import delayed

    shared = delayed(work, traverse=False)  # in the graph once, whatever tables it holds
    return [delayed(with_share)(1, shared, *part) for part in parts]


def total(results: list[Any], add: Callable[[Sequence[_Total]], _Total]) -> _Total:
    """Compute delayed results and add them up in a tree, so that few are held at a time."""
    from dask import delayed

    while len(results) > 1:
        results = [delayed(add)(results[group]) for group in spans(len(results), _ADDED_AT_ONCE)]
    computed: _Total = results[0].compute()
    return computed
