"""Segments of a given mean area, block by block, whether the image is in memory or in tiles.

The blocks follow from the image's size and that area, so neither tiles nor workers change the
result.
"""

import math
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from segshift._types import Labels
from segshift.pixels._windows import Window, cover
from segshift.segmentation._components import join_pairs
from segshift.segmentation._first_look import FirstLook, Values
from segshift.segmentation._options import DEFAULT_BANDWIDTH, SegmentOptions
from segshift.segmentation._stitching import Block, Stitched, seams_of, stitched
from segshift.segmentation._tidy import tidy_pieces
from segshift.segmentation._tiles import Tile, Windows
from segshift.segmentation.regions._cost import superpixel_model
from segshift.segmentation.regions._detail import Detail
from segshift.segmentation.regions._hierarchy import graph_of, smaller_sides
from segshift.segmentation.regions._merging import merge
from segshift.segmentation.regions._picture import Rendering

# In working pixels.
_SIDE, _MARGIN = 1280, 48  # of a block
_STRIDE = 16  # of the network's coarsest layer. Views that start at its multiples agree best.

_LONGEST_SIDE = 4096  # in the image's pixels, which bounds a block's memory
_LOST_ON_SEAMS = 0.3  # segments, along the side of one, where two views differ


class _Plan(NamedTuple):
    values: Values
    rendering: Rendering
    detail: Detail
    min_size: int
    width: int  # of the image
    is_packed: bool

    @property
    def least(self) -> float:
        """The area below which a segment is absorbed, as are the slivers that seams leave."""
        return max(self.min_size, self.detail.least_piece / self.detail.scale**2 / 2)


def segment_in_blocks(image: Windows, options: SegmentOptions, look: FirstLook) -> Stitched:
    """There must be a usable pixel."""
    assert look.survey is not None
    values = look.values(options)
    sample = look.survey.values if len(look.survey.values) else look.survey.lowest[None]
    sample = values.conditioning.apply(sample)
    rendering = Rendering.of(sample, partial(look.statistics, image, values))
    detail = Detail.of(cast(float, options.segment_area), image.size)
    plan = _Plan(values, rendering, detail, options.min_size or 1, image.size[1], image.is_stored)

    grid, margin = block_grid(image.size, detail)
    found = image.map("Segmenting", partial(_block, plan), image.grouped(grid), margin)
    blocks, bandwidths = zip(*found, strict=True)

    pieces, _, pairs = stitched([block.part for block in blocks], seams_of(blocks))
    final = tidy_pieces(pieces, None, plan.least, pairs)
    return Stitched.of(blocks, final, float(np.median(bandwidths)), look.survey)


def block_grid(size: tuple[int, int], detail: Detail) -> tuple[list[Window], int]:
    """The fewest blocks of about one size, and their margin."""
    stride = round(_STRIDE / detail.scale) if detail.scale <= 1 else 2 * _STRIDE
    side = min(_SIDE / detail.scale, _LONGEST_SIDE)
    height, width = (math.ceil(one / math.ceil(one / side) / stride) * stride for one in size)
    return cover(size, (height, width)), math.ceil(side * _MARGIN / _SIDE / stride) * stride


def _block(plan: _Plan, tile: Tile, window: Window) -> tuple[Block, float]:
    own = tile.part(window)
    if own.usable is None or own.usable.any():
        view, bandwidth = _view(plan, tile, window.inside(tile.window))
    else:
        view, bandwidth = np.zeros(tile.window.shape, np.int32), 0.0
    block = Block.of(view, tile.window, window, plan.width, [plan.values.stored(own)], plan.least)
    return block.packed() if plan.is_packed else block, bandwidth


def _view(plan: _Plan, tile: Tile, own: Window) -> tuple[Labels, float]:
    """The tile's labels, cut so that its `own` part has its due of segments; and the bandwidth."""
    picture = plan.rendering.picture(plan.values.levels(tile), tile.usable)
    pieces, graph = graph_of(picture, tile.usable, plan.detail, tile.corner)
    areas, own_areas = (
        np.bincount(one.ravel(), minlength=len(graph.regions) + 1)[1:].astype(np.float64)
        for one in (pieces, pieces[own])
    )
    shares = own_areas / areas
    regions, contacts, costs = merge(graph, superpixel_model())
    # A merger that is left out adds a segment where the region that it would absorb lies.
    optional = np.flatnonzero(smaller_sides(regions, areas) >= plan.min_size)[::-1]
    gains = shares[regions[:, 1]]
    due = _due(own_areas.sum(), plan.detail.area, own, pieces.shape) - shares.sum() + gains.sum()
    left_out = optional[np.cumsum(gains[optional]) - gains[optional] / 2 < due]
    groups, _ = join_pairs(len(areas), np.delete(contacts, left_out, axis=0))
    made = costs[: left_out.min(initial=len(costs))]
    bandwidth = DEFAULT_BANDWIDTH * math.exp(made.max(initial=-math.inf))
    return np.append(np.int32(0), groups + 1).take(pieces), bandwidth


def _due(pixels: float, area: float, own: Window, shape: tuple[int, ...]) -> float:
    """How many segments a block with so many usable pixels needs."""
    ends = (
        (span.start > 0) + (span.stop < length) for span, length in zip(own, shape, strict=True)
    )
    seams = sum(count / length for count, length in zip(ends, own.shape, strict=True)) / 2
    return pixels * (1 / area + _LOST_ON_SEAMS * seams / math.sqrt(area))
