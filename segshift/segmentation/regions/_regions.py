"""`regions` on an image in memory: at the detail that the options ask for."""

import numpy as np

from segshift._errors import InputError
from segshift._types import Array, Mask
from segshift.segmentation._conditioning import conditioned
from segshift.segmentation._options import LEAST_SEGMENT_AREA, SegmentOptions
from segshift.segmentation._result import Segmentation
from segshift.segmentation.regions._detail import Detail
from segshift.segmentation.regions._hierarchy import Hierarchy, hierarchy_of

_MOST_PARTS = 150  # more segments are superpixels


def find_regions(options: SegmentOptions, pixels: Array, usable: Mask | None) -> Segmentation:
    """There must be a usable pixel."""
    if options.segment_area is not None:
        return _of_an_area(options, pixels, usable)
    tree = _with_enough_pieces(options, pixels, usable)
    return tree.cut(
        bandwidth=options.bandwidth, segments=options.segments, min_size=options.min_size
    )


def _with_enough_pieces(options: SegmentOptions, pixels: Array, usable: Mask | None) -> Hierarchy:
    """The usual hierarchy if it will do, and else a finer one."""
    area = pixels[..., 0].size if usable is None else np.count_nonzero(usable)
    levels, segments = conditioned(options, pixels, usable), options.segments or 0
    finest = area // LEAST_SEGMENT_AREA
    if not _MOST_PARTS < segments <= finest:
        usual = hierarchy_of(pixels, levels, usable)
        if segments <= usual.max_segments:
            return usual
        if segments > finest:
            most = max(finest, usual.max_segments)
            raise InputError(
                f"It divides into at most {most} segments, not {segments}. Ask for fewer."
            )
    return hierarchy_of(pixels, levels, usable, Detail.of(area / segments, pixels.shape))


def _of_an_area(options: SegmentOptions, pixels: Array, usable: Mask | None) -> Segmentation:
    from segshift.segmentation._first_look import FirstLook
    from segshift.segmentation._tiles import Tile, Windows
    from segshift.segmentation.regions._blocks import segment_in_blocks

    tile = Tile(pixels, usable, (0, 0))
    image = Windows.in_memory(tile)
    result = segment_in_blocks(image, options, FirstLook.at(image))
    labels = result.labels_of(tile)
    return Segmentation(labels, result.colors, result.counts, result.bandwidth)
