"""Segmenting with a seeker, once the bandwidth is settled."""

import numpy as np

from segshift._types import Array, Mask
from segshift.modes._options import SeekerOptions
from segshift.segmentation._labels import Partition, measure
from segshift.segmentation._options import DEFAULT_BANDWIDTH, SegmentOptions
from segshift.segmentation._result import Segmentation
from segshift.segmentation._tidy import tidy
from segshift.segmentation.colour._colour_modes import colour_modes, grid_and_seeker
from segshift.segmentation.colour._features import Grid, lay_grid


def segment_by_seeker(
    options: SegmentOptions, pixels: Array, levels: Array, usable: Mask | None
) -> Segmentation:
    """`levels` are the `conditioned` pixels. There must be a usable one."""
    bandwidth = float(options.bandwidth or DEFAULT_BANDWIDTH)
    if options.bandwidths is None:
        grid = lay_grid(levels, usable, bandwidth, options.grid)
        partition = _seek_modes(levels, usable, grid, options.seeking)
    else:
        from segshift.segmentation.colour._varying_pixels import PixelSpace, varying_modes

        space = PixelSpace(levels, usable, options.grid.features)
        partition = varying_modes(space, options.bandwidths, options.seeking)
        bandwidth = float(np.median(np.asarray(options.bandwidths)))
    if options.is_tidied:
        partition = tidy(
            partition, levels, connected=options.connected, min_size=options.min_size or 1
        )
    if levels is not pixels:
        partition = measure(partition.labels, len(partition.counts), pixels)
    return partition.finished(bandwidth)


def _seek_modes(pixels: Array, mask: Mask | None, grid: Grid, options: SeekerOptions) -> Partition:
    if options.seeker.cell_side or grid.is_flat:
        return colour_modes(pixels, mask, *grid_and_seeker(grid, options))
    from segshift.segmentation.colour._pixel_samples import (
        kernel_modes,  # the grid needs none of it
    )

    return kernel_modes(pixels, mask, grid, options)
