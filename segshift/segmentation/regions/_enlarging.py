"""Carrying pieces from the working size to a larger image, with borders true to its pixels."""

import numpy as np

from segshift._runtime._jit import inner_kernel, lean_kernel
from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Labels, Mask, u32
from segshift.pixels._windows import strips
from segshift.segmentation._components import absorb_small, connected_pieces
from segshift.segmentation._labels import Partition

_SEAM_SOLIDITY = 0.15  # a seam has at most so many 2x2 blocks for each of its small pixels
# A pixel takes the label with the least (squared colour distance + _NOISE) / nearness. Nearness is
# _NEAR plus the label's bilinear share for the four nearest small pixels, and _FAR for the twelve
# around them: these win only at a sharp edge, with a far better colour.
_NOISE, _NEAR, _FAR = 50.0, 0.1, 0.02


def enlarge(small: Partition, picture: Array, mask: Mask | None, least: float) -> Labels:
    """Connected pieces of the picture, of at least `least` pixels, from those of its small copy."""
    pieces = connected_pieces(_choose_labels(small.labels, small.means(), picture, mask), picture)
    step = max(round(len(picture) / len(small.labels)), 1)
    return absorb_small(pieces, least, sizes=pieces.counts * _is_solid(pieces, step))[0].labels


def _is_solid(pieces: Partition, step: int) -> Mask:
    """Shrinking blends the colours along a sharp edge into a seam, about `step` pixels wide."""
    labels = pieces.labels[::step, ::step]
    corner = labels[1:, 1:]
    block = (corner == labels[:-1, 1:]) & (corner == labels[1:, :-1]) & (corner == labels[:-1, :-1])
    blocks = np.bincount(corner[block], minlength=len(pieces.counts) + 1)[1:]
    solid: Mask = blocks * step**2 > _SEAM_SOLIDITY * pieces.counts
    return solid if solid.any() else ~solid  # the whole image can be that thin


def _choose_labels(small: Labels, colours: Array, picture: Array, mask: Mask | None) -> Labels:
    labels = np.empty(picture.shape[:2], np.int32)
    padded = np.pad(small, 2, mode="edge")
    # Where each row's and each column's centre lies in the padded labels.
    ys, xs = (
        (np.arange(length) + 0.5) * small_length / length + 1.5
        for length, small_length in zip(picture.shape, small.shape, strict=False)
    )

    def label_band(rows: slice) -> None:
        _label_pixels(padded, colours, ys[rows], xs, picture[rows], labels[rows])
        if mask is not None:
            labels[rows] *= mask[rows]

    in_parallel(label_band, strips(picture.shape))
    return labels


@lean_kernel
def _label_pixels(
    small: Labels, colours: Array, ys: Array, xs: Array, picture: Array, labels: Labels
) -> None:
    for y in range(len(ys)):
        top, down = u32(ys[y]), ys[y] - int(ys[y])
        for x in range(len(xs)):
            left, across = u32(xs[x]), xs[x] - int(xs[x])
            colour = picture[y, x, 0], picture[y, x, 1], picture[y, x, 2]
            right, bottom = u32(left + 1), u32(top + 1)
            near = small[top, left], small[top, right], small[bottom, left], small[bottom, right]
            best = near[0]
            if near[0] == near[1] == near[2] == near[3]:
                least = _mismatch(colour, colours, best) / (_NEAR + 1)
            else:
                up, back, least = 1 - down, 1 - across, np.inf
                shares = up * back, up * across, down * back, down * across
                for candidate in range(4):
                    label, nearness = near[candidate], _NEAR
                    if candidate and (label == near[0] or label == near[candidate - 1]):
                        continue  # it has been tried
                    for corner in range(4):
                        nearness += shares[corner] * (near[corner] == label)
                    cost = _mismatch(colour, colours, label) / nearness
                    best, least = label if cost < least else best, min(cost, least)
            if least > _NOISE / _FAR:
                for row in range(top - 1, top + 3):
                    for column in range(left - 1, left + 3):
                        label = small[u32(row), u32(column)]
                        cost = _mismatch(colour, colours, label) / _FAR
                        best, least = label if cost < least else best, min(cost, least)
            labels[y, x] = best


@inner_kernel
def _mismatch(colour: tuple[int, int, int], colours: Array, label: int) -> float:
    if label == 0:
        return np.inf
    total = _NOISE
    for channel in range(3):
        total += (colour[channel] - colours[u32(label - 1), channel]) ** 2
    return total
