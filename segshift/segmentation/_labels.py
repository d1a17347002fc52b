"""Renumbering and measuring label maps. Label 0 marks ignored pixels throughout."""

from typing import NamedTuple

import numpy as np

from segshift._runtime._jit import lean_kernel
from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Labels, u32, u64
from segshift.modes._cells import follow, largest_first
from segshift.pixels._windows import halves
from segshift.segmentation._result import Segmentation


class Partition(NamedTuple):
    """A label map with its totals. Row i describes label i + 1."""

    labels: Labels
    counts: Array  # (k,) pixels, as float64 like any weights
    sums: Array  # (k, channels) of the pixels' values

    def means(self) -> Array:
        means: Array = self.sums / self.counts[:, None]
        return means

    def finished(self, bandwidth: float) -> Segmentation:
        return Segmentation(self.labels, self.means(), self.counts.astype(np.int64), bandwidth)


def no_segments(pixels: Array) -> Partition:
    """The partition of an image whose every pixel is ignored."""
    height, width, channels = pixels.shape
    return Partition(np.zeros((height, width), np.int32), np.empty(0), np.empty((0, channels)))


def numbered(count: int) -> Array:
    """The labels 1 to `count`, in the type that `relabel` takes."""
    return np.arange(1, count + 1, dtype=np.uint32)


def measure(labels: Labels, count: int, pixels: Array) -> Partition:
    """Total the pixels under each of the labels 1 to `count`."""

    def total(rows: slice) -> tuple[Array, Array]:
        counts, sums = np.zeros(count + 1), np.zeros((count + 1, pixels.shape[2]))
        values = np.ascontiguousarray(pixels[rows]).reshape(-1)
        _add_pixels(labels[rows].reshape(-1), values, counts, sums)
        return counts, sums

    (counts, sums), *others = in_parallel(total, halves(labels.shape))
    for more_counts, more_sums in others:
        counts += more_counts
        sums += more_sums
    return Partition(labels, counts[1:], sums[1:])


def join(partition: Partition, groups: Array) -> Partition:
    """Join the rows with equal `groups`, largest first. Overwrites the label map."""
    labels, counts, sums = partition
    count = int(groups.max(initial=-1)) + 1
    new_labels, counts, sums = largest_first(
        groups.astype(np.int32), count, counts, np.ascontiguousarray(sums), 1
    )
    relabel(labels, numbered(len(groups)), new_labels)
    return Partition(labels, counts, sums)


def relabel(labels: Labels, old: Array, new: Labels) -> None:
    """Replace each label `old[i]` by `new[i]`, in place. `old` lists every label but 0."""
    assert labels.flags.c_contiguous
    table = np.empty(int(old.max(initial=0)) + 1, np.int32)
    table[0] = 0
    scatter(table, old, new)
    follow(labels.reshape(-1), table)


@lean_kernel
def scatter(table: Labels, places: Array, values: Labels) -> None:
    """As `table[places] = values`, which would widen the places first."""
    for i in range(len(places)):
        table[places[i]] = values[i]


@lean_kernel
def _add_pixels(labels: Labels, values: Array, counts: Array, sums: Array) -> None:
    """Three channels at a time, which the compiler can unroll."""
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
