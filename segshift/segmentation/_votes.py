"""Find objects at one scale: pixels vote for their object's middle, and GridShift finds the modes.

scripts/fit/fit_votes.py fits the shipped network, and `train` a user's.
"""

from typing import NamedTuple

import numpy as np

from segshift._runtime._jit import kernel
from segshift._types import Array, Labels
from segshift.modes._cells import Cells
from segshift.modes._gridshift import gridshift
from segshift.networks._network import Network, probability
from segshift.segmentation._confidence import Evidence
from segshift.segmentation._labels import join_pairs, label_components, numbered, replace_labels
from segshift.segmentation._views import network_input

# All lengths are in working pixels.
STRIDE = 16  # of the network's coarsest layer. Views that start at its multiples agree.
OFFSET_UNIT = 4.0
CELL_SIDE = STRIDE / 8
_HOPS = 4  # a later vote, from nearer the middle, is the surer
_LEAST_CONTACT = 0.45  # on average along a seam that parts two objects
_FRAGMENT = 0.1  # of the typical area; less joins a neighbour
_SPECK = 0.03  # less is dropped


class Found(NamedTuple):
    """The objects that were found in a view may be doubtful. Row i describes label i + 1."""

    labels: Labels
    cover: Array  # like `labels`: the share of each pixel that is inside some object
    evidence: Evidence


def objects_in(votes: Array, diameter: float, least_area: float) -> Found:
    """Return the objects of about this size that the maps of `votes_of` describe.

    Each pixel inside an object takes a few steps towards its middle, and GridShift finds the modes
    of the endpoints. Connected pixels with one mode make a component. A worm has modes all along
    its spine, so components are joined unless the network sees two objects meet between them.
    """
    inside, _, _, contact, _ = votes
    indices, endpoints = follow_votes(votes, _HOPS)
    cover, modes = probability(inside), np.zeros(inside.shape, np.int32)
    if len(indices):
        cells = Cells(np.floor(endpoints / CELL_SIDE), np.ones(len(indices)), endpoints)
        modes.ravel()[indices] = gridshift(cells, np.full(2, CELL_SIDE))[0] + 1

    labels, count = label_components(modes)
    areas, area = np.bincount(labels.take(indices))[1:], np.pi / 4 * diameter * diameter
    false_seams = _false_seams(*seams(labels, indices, contact), areas < _FRAGMENT * area)
    groups, _ = join_pairs(count, false_seams)
    is_kept = np.bincount(groups, areas) >= max(least_area, _SPECK * area)
    replace_labels(labels, numbered(count), (np.cumsum(is_kept, dtype=np.int32) * is_kept)[groups])
    evidence = Evidence.of(labels, int(is_kept.sum()), votes, cover, indices, endpoints)
    return Found(labels, cover, evidence)


def votes_of(network: Network, rendered: Array) -> Array:
    """Return five maps: being inside, the step in x and y, contact, and the step being right.

    All but the steps are log odds. The network gives each as four planes of half the size, one for
    each corner of the 2x2 blocks. They go on beyond the view, to whole strides.
    """
    height, width, components = rendered.shape
    padded = np.zeros((height + -height % STRIDE, width + -width % STRIDE, components), np.float32)
    padded[:height, :width] = rendered  # a mirror image would join the objects at the edge
    (planes,) = network.run(network_input(padded))
    maps = np.empty((len(planes) // 4, 2 * planes.shape[1], 2 * planes.shape[2]), np.float32)
    for corner in range(4):
        maps[:, corner >> 1 :: 2, corner & 1 :: 2] = planes[corner::4]
    return maps


def votes_of_two_looks(network: Network, rendered: Array) -> Array:
    """Return the mean of the votes on a view and on its transpose, whose errors differ."""
    other = votes_of(network, rendered.swapaxes(0, 1))
    votes = votes_of(network, rendered)
    for own, plane in zip(votes, (0, 2, 1, 3, 4), strict=True):
        own += other[plane].T
    votes /= 2
    return votes


def _false_seams(sides: Array, log_odds: Array, is_fragment: Array) -> Array:
    """Return the pairs whose seam shows too little contact, or is a fragment's faintest."""
    keys, seam_of_row = np.unique(sides @ [len(is_fragment), 1], return_inverse=True)
    contacts = np.bincount(seam_of_row, probability(log_odds)) / np.bincount(seam_of_row)
    pairs = np.column_stack(np.divmod(keys, len(is_fragment)))
    faintest = np.ones(len(is_fragment))
    np.minimum.at(faintest, pairs, contacts[:, None])
    is_needed = (is_fragment[pairs] & (faintest[pairs] == contacts[:, None])).any(axis=1)
    false: Array = pairs[is_needed | (contacts < _LEAST_CONTACT)]
    return false.astype(np.uint32)


@kernel
def seams(labels: Labels, indices: Array, contact: Array) -> tuple[Array, Array]:
    """Return the sorted rows of components that meet at these pixels, and the mean contacts."""
    height, width = labels.shape
    sides, contacts = np.empty((2 * len(indices), 2), np.int64), np.empty(2 * len(indices))
    count = 0
    for index in indices:
        y, x = index // width, index % width
        for row, column in (y, min(x + 1, width - 1)), (min(y + 1, height - 1), x):
            here, there = labels[y, x], labels[row, column]
            if there and there != here:
                sides[count, 0], sides[count, 1] = min(here, there) - 1, max(here, there) - 1
                contacts[count] = (contact[y, x] + contact[row, column]) / 2
                count += 1
    return sides[:count], contacts[:count]


@kernel
def follow_votes(votes: Array, hops: int) -> tuple[Array, Array]:
    """Return the flat indices of the pixels that are inside, and the x and y where they end up.

    A pixel that lands on the background stays there.
    """
    _, height, width = votes.shape
    indices, endpoints = np.empty(height * width, np.int64), np.empty((height * width, 2))
    count = 0
    for start_y in range(height):
        for start_x in range(width):
            if votes[0, start_y, start_x] <= 0:
                continue
            row, column = start_y, start_x
            for _ in range(hops):
                x = column + OFFSET_UNIT * votes[1, row, column]
                y = row + OFFSET_UNIT * votes[2, row, column]
                row, column = int(np.floor(y + 0.5)), int(np.floor(x + 0.5))
                if not (0 <= row < height and 0 <= column < width) or votes[0, row, column] <= 0:
                    break
            indices[count] = start_y * width + start_x
            endpoints[count, 0], endpoints[count, 1] = x, y
            count += 1
    return indices[:count], endpoints[:count]
