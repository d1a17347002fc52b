"""`segshift.hierarchy`: every cut of the `regions` segmenter from one run."""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError
from segshift._runtime._jit import lean_kernel
from segshift._types import Array, Corner, Labels, Mask
from segshift.pixels._colour_spaces import lab_planes
from segshift.pixels._image import BandChoice, particulars_of, with_mask
from segshift.pixels._statistics import colour_statistics
from segshift.segmentation._components import join_pairs
from segshift.segmentation._conditioning import conditioned
from segshift.segmentation._labels import Partition, join, measure, no_segments
from segshift.segmentation._options import DEFAULT_BANDWIDTH, SegmentOptions
from segshift.segmentation._result import Segmentation, Source
from segshift.segmentation.regions._cost import fitted_model, superpixel_model
from segshift.segmentation.regions._cues import compute_cues
from segshift.segmentation.regions._detail import LEAST_PIECE, Detail
from segshift.segmentation.regions._graph import Graph, build_graph
from segshift.segmentation.regions._lines import along_lines, with_lines
from segshift.segmentation.regions._merging import Mergers, merge
from segshift.segmentation.regions._picture import as_picture, working_copy
from segshift.segmentation.regions._pieces import find_pieces


class Hierarchy:
    """Nested segmentations of one image, made by `segshift.hierarchy`.

    Attributes:
        bandwidths: The ascending bandwidths at which one region after another is merged away.
        max_segments: The number of regions in the finest cut.
    """

    _source = Source()

    def __init__(self, pieces: Partition, mergers: Mergers) -> None:
        self.bandwidths: Array = DEFAULT_BANDWIDTH * np.exp(np.maximum.accumulate(mergers.costs))
        self.max_segments = len(pieces.counts)
        self._pieces, self._contacts = pieces, mergers.contacts
        self._merged = mergers.regions

    @cached_property
    def _smaller_sides(self) -> Array:
        return smaller_sides(self._merged, self._pieces.counts)

    def cut(
        self,
        *,
        bandwidth: float | None = None,
        segments: int | None = None,
        min_size: int | None = None,
    ) -> Segmentation:
        """What `segshift.segment` gives with these options, up to 150 segments."""
        SegmentOptions(bandwidth=bandwidth, segments=segments, min_size=min_size)  # checks them
        # The contacts form a tree over the pieces, so leaving any out leaves connected regions.
        # Only a merger of two large enough sides may be left out.
        optional = np.arange(len(self.bandwidths))
        if min_size:
            optional = optional[self._smaller_sides >= min_size]
        if segments is None:
            bandwidth = float(bandwidth or DEFAULT_BANDWIDTH)
            left_out = optional[self.bandwidths[optional] > bandwidth]
        else:
            left_out = optional[len(optional) - self._splits_for(segments, len(optional)) :]
            made = left_out[0] if len(left_out) else len(self.bandwidths)
            bandwidth = float(self.bandwidths[made - 1]) if made else 0.0

        labels, counts, sums = self._pieces
        groups, _ = join_pairs(len(counts), np.delete(self._contacts, left_out, axis=0))
        joined = join(Partition(labels.copy(), counts, sums), groups)
        return self._source.made(joined.finished(bandwidth))

    def _splits_for(self, segments: int, most: int) -> int:
        islands = self.max_segments - len(self.bandwidths)
        if segments < islands:
            raise InputError(
                f"The mask leaves {islands} separate areas. Ask for at least so many segments."
            )
        if segments > islands + most:
            raise InputError(
                f"It divides into at most {islands + most} segments, not {segments}. Ask for fewer."
            )
        return segments - islands


def cut_at(tree: Hierarchy, pixels: Array, bandwidth: float) -> tuple[Labels, int]:
    """A cut's regions at some usable pixels, given by their flat places; and its count of them."""
    contacts = tree._contacts[tree.bandwidths <= bandwidth]
    groups = join_pairs(tree.max_segments, contacts)[0]
    return groups[tree._pieces.labels.take(pixels) - 1], tree.max_segments - len(contacts)


def hierarchy(
    image: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    bands: Sequence[int] | None = None,
    nodata: float | None = None,
    standardize: bool = False,
) -> Hierarchy:
    """Merge an image's pieces pair by pair into a hierarchy, which can be cut many times.

    The arguments are as in `segshift.segment`.
    """
    choice, options = BandChoice.checked(bands, nodata), SegmentOptions(standardize=standardize)
    pixels, usable = with_mask(choice.applied_to(image), mask)
    if usable is not None and not usable.any():
        no_pairs = np.empty((0, 2), np.uint32)
        tree = Hierarchy(no_segments(pixels), Mergers(no_pairs, no_pairs, np.empty(0)))
    else:
        levels = conditioned(options, pixels, usable)
        tree = hierarchy_of(pixels, levels, usable)
    tree._source = Source.of(
        options, pixels, None, choice.numbers_in(image), *particulars_of(image)
    )
    return tree


def hierarchy_of(
    pixels: Array, levels: Array, usable: Mask | None, detail: Detail | None = None
) -> Hierarchy:
    """`levels` are the `conditioned` pixels. There must be a usable one."""
    pieces, graph = graph_of(as_picture(levels, usable), usable, detail)
    partition = measure(pieces, len(graph.regions), pixels)
    mergers = merge(graph, fitted_model() if detail is None else superpixel_model())
    colours = partition.means()
    if np.allclose(colours, colours[0]) and colour_statistics(levels, usable).spread == 0:
        mergers.costs[:] = -np.inf  # a flat image is one segment at any bandwidth
    return Hierarchy(partition, mergers)


def graph_of(
    picture: Array, mask: Mask | None, detail: Detail | None = None, corner: Corner = (0, 0)
) -> tuple[Labels, Graph]:
    """The pieces of 8-bit RGB, and their graph."""
    _keep_freed_memory()
    scale = None if detail is None else detail.scale
    working, lines = with_lines(working_copy(picture, scale), picture)
    lab = lab_planes(working)
    cues = compute_cues(lab)
    cues = cues._replace(border=along_lines(cues.border, lines))
    least = LEAST_PIECE if detail is None else detail.least_piece
    pieces = find_pieces(picture, mask, working, cues.border, least, smooth=detail is None)
    if detail is not None:
        pieces = detail.divided(pieces, corner)
    return pieces, build_graph(pieces, lab, cues)


@cache
def _keep_freed_memory() -> None:
    """Spare each run the page faults of its scratch arrays.

    glibc hands freed memory back to the system beyond twice the largest block freed so far, so
    one block, never touched, raises that limit. Elsewhere this does nothing.
    """
    np.empty(24 << 20, np.uint8)


def smaller_sides(mergers: Array, sizes: Array) -> Array:
    """The pixels on the smaller side of each merger, given those of each piece."""
    _follow_sizes(mergers, sizes.copy(), smaller := np.empty(len(mergers), np.int64))
    return smaller


@lean_kernel
def _follow_sizes(mergers: Array, sizes: Array, smaller: Array) -> None:
    for step in range(len(mergers)):
        kept, absorbed = mergers[step, 0], mergers[step, 1]
        smaller[step] = min(sizes[kept], sizes[absorbed])
        sizes[kept] += sizes[absorbed]
