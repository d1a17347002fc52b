"""From a view of an image to its objects, with a network fitted by scripts/fit/fit_votes.py.

Each pixel that is inside an object moves to where it sees the centre, and GridShift finds the modes
of where they land. Pixels that share a mode, and are connected, make a piece. A long object can
have several modes, so pieces are joined unless the network sees two objects meet between them.
"""

from typing import NamedTuple

import numpy as np

from segshift._runtime._jit import kernel
from segshift._types import Array, Labels
from segshift.modes._cells import Cells, add_up
from segshift.modes._gridshift import gridshift
from segshift.networks._network import FITTED, Network, probability
from segshift.segmentation._components import components, join_pairs
from segshift.segmentation._labels import numbered, relabel
from segshift.segmentation.objects._view import mirrored_up_to, network_input

NETWORK = Network(FITTED / "votes.onnx", ["votes"])
# All lengths are in working pixels.
STRIDE = 16  # of the network's coarsest layer. Views that start at its multiples agree.
OFFSET_UNIT = 4.0
CELL_SIDE = STRIDE / 8
HOPS = 3  # a later vote, from nearer the centre, is the surer
_LEAST_CONTACT = 0.5  # on average along a seam that parts two objects
_FRAGMENT = 0.2  # of the typical area; less joins a neighbour
_SPECK = 0.05  # less is dropped
_LEAST_COVER = 0.76  # on average; an object with less is in doubt


class Found(NamedTuple):
    labels: Labels
    cover: Array  # like `labels`: the share of each pixel that is inside some object
    centres: Array  # (objects, 2) x and y; row i is of label i + 1


def find(shown: Array, diameter: float, least_area: float) -> Found:
    """Objects of about this size. The maps go on beyond the view, up to whole strides."""
    inside, _, _, contact = votes = votes_of(shown)
    places, landings = land(votes, HOPS)
    cover, modes = probability(inside), np.zeros(inside.shape, np.int32)
    if not len(places):
        return Found(modes, cover, np.empty((0, 2)))
    cells = Cells(np.floor(landings / CELL_SIDE), np.ones(len(places)), landings)
    modes.ravel()[places] = gridshift(cells, np.full(2, CELL_SIDE))[0] + 1

    labels, count = components(modes)
    pieces, area = labels.take(places) - 1, np.pi / 4 * diameter * diameter
    is_fragment = np.bincount(pieces) < _FRAGMENT * area
    groups, roots = join_pairs(count, _false_seams(*seams(labels, places, contact), is_fragment))
    traits = np.column_stack([landings, cover.take(places)])
    areas, sums = add_up(groups.take(pieces), len(roots), cells.weights, traits)
    means = sums / areas[:, None]
    is_kept = (areas >= max(least_area, _SPECK * area)) & (means[:, 2] >= _LEAST_COVER)
    relabel(labels, numbered(count), (np.cumsum(is_kept, dtype=np.int32) * is_kept)[groups])
    return Found(labels, cover, means[is_kept, :2])


def votes_of(shown: Array) -> Array:
    return unfolded(NETWORK.run(network_input(mirrored_up_to(STRIDE, shown)))[0])


def unfolded(planes: Array) -> Array:
    """Maps of the log-odds of being inside, the offsets in x and y, and the log-odds of a contact.

    The network gives each as four planes, one for each corner of the 2x2 blocks.
    """
    maps = np.empty((len(planes) // 4, 2 * planes.shape[1], 2 * planes.shape[2]), np.float32)
    for corner in range(4):
        maps[:, corner >> 1 :: 2, corner & 1 :: 2] = planes[corner::4]
    return maps


def _false_seams(sides: Array, log_odds: Array, is_fragment: Array) -> Array:
    """The pairs of pieces whose seam shows too little contact, or is a fragment's faintest."""
    keys, seam_of_row = np.unique(sides @ [len(is_fragment), 1], return_inverse=True)
    contacts = np.bincount(seam_of_row, probability(log_odds)) / np.bincount(seam_of_row)
    pairs = np.column_stack(np.divmod(keys, len(is_fragment)))
    faintest = np.ones(len(is_fragment))
    np.minimum.at(faintest, pairs, contacts[:, None])
    is_needed = (is_fragment[pairs] & (faintest[pairs] == contacts[:, None])).any(axis=1)
    false: Array = pairs[is_needed | (contacts < _LEAST_CONTACT)]
    return false.astype(np.uint32)


@kernel
def seams(labels: Labels, places: Array, contact: Array) -> tuple[Array, Array]:
    """Wherever two pieces meet at one of these pixels: their rows, rising, and the mean contact."""
    height, width = labels.shape
    sides, contacts = np.empty((2 * len(places), 2), np.int64), np.empty(2 * len(places))
    count = 0
    for place in places:
        y, x = place // width, place % width
        for row, column in (y, min(x + 1, width - 1)), (min(y + 1, height - 1), x):
            here, there = labels[y, x], labels[row, column]
            if there and there != here:
                sides[count, 0], sides[count, 1] = min(here, there) - 1, max(here, there) - 1
                contacts[count] = (contact[y, x] + contact[row, column]) / 2
                count += 1
    return sides[:count], contacts[:count]


@kernel
def land(votes: Array, hops: int) -> tuple[Array, Array]:
    """The flat places of the pixels that are inside, and the x and y at which they end up.

    A pixel that lands on the background stays there.
    """
    _, height, width = votes.shape
    places, landings = np.empty(height * width, np.int64), np.empty((height * width, 2))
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
            places[count], landings[count, 0], landings[count, 1] = start_y * width + start_x, x, y
            count += 1
    return places[:count], landings[:count]
