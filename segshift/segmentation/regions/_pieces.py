"""The finest regions: GridShift's colour modes, cut along the ridges of the border cue."""

import numpy as np

from segshift._runtime._jit import lean_kernel
from segshift._types import Array, Labels, Mask, u64
from segshift.segmentation._components import absorb_small, connected_pieces
from segshift.segmentation._labels import Partition, scatter
from segshift.segmentation.colour._colour_modes import colour_modes
from segshift.segmentation.colour._features import Grid
from segshift.segmentation.regions._enlarging import enlarge
from segshift.segmentation.regions._picture import resized

_COLOUR_SIDE = 8.0  # of 255 levels
_GRID = Grid(None, 0, 255, _COLOUR_SIDE, None, np.full(3, _COLOUR_SIDE))


def find_pieces(
    picture: Array, mask: Mask | None, working: Array, border: Array, least: float, *, smooth: bool
) -> Labels:
    """Connected pieces of the picture. `border` and the `least` area are for its `working` copy.

    If they are to be `smooth`, a speck crosses a ridge only for a far better colour, or texture
    would fray every border. Superpixels do better to follow the colours.
    """
    scale = picture.size / working.size
    if scale <= 1:
        return _cut(picture, mask, resized(border, picture.shape[:2]), least * scale, smooth).labels
    small_mask = None
    if mask is not None:
        # Every usable pixel must find a piece among its four nearest small pixels.
        small_mask = resized(mask.astype(np.float32), working.shape[:2]) > 0
    small = _cut(working, small_mask, border, least, smooth)
    return enlarge(small, picture, mask, least * scale / 2)


def _cut(picture: Array, mask: Mask | None, border: Array, least: float, smooth: bool) -> Partition:
    modes = colour_modes(picture, None, _GRID)
    basins = _basins(border)
    keys = basins * np.int32(len(modes.counts))
    keys += modes.labels
    if mask is not None:
        keys *= mask
    pieces = connected_pieces(keys, picture)
    homes = np.zeros(len(pieces.counts) + 1, np.int32)
    if smooth:
        scatter(homes, pieces.labels.ravel().view(np.uint32), basins.ravel())
    return absorb_small(pieces, least, homes=homes[1:])[0]


def _basins(surface: Array) -> Labels:
    """Number each pixel by the pit that steepest descent over 4 neighbours leads it to.

    Of equal heights the earlier pixel counts as lower, so plateaus drain and no path is a loop.
    """
    walled = np.full(np.add(surface.shape, 2), np.inf, np.float32)  # so that no step leaves
    walled[1:-1, 1:-1] = surface
    _descend(walled, pits := np.empty(surface.size, np.uint32))
    return pits.view(np.int32).reshape(surface.shape)


@lean_kernel
def _descend(heights: Array, downhill: Array) -> None:
    height, width = heights.shape[0] - 2, heights.shape[1] - 2
    for y in range(height):
        for x in range(width):
            lowest, step = heights[y, x + 1], -width
            left, here, right = heights[y + 1, x], heights[y + 1, x + 1], heights[y + 1, x + 2]
            step, lowest = -1 if left < lowest else step, min(left, lowest)
            step, lowest = 0 if here < lowest else step, min(here, lowest)
            step, lowest = 1 if right < lowest else step, min(right, lowest)
            step = width if heights[y + 2, x + 1] < lowest else step
            downhill[u64(y * width + x)] = y * width + x + step

    # Passes each way shorten the paths without a branch, which leaves little for the loop.
    for pixel in range(height * width):
        downhill[pixel] = downhill[downhill[pixel]]
    for pixel in range(height * width - 1, -1, -1):
        downhill[u64(pixel)] = downhill[downhill[downhill[u64(pixel)]]]
    for pixel in range(height * width):
        pit = downhill[downhill[pixel]]
        while downhill[pit] != pit:
            pit = downhill[pit]
        downhill[pixel] = pit
