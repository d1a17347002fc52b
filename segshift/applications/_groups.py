"""Grouping pictures by medoid shift on their signatures: coarse histograms of colour and place."""

from typing import NamedTuple

import numpy as np

from segshift._errors import InputError
from segshift._runtime._jit import kernel, lean_vector_kernel
from segshift._runtime._parallel import spans
from segshift._types import Array, Mask, u32
from segshift.modes._kernels import PROFILES
from segshift.modes._medoidshift import ROWS_AT_ONCE, medoidshift_by_distances
from segshift.modes._points import shortest_paths
from segshift.pixels._colour_spaces import lab_planes

GROUP_BANDWIDTH = 0.45

_LINKS = 20  # from each picture to its nearest, for the paths
_PATH_POWER = 6
# A picture with several close neighbours has a shorter reach.
_SPACING_NEIGHBOUR = 3  # the distance to this one is a picture's spacing
_SPACING_RANGE = 0.15, 0.35
_SPACING_POWER = 0.3
_COPIES = 0.02  # closer pictures are copies or a burst, and say nothing of the spacing
_MOST_CONNECTED = 15_000  # pictures; their matrices take 4 GB

# The columns and rows of single pixels to sample. Averages would be colours that the picture lacks.
GLIMPSE_SIZE = 64, 48

# The centres of the bins of L, a and b. Photographs' colours lie close to grey.
_CENTRES = np.array([[10, 30, 50, 70, 90], [-20, -7, 0, 7, 20], [-20, -8, 0, 10, 30]], float)
_COLOUR_BINS = 5 * 5 * 5 * 2 * 2
# Grey pictures would use only a few of those, and all look alike. They get finer bins of their own.
_GREY_LEVELS, _GREY_PLACES = 25, 5
_GREY_CHROMA = 0.5  # the mean of |a| and |b| up to which a picture is grey; twice that is colour
_BLACK = 8  # of 255; compression leaves a bar a little above 0
_WIDEST_BAR = 0.4
SIGNATURE_LENGTH = _COLOUR_BINS + _GREY_LEVELS * _GREY_PLACES**2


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
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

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


def signature(glimpse: Array, usable: Mask | None = None) -> Array:
    """Of 8-bit RGB samples. With no usable one, that of a black picture."""
    usable = np.ones(glimpse.shape[:2], bool) if usable is None else usable
    inside = without_bars(glimpse)
    glimpse, usable = glimpse[inside], np.ascontiguousarray(usable[inside])
    if not usable.any():
        glimpse, usable = np.zeros_like(glimpse), ~usable
    return _root_histogram(lab_planes(glimpse), usable)


def without_bars(glimpse: Array) -> tuple[slice, slice]:
    """Black bars at the edges would make all of a film's frames alike."""
    rows, columns = _bars(glimpse)
    return slice(rows, len(glimpse) - rows), slice(columns, glimpse.shape[1] - columns)


def bhattacharyya(first: Array, second: Array) -> Array:
    """The modified Bhattacharyya distance, from 0 to 1, between signatures or rows of them."""
    return np.asarray(np.sqrt(np.maximum(1 - first @ second.T, 0)))


@kernel
def _bars(glimpse: Array) -> tuple[int, int]:
    """How many rows, and how many columns, are black at both edges."""
    height, width = glimpse.shape[:2]
    rows, columns = int(height * _WIDEST_BAR), int(width * _WIDEST_BAR)
    for y in range(height):
        for x in range(width):
            if max(glimpse[y, x, 0], glimpse[y, x, 1], glimpse[y, x, 2]) > _BLACK:
                rows, columns = min(rows, y, height - 1 - y), min(columns, x, width - 1 - x)
    return rows, columns


@kernel
def _root_histogram(lab: Array, usable: Mask) -> Array:
    height, width = usable.shape
    chroma, pixels = 0.0, 0
    for y in range(height):
        for x in range(width):
            chroma += usable[y, x] * (abs(lab[1, y, x]) + abs(lab[2, y, x])) / 2
            pixels += usable[y, x]
    colourfulness = min(max(chroma / pixels / _GREY_CHROMA - 1, 0.0), 1.0)
    counts = np.zeros(SIGNATURE_LENGTH)
    for y in range(height):
        for x in range(width):
            colour = lab[0, y, x], lab[1, y, x], lab[2, y, x]
            place = (y + 0.5) / height, (x + 0.5) / width
            if usable[y, x] and colourfulness > 0:
                _count_colour(counts, colour, place, colourfulness / pixels)
            if usable[y, x] and colourfulness < 1:
                _count_grey(counts, colour[0], place, (1 - colourfulness) / pixels)
    return np.sqrt(counts)


@lean_vector_kernel
def _count_colour(
    counts: Array, colour: tuple[float, float, float], place: tuple[float, float], weight: float
) -> None:
    down, right = place
    corners = (1 - down) * (1 - right), (1 - down) * right, down * (1 - right), down * right
    light, light_shares = _between(colour[0], 0)
    a, a_shares = _between(colour[1], 1)
    b, b_shares = _between(colour[2], 2)
    for i in range(2):
        for j in range(2):
            for k in range(2):
                into = (((light + i) * 5 + a + j) * 5 + b + k) * 4
                share = weight * light_shares[i] * a_shares[j] * b_shares[k]
                for corner in range(4):
                    counts[u32(into + corner)] += share * corners[corner]


@lean_vector_kernel
def _count_grey(counts: Array, light: float, place: tuple[float, float], weight: float) -> None:
    level, level_shares = _between_even(light / 100 * (_GREY_LEVELS - 1), _GREY_LEVELS)
    row, row_shares = _between_even(place[0] * _GREY_PLACES - 0.5, _GREY_PLACES)
    column, column_shares = _between_even(place[1] * _GREY_PLACES - 0.5, _GREY_PLACES)
    for i in range(2):
        for j in range(2):
            for k in range(2):
                into = ((level + i) * _GREY_PLACES + row + j) * _GREY_PLACES + column + k
                share = weight * level_shares[i] * row_shares[j] * column_shares[k]
                counts[u32(_COLOUR_BINS + into)] += share


@lean_vector_kernel
def _between_even(position: float, bins: int) -> tuple[int, tuple[float, float]]:
    """As `_between`, for bins at 0, 1, 2 and so on."""
    position = min(max(position, 0.0), bins - 1)
    below = min(int(position), bins - 2)
    return below, (1 + below - position, position - below)


@lean_vector_kernel
def _between(value: float, axis: int) -> tuple[int, tuple[float, float]]:
    """The bin below the value, and the shares of that one and the next."""
    below = 0
    for centre in range(1, 4):
        below += value > _CENTRES[axis, centre]
    low, high = _CENTRES[axis, below], _CENTRES[axis, below + 1]
    share = min(max((value - low) / (high - low), 0.0), 1.0)
    return below, (1 - share, share)
