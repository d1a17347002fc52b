"""Relabel and measure label maps, find their connected components, and absorb small ones.

Label 0 marks ignored pixels throughout.
"""

from typing import NamedTuple

import numpy as np

from segshift._runtime._jit import inner_kernel, lean_kernel, or_python
from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Labels, i32, u32, u64
from segshift.modes._cells import add_up, largest_first, relabel
from segshift.pixels._windows import halves
from segshift.segmentation._result import Segmentation

_OTHER_HOME_FACTOR = 100.0  # on squared distances
_ROW_BITS = 2**32 - 1
_NO_NEIGHBOUR = 2**63 - 2**32


class Partition(NamedTuple):
    """A partition is a label map with its totals. Row i describes label i + 1."""

    labels: Labels
    counts: Array  # (k,) pixels, as float64 like any weights
    sums: Array  # (k, channels) of the pixels' values

    def means(self) -> Array:
        means: Array = self.sums / self.counts[:, None]
        return means

    def finished(self, bandwidth: float) -> Segmentation:
        return Segmentation(self.labels, self.means(), self.counts.astype(np.int64), bandwidth)


def no_segments(pixels: Array) -> Partition:
    """Return the partition of an image whose every pixel is ignored."""
    height, width, channels = pixels.shape
    return Partition(np.zeros((height, width), np.int32), np.empty(0), np.empty((0, channels)))


def numbered(count: int) -> Array:
    """Return the labels 1 to `count` as uint32, the type of the old labels in `replace_labels`."""
    return np.arange(1, count + 1, dtype=np.uint32)


def measure(labels: Labels, count: int, pixels: Array) -> Partition:
    """Return the partition that totals the pixels under each of the labels 1 to `count`."""

    def total(rows: slice) -> tuple[Array, Array]:
        own, values = labels[rows].reshape(-1), np.ascontiguousarray(pixels[rows]).reshape(-1)
        counts, sums = np.zeros(count + 1), np.zeros((count + 1, pixels.shape[2]))
        _add_pixels(own, values, counts, sums)
        return counts, sums

    (counts, sums), *others = in_parallel(total, halves(labels.shape))
    for more_counts, more_sums in others:
        counts += more_counts
        sums += more_sums
    return Partition(labels, counts[1:], sums[1:])


def join(partition: Partition, groups: Array) -> Partition:
    """Join the rows with equal `groups`, largest first. The label map is overwritten."""
    labels, counts, sums = partition
    count = int(groups.max(initial=-1)) + 1
    new_labels, counts, sums = largest_first(
        groups.astype(np.int32), count, counts, np.ascontiguousarray(sums), 1
    )
    replace_labels(labels, numbered(len(groups)), new_labels)
    return Partition(labels, counts, sums)


def replace_labels(labels: Labels, old: Array, new: Labels) -> None:
    """Replace each label `old[i]` by `new[i]`, in place. `old` lists every label but 0."""
    assert labels.flags.c_contiguous
    table = np.empty(int(old.max(initial=0)) + 1, np.int32)
    table[0] = 0
    scatter(table, old, new)
    relabel(labels.reshape(-1), table)


@or_python
@lean_kernel
def scatter(table: Labels, indices: Array, values: Labels) -> None:
    """Set `table[indices] = values`, without widening the indices first as NumPy would."""
    for i in range(len(indices)):
        table[indices[i]] = values[i]


@lean_kernel
def _add_pixels(labels: Labels, values: Array, counts: Array, sums: Array) -> None:
    """Add each pixel to its label's totals, three channels at a time, which unrolls."""
    channels = sums.shape[1]
    for first in range(0, channels - 2, 3):
        for i in range(len(labels)):
            label = u32(labels[i])
            if label:
                counts[label] += first == 0
                for channel in range(3):
                    sums[label, u32(first + channel)] += values[u64(i * channels + first + channel)]
    for channel in range(channels - channels % 3, channels):
        for i in range(len(labels)):
            label = u32(labels[i])
            if label:
                counts[label] += channel == 0
                sums[label, u32(channel)] += values[u64(i * channels + channel)]


def connected_components(labels: Labels, pixels: Array) -> Partition:
    """Return the 4-connected components of equal labels, in raster order. 0 stays 0."""
    return measure(*label_components(labels), pixels)


def label_components(labels: Labels) -> tuple[Labels, int]:
    """Return the label map of `connected_components`, and their number."""
    components, parents = np.empty(labels.shape, np.int32), np.empty(labels.size + 1, np.uint32)
    count = _join_runs(labels, components, parents)
    relabel(components.reshape(-1), parents.view(np.int32))
    return components, count


def absorb_small(
    components: Partition,
    least: float,
    sizes: Array | None = None,
    pairs: Array | None = None,
    homes: Labels | None = None,
) -> tuple[Partition, Labels]:
    """Merge each component below `least` pixels into its neighbour of nearest colour, repeatedly.

    Return the new partition and, for each new component, the row of the old one at its core. Only
    a component with no neighbour stays small. The label map is overwritten. `sizes` can stand in
    for the pixel counts, and `pairs`, which are overwritten too, for its `touching_pairs`. Between
    components whose `homes` differ, colours count as ten times as far apart.
    """
    labels, counts, sums = components
    sizes = counts if sizes is None else sizes
    cores = owners = np.arange(len(counts), dtype=np.int32)
    if not (sizes < least).any():
        return components, cores
    pairs = touching_pairs(labels) if pairs is None else pairs
    while len(pairs) and sizes.min() < least:
        own = np.zeros_like(cores) if homes is None else homes.take(cores)
        nearest = _nearest_neighbours(pairs, counts, sums, sizes < least, own)
        groups, roots = join_pairs(len(counts), nearest)
        if len(roots) == len(counts):
            break
        counts, sums = add_up(groups, len(roots), counts, sums)
        sizes = np.bincount(groups, sizes)
        pairs, cores = pairs[: _renumber(pairs, groups)], cores.take(roots)
        owners = groups.take(owners)
    replace_labels(labels, numbered(len(owners)), owners + 1)
    return Partition(labels, counts, sums), cores


def touching_pairs(labels: Labels) -> Array:
    """Return the (n, 2) rows, or labels less 1, of every two labels that touch, some repeated."""
    overlapping = [labels[rows.start : rows.stop + 1] for rows in halves(labels.shape)]
    parts = in_parallel(_touching_pairs, overlapping)
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def distinct_pairs(pairs: Array) -> tuple[Array, Array]:
    """Return the distinct ones of (n, 2) 32-bit pairs, and each pair's index among them."""
    packed = np.ascontiguousarray(pairs).view(np.uint64)[:, 0]
    keys, indices = np.unique(packed, return_inverse=True)
    return keys.view(np.uint32).reshape(-1, 2), indices


@inner_kernel
def _root(parents: Array, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@lean_kernel
def _join_runs(labels: Labels, runs_of: Labels, parents: Array) -> int:
    """Number the runs of equal labels, put each one's component in `parents`, and count those."""
    height, width = labels.shape
    parents[0], runs = 0, 0
    for y in range(height):
        run = u32(0)
        for x in range(width):
            label = labels[y, x]
            continues = x > 0 and label == labels[y, u32(x - 1)]
            if not continues:
                runs += label != 0
                run = u32(runs if label else 0)
                parents[run] = run
            runs_of[y, x] = run
            if y > 0 and label == labels[u32(y - 1), x]:
                if continues and label == labels[u32(y - 1), u32(x - 1)]:
                    continue  # these two runs are joined already
                above, here = _root(parents, u32(runs_of[u32(y - 1), x])), _root(parents, run)
                parents[max(above, here)] = min(above, here)  # a parent is always the earlier

    count = 0
    for run in range(1, runs + 1):
        count += parents[run] == run
        parents[run] = count if parents[run] == run else parents[parents[run]]
    return count


def _touching_pairs(labels: Labels) -> Array:
    """Return the `touching_pairs` of one strip."""
    pairs = np.empty((2 * labels.size, 2), np.uint32)
    return pairs[: _list_pairs(labels, pairs)]


@lean_kernel
def _list_pairs(labels: Labels, pairs: Array) -> int:
    """Fill `pairs`, and return their number. Writing each before counting it avoids branches."""
    height, width = labels.shape
    count = 0
    for y in range(height):
        below = u64(y + (y + 1 < height))
        left = left_below = i32(0)
        for x in range(width):
            here, under = labels[y, x], labels[below, x]
            pairs[u64(count), 0], pairs[u64(count), 1] = u32(here - 1), u32(left - 1)
            count += (here != left) & (here > 0) & (left > 0)
            pairs[u64(count), 0], pairs[u64(count), 1] = u32(here - 1), u32(under - 1)
            is_new = (here != left) | (under != left_below)
            count += is_new & (here != under) & (here > 0) & (under > 0)
            left, left_below = here, under
    return count


@lean_kernel
def _renumber(pairs: Array, groups: Labels) -> int:
    """Move the pairs of unequal groups to the front, and count them."""
    count = 0
    for i in range(len(pairs)):
        a, b = groups[pairs[i, 0]], groups[pairs[i, 1]]
        pairs[u64(count), 0], pairs[u64(count), 1] = a, b
        count += a != b
    return count


def _nearest_neighbours(
    pairs: Array, counts: Array, sums: Array, is_small: Array, homes: Labels
) -> Array:
    """Pair each small component with the touching one of nearest colour."""
    channels = sums.shape[1]
    colours = np.zeros((len(counts), channels + -channels % 3))
    np.divide(sums, counts[:, None], out=colours[:, :channels])
    best = np.arange(_NO_NEIGHBOUR, _NO_NEIGHBOUR + len(counts))
    _keep_nearest(pairs, colours, homes, best)
    small = np.flatnonzero(is_small)
    nearest = np.empty((len(small), 2), np.uint32)
    nearest[:, 0], nearest[:, 1] = small, best.take(small) & _ROW_BITS
    return nearest


@lean_kernel
def _keep_nearest(pairs: Array, colours: Array, homes: Labels, best: Array) -> None:
    """Lower each row's `best` to the key of its nearest neighbour.

    A key has a distance's leading bits above a row, so one minimum finds both, with no branch.
    """
    for i in range(len(pairs)):
        a, b, distance = pairs[i, 0], pairs[i, 1], 0.0
        for triple in range(colours.shape[1] // 3):  # which the compiler can unroll
            for k in range(3):
                gap = colours[a, u32(3 * triple + k)] - colours[b, u32(3 * triple + k)]
                distance += gap * gap
        distance *= 1.0 if homes[a] == homes[b] else _OTHER_HOME_FACTOR
        key = np.float64(distance).view(np.int64) & ~_ROW_BITS
        best[a], best[b] = min(best[a], key | b), min(best[b], key | a)


def join_pairs(count: int, pairs: Array) -> tuple[Labels, Labels]:
    """Join each pair's first row to its second. Return each row's group, and each group's root."""
    groups, roots = np.empty(count, np.int32), np.empty(count, np.int32)
    found = _join(pairs, np.arange(count, dtype=np.uint32), groups, roots)
    return groups, roots[:found]


@lean_kernel
def _join(pairs: Array, parents: Array, groups: Labels, roots: Labels) -> int:
    for i in range(len(pairs)):
        parents[_root(parents, pairs[i, 0])] = _root(parents, pairs[i, 1])
    found = 0
    for row in range(len(parents)):
        if parents[row] == row:
            groups[row], roots[u64(found)] = found, row
            found += 1
    for row in range(len(parents)):
        groups[row] = groups[_root(parents, u32(row))]
    return found
