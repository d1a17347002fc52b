"""Grouping pictures by medoid shift on their signatures.

Views of one scene can differ more than two scenes do, but they lie along a chain of similar views.
So the distance is that of the best path between two pictures, in which long steps count most.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from segshift._errors import InputError
from segshift._runtime._parallel import spans
from segshift._types import Array
from segshift.applications._signatures import bhattacharyya
from segshift.modes._kernels import PROFILES
from segshift.modes._medoidshift import ROWS_AT_ONCE, medoidshift_by_distances
from segshift.modes._points import shortest_paths

_LINKS = 20  # from each picture to its nearest, for the paths
_PATH_POWER = 6
# A picture with several close neighbours has a shorter reach.
_SPACING_NEIGHBOUR = 3  # the distance to this one is a picture's spacing
_SPACING_RANGE = 0.15, 0.35
_SPACING_POWER = 0.3
_COPIES = 0.02  # closer pictures are copies or a burst, and say nothing of the spacing
_MOST_CONNECTED = 15_000  # pictures; their matrices take 4 GB


class Group(NamedTuple):
    members: Array  # rows, in order
    representative: int


def find_groups(signatures: Array, bandwidth: float) -> list[Group]:
    """Largest first, and then in the order of their first members."""
    stretch = _stretches(signatures)
    groups = []
    for rows in _islands(signatures, stretch, bandwidth):
        if len(rows) > _MOST_CONNECTED:
            raise InputError(
                f"{len(rows):,} of the images are linked by their likeness, and the limit is "
                f"{_MOST_CONNECTED:,}. Use a smaller `bandwidth`, or fewer images."
            )
        distances = _paths(_stretched(signatures, stretch, rows, rows))
        mode_of_row, medoids, _ = medoidshift_by_distances(
            distances, bandwidth, np.ones(len(rows)), PROFILES["flat"]
        )
        groups += [Group(rows[mode_of_row == n], int(rows[one])) for n, one in enumerate(medoids)]
    return sorted(groups, key=lambda group: (-len(group.members), group.members[0]))


def _stretches(signatures: Array) -> Array:
    """Each picture's factor on its distances, from 1."""
    spacings = np.empty(len(signatures))
    rank = min(_SPACING_NEIGHBOUR, len(signatures)) - 1
    for block in spans(len(signatures), ROWS_AT_ONCE):
        distances = bhattacharyya(signatures[block], signatures)
        distances[distances < _COPIES] = 1
        spacings[block] = np.partition(distances, rank, axis=1)[:, rank]
    return np.asarray((_SPACING_RANGE[1] / spacings.clip(*_SPACING_RANGE)) ** _SPACING_POWER)


def _stretched(
    signatures: Array, stretch: Array, rows: Array | slice, columns: Array | slice
) -> Array:
    distances = bhattacharyya(signatures[rows], signatures[columns])
    distances *= stretch[rows, None]
    distances *= stretch[columns]
    return distances


def _islands(signatures: Array, stretch: Array, bandwidth: float) -> list[Array]:
    """Sets of rows with no step within the bandwidth between them. No group spans two."""
    count = len(signatures)
    island = np.arange(count)
    for block in spans(count, ROWS_AT_ONCE):
        rows, columns = np.nonzero(_stretched(signatures, stretch, block, slice(None)) <= bandwidth)
        links = np.ones(len(rows), bool), (island[block][rows], island[columns])
        island = connected_components(csr_array(links, (count, count)), directed=False)[1][island]
    return np.split(np.argsort(island, kind="stable"), np.cumsum(np.bincount(island))[:-1])


def _paths(distances: Array) -> Array:
    """Shorten each distance to the length of the best path, in place."""
    count = len(distances)
    np.fill_diagonal(distances, 0)
    if count <= 2:
        return distances
    links, blocks = min(_LINKS + 1, count), spans(count, ROWS_AT_ONCE)
    ends = np.vstack([np.argpartition(distances[one], links - 1)[:, :links] for one in blocks])
    costs = np.take_along_axis(distances, ends, 1) ** _PATH_POWER
    for block, paths in shortest_paths(costs, ends):
        np.minimum(distances[block], paths ** (1 / _PATH_POWER), out=distances[block])
    return distances
