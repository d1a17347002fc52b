"""Segmenting a Dask array, chunk by chunk."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any, TypeVar

import dask.array
import numpy as np

from segshift._runtime._dask_arrays import (
    blocks_of,
    chunked_as,
    each,
    total,
    with_known_shape,
    without_empty_chunks,
)
from segshift._types import Array, Corner
from segshift.pixels._image import require_image, require_mask_shape
from segshift.segmentation._first_look import FirstLook
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._result import Segmentation
from segshift.segmentation._tiles import Tile
from segshift.segmentation.colour._tiled import segment_tiles

_Result = TypeVar("_Result")


class _Chunks:
    """The chunks as `Tiles`."""

    def __init__(self, image: Any, mask: Any) -> None:
        image = with_known_shape(image)
        require_image(image.shape, image.dtype)
        self.size = image.shape[:2]
        self.heights, self.widths = sides = [without_empty_chunks(one) for one in image.chunks[:2]]
        blocks = blocks_of(chunked_as(image, [*sides, *image.shape[2:]]))
        masks = [None] * len(blocks)
        if mask is not None:
            require_mask_shape(np.shape(mask), image.shape)
            masks = blocks_of(chunked_as(mask, sides))
        tops, lefts = ([0, *accumulate(one[:-1])] for one in sides)
        corners = [(top, left) for top in tops for left in lefts]
        self._parts = list(zip(blocks, masks, corners, strict=True))

    def each(self, work: Callable[[Tile], object]) -> list[Any]:
        return each(partial(_on_chunk, work), self._parts)

    def total(
        self,
        description: str,
        work: Callable[[Tile], _Result],
        add: Callable[[Sequence[_Result]], _Result],
    ) -> _Result:
        return total(self.each(work), add)


def segment_lazily(options: SegmentOptions, image: Any, mask: Any) -> Segmentation:
    """The segments are found now, and their labels when they are computed."""
    chunks = _Chunks(image, mask)
    result = segment_tiles(chunks, options, FirstLook.at(chunks))
    pending = iter(chunks.each(result.labels_of))
    blocks = [
        [
            dask.array.from_delayed(next(pending), (height, width), np.int32)
            for width in chunks.widths
        ]
        for height in chunks.heights
    ]
    return Segmentation(dask.array.block(blocks), result.colors, result.counts, result.bandwidth)


def _on_chunk(
    work: Callable[[Tile], _Result], pixels: Array, mask: Array | None, corner: Corner
) -> _Result:
    return work(Tile.of(pixels, mask, corner))
