"""`regions` on an image in memory: at the detail that the options ask for."""

import numpy as np

from segshift._errors import InputError
from segshift._types import Array, Mask
from segshift.segmentation._conditioning import conditioned
from segshift.segmentation._options import LEAST_SEGMENT_AREA, SegmentOptions
from segshift.segmentation._result import Segmentation
from segshift.segmentation.regions._detail import Detail
from segshift.segmentation.regions._hierarchy import hierarchy_of

_MOST_PARTS = 150  # more segments are superpixels


def find_regions(options: SegmentOptions, pixels: Array, usable: Mask | None) -> Segmentation:
    """There must be a usable pixel."""
    if options.segment_area is not None:
        return _of_an_area(options, pixels, usable)
    area = pixels[..., 0].size if usable is None else np.count_nonzero(usable)
    levels, segments = conditioned(options, pixels, usable), options.segments or 0
    most = area // LEAST_SEGMENT_AREA
    tree = None if _MOST_PARTS < segments <= most else hierarchy_of(pixels, levels, usable)
    if tree is not None and segments > (most := max(most, tree.max_segments)):
        raise InputError(f"It divides into at most {most} segments, not {segments}. Ask for fewer.")
    if tree is None or segments > tree.max_segments:
        tree = hierarchy_of(pixels, levels, usable, Detail.of(area / segments, pixels.shape))
    return tree.cut(
        bandwidth=options.bandwidth, segments=options.segments, min_size=options.min_size
    )


def _of_an_area(options: SegmentOptions, pixels: Array, usable: Mask | None) -> Segmentation:
    from segshift.segmentation._first_look import FirstLook
    from segshift.segmentation._tiles import Tile, Windows
    from segshift.segmentation.regions._blocks import segment_in_blocks

    tile = Tile(pixels, usable, (0, 0))
    image = Windows.in_memory(tile)
    result = segment_in_blocks(image, options, FirstLook.at(image))
    labels = result.labels_in(tile, tile.window, tile.window)
    return Segmentation(labels, result.colors, result.counts, result.bandwidth)
