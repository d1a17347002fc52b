"""Group images by medoid shift on their signatures: coarse histograms of colour and position.

Views of one scene can differ more than two scenes do, but they lie along a chain of similar views.
So the distance is that of the best path between two images, in which long steps count most.

The signature departs from the paper's:

- The histogram counts 64x48 single pixels, without black bars at the edges. The bins of a and b lie
  close to grey, where photographs' colours are, and a pixel is shared between neighbouring bins.
- A grey picture has 25x5x5 bins of lightness and position instead. In the paper's, all look alike.
"""

from typing import NamedTuple

import numpy as np

from segshift._errors import InputError
from segshift._runtime._jit import inner_kernel, kernel
from segshift._runtime._parallel import spans
from segshift._types import Array, Mask, u32
from segshift.pixels._colour_spaces import lab_planes

GROUP_BANDWIDTH = 0.45

_LINKS = 20  # from each image to its nearest, for the paths
_PATH_POWER = 6
# An image with several close neighbours has a shorter reach.
_SPACING_NEIGHBOUR = 3  # the distance to this one is an image's spacing
_SPACING_RANGE = 0.15, 0.35
_SPACING_POWER = 0.3
_COPIES = 0.02  # closer images are copies or a burst, and say nothing of the spacing
_MOST_CONNECTED = 15_000  # images; their matrices take 4 GB

# The columns and rows of single pixels to sample. Averages would be colours that the image lacks.
THUMBNAIL_SIZE = 64, 48

# The centres of the bins of L, a and b. Photographs' colours lie close to grey.
_BIN_CENTRES = np.array([[10, 30, 50, 70, 90], [-20, -7, 0, 7, 20], [-20, -8, 0, 10, 30]], float)
_COLOUR_BINS = 5 * 5 * 5 * 2 * 2
# Grey images would use only a few of those, and all look alike. They get finer bins of their own.
_GREY_LEVELS, _GREY_GRID = 25, 5
_GREY_CHROMA = 0.5  # the mean of |a| and |b| up to which an image is grey; twice that is colour
_BLACK = 8  # of 255; compression leaves a bar a little above 0
_WIDEST_BAR = 0.4
SIGNATURE_LENGTH = _COLOUR_BINS + _GREY_LEVELS * _GREY_GRID**2


class Group(NamedTuple):
    """A group holds images of one scene. `segshift.group` makes it.

    Attributes:
        members: (n,) their places among the given images, from 0 and in order.
        representative: The place of the most typical one.

    Examples:
        >>> import segshift
        >>> from skimage import data
        >>> (alone,) = segshift.group([data.coffee()])
        >>> alone.members.tolist(), alone.representative
        ([0], 0)
    """

    members: Array
    representative: int


def find_groups(signatures: Array, bandwidth: float) -> list[Group]:
    """Return the groups, largest first and then in the order of their first members."""
    from segshift.modes._kernels import PROFILES
    from segshift.modes._medoidshift import medoidshift_by_distances

    stretch = _stretches(signatures)
    groups = []
    for rows in _components(signatures, stretch, bandwidth):
        if len(rows) > _MOST_CONNECTED:
            raise InputError(
                f"{len(rows):,} of the images are linked by their likeness, and the limit is "
                f"{_MOST_CONNECTED:,}. Use a smaller `bandwidth`, or fewer images."
            )
        distances = _path_distances(_stretched(signatures, stretch, rows, rows))
        mode_of_row, medoids, _ = medoidshift_by_distances(
            distances, bandwidth, np.ones(len(rows)), PROFILES["flat"]
        )
        groups += [Group(rows[mode_of_row == n], int(rows[one])) for n, one in enumerate(medoids)]
    return sorted(groups, key=lambda group: (-len(group.members), group.members[0]))


def _stretches(signatures: Array) -> Array:
    """Return the local scaling: each image's factor on its distances, which is at least 1."""
    from segshift.modes._medoidshift import ROWS_AT_ONCE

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


def _components(signatures: Array, stretch: Array, bandwidth: float) -> list[Array]:
    """Return the rows of each component, joined by steps within a bandwidth. No group spans two."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    from segshift.modes._medoidshift import ROWS_AT_ONCE

    count = len(signatures)
    labels = np.arange(count)
    for block in spans(count, ROWS_AT_ONCE):
        rows, columns = np.nonzero(_stretched(signatures, stretch, block, slice(None)) <= bandwidth)
        links = np.ones(len(rows), bool), (labels[block][rows], labels[columns])
        labels = connected_components(csr_array(links, (count, count)), directed=False)[1][labels]
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def _path_distances(distances: Array) -> Array:
    """Shorten each distance to the length of the best path, in place."""
    from segshift.modes._medoidshift import ROWS_AT_ONCE
    from segshift.modes._points import shortest_paths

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


def signature(thumbnail: Array, usable: Mask | None = None) -> Array:
    """Return the signature of an 8-bit RGB thumbnail, or of a black one if no pixel is usable.

    It is the square root of a histogram, so that a dot product is the Bhattacharyya coefficient. A
    pixel is shared between the two nearest bins along each axis.
    """
    usable = np.ones(thumbnail.shape[:2], bool) if usable is None else usable
    inside = without_bars(thumbnail)
    thumbnail, usable = thumbnail[inside], np.ascontiguousarray(usable[inside])
    if not usable.any():
        thumbnail, usable = np.zeros_like(thumbnail), ~usable
    return _root_histogram(lab_planes(thumbnail), usable)


def without_bars(thumbnail: Array) -> tuple[slice, slice]:
    """Return the rows and columns inside any black bars, which would make a film's frames alike."""
    rows, columns = _black_bars(thumbnail)
    return slice(rows, len(thumbnail) - rows), slice(columns, thumbnail.shape[1] - columns)


def bhattacharyya(first: Array, second: Array) -> Array:
    """Return the modified Bhattacharyya distance, 0 to 1, between signatures or rows of them."""
    return np.asarray(np.sqrt(np.maximum(1 - first @ second.T, 0)))


@kernel
def _black_bars(thumbnail: Array) -> tuple[int, int]:
    """Return how many rows, and how many columns, are black at both edges."""
    height, width = thumbnail.shape[:2]
    rows, columns = int(height * _WIDEST_BAR), int(width * _WIDEST_BAR)
    for y in range(height):
        for x in range(width):
            if max(thumbnail[y, x, 0], thumbnail[y, x, 1], thumbnail[y, x, 2]) > _BLACK:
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
            position = (y + 0.5) / height, (x + 0.5) / width
            if usable[y, x] and colourfulness > 0:
                _count_colour(counts, colour, position, colourfulness / pixels)
            if usable[y, x] and colourfulness < 1:
                _count_grey(counts, colour[0], position, (1 - colourfulness) / pixels)
    return np.sqrt(counts)


@inner_kernel
def _count_colour(
    counts: Array, colour: tuple[float, float, float], position: tuple[float, float], weight: float
) -> None:
    down, right = position
    corners = (1 - down) * (1 - right), (1 - down) * right, down * (1 - right), down * right
    light, light_shares = _linear_bins(colour[0], 0)
    a, a_shares = _linear_bins(colour[1], 1)
    b, b_shares = _linear_bins(colour[2], 2)
    for i in range(2):
        for j in range(2):
            for k in range(2):
                into = (((light + i) * 5 + a + j) * 5 + b + k) * 4
                share = weight * light_shares[i] * a_shares[j] * b_shares[k]
                for corner in range(4):
                    counts[u32(into + corner)] += share * corners[corner]


@inner_kernel
def _count_grey(counts: Array, light: float, position: tuple[float, float], weight: float) -> None:
    level, level_shares = _uniform_bins(light / 100 * (_GREY_LEVELS - 1), _GREY_LEVELS)
    row, row_shares = _uniform_bins(position[0] * _GREY_GRID - 0.5, _GREY_GRID)
    column, column_shares = _uniform_bins(position[1] * _GREY_GRID - 0.5, _GREY_GRID)
    for i in range(2):
        for j in range(2):
            for k in range(2):
                into = ((level + i) * _GREY_GRID + row + j) * _GREY_GRID + column + k
                share = weight * level_shares[i] * row_shares[j] * column_shares[k]
                counts[u32(_COLOUR_BINS + into)] += share


@inner_kernel
def _uniform_bins(position: float, bins: int) -> tuple[int, tuple[float, float]]:
    """Return the same as `_linear_bins`, for bins at 0, 1, 2 and so on."""
    position = min(max(position, 0.0), bins - 1)
    below = min(int(position), bins - 2)
    return below, (1 + below - position, position - below)


@inner_kernel
def _linear_bins(value: float, axis: int) -> tuple[int, tuple[float, float]]:
    """Return the bin below the value, and the interpolation weights of that bin and the next."""
    below = 0
    for centre in range(1, 4):
        below += value > _BIN_CENTRES[axis, centre]
    low, high = _BIN_CENTRES[axis, below], _BIN_CENTRES[axis, below + 1]
    share = min(max((value - low) / (high - low), 0.0), 1.0)
    return below, (1 - share, share)
