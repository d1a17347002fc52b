"""The `regions` segmenter merges superpixels into a hierarchy, and cuts it.

1. The image is stretched to the full 8-bit range and resized to the area of a BSDS500 image. Long,
   strong lines on a calm ground are drawn again in full colour, and count as sure borders.
2. A bank of 3x3 filters at five scales gives two cues: the odds of a border at each pixel, and a
   texture vector. It is a small convolutional network of 165,000 weights, which OpenCV runs.
3. GridShift finds colour modes: at a side of 8 levels where a few flat colours cover the picture,
   and otherwise of 32, since fine modes only cut texture into specks. Their connected components
   are cut along the ridges of the border cue, and specks join the neighbour of nearest colour;
   across a ridge, only if that is ten times nearer. So clean edges are followed to the pixel, and
   the cue draws the others.
4. In a larger image, each pixel takes the nearby superpixel that suits its own colour best.
5. The cheapest two touching regions merge, again and again. The merge cost comes from a model of
   1,665 weights over 24 features: sizes and shapes, the cue and contrast along the shared border,
   and differences of colour, histogram and texture. The cue along the border counts once more,
   directly.
6. A merger's bandwidth is 0.2 times the exponential of the highest merge cost so far. A cut makes
   every merger up to its bandwidth.

For superpixels of a given area or number, the steps are the same, with these changes:

- The working size gives a segment some hundreds of pixels, with at most twice the image's sides.
- The colour modes are always fine, and specks go by their colour alone, whatever the ridges.
- Superpixels of steps 3 and 4 that are larger than a segment are cut into hexagons, so that a flat
  area has enough of them.
- The merge cost gains four terms, above all the logarithm of the smaller area, since that is what a
  wrong merger spoils. Their weights were chosen on BSDS500 training images and on aerial ones.
- For an area, the image is worked in blocks of up to 1280 working pixels a side, with a margin of
  48. Each is cut where it has its share of the segments. Two that meet on a seam are joined if
  either block saw them as one, unless they barely touch. So a seam has fewer borders than other
  lines, not more.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError
from segshift._moved import renaming
from segshift._options import require_positive
from segshift._runtime._jit import lean_kernel
from segshift._types import Array, Corner, Labels, Mask
from segshift.pixels._colour_spaces import lab_planes
from segshift.pixels._image import BandChoice, ImageData, as_image_data
from segshift.pixels._statistics import colour_statistics
from segshift.pixels._windows import Window, cover
from segshift.segmentation._features import Description, describe
from segshift.segmentation._labels import (
    Partition,
    join,
    join_pairs,
    label_components,
    measure,
    no_segments,
)
from segshift.segmentation._merging import (
    Graph,
    Mergers,
    build_graph,
    fitted_model,
    merge,
    superpixel_model,
)
from segshift.segmentation._options import DEFAULT_BANDWIDTH, LEAST_SEGMENT_AREA, SegmentOptions
from segshift.segmentation._result import Segmentation, SourceImage
from segshift.segmentation._stitching import Block, Stitched, seams_of, stitched, tidy_components
from segshift.segmentation._superpixels import (
    WORKING_AREA,
    Rendering,
    along_lines,
    as_picture,
    compute_cues,
    find_superpixels,
    with_lines,
    working_copy,
)
from segshift.segmentation._tiles import FirstPass, Tile, Values, Windows

# In working pixels.
_SEGMENT_AREA = 700  # larger segments are reduced to about this
_LEAST_SUPERPIXEL = 40

_ENLARGEMENTS = (200, 2.0), (350, 1.5)  # below an area in the image's pixels, a scale
_SUPERPIXELS_IN_A_SEGMENT = 10  # of the least area

_MOST_PARTS = 150  # more segments are superpixels

# In working pixels.
_BLOCK_SIDE, _BLOCK_MARGIN = 1280, 48  # of a block
_NETWORK_STRIDE = (
    16  # of the network's coarsest layer. Views that start at its multiples agree best.
)

_LONGEST_SIDE = 4096  # in the image's pixels, which bounds a block's memory
_LOST_ON_SEAMS = 0.3  # segments, along the side of one, where two views differ


class Hierarchy:
    """A hierarchy holds the nested segmentations of one image. `segshift.hierarchy` makes it.

    Attributes:
        bandwidths: The ascending bandwidths at which one region after another is merged away.
        max_segments: The number of regions in the finest cut.

    Examples:
        >>> import segshift
        >>> from skimage import data
        >>> tree = segshift.hierarchy(data.coffee())
        >>> len(tree.bandwidths) == tree.max_segments - 1
        True
    """

    _source = SourceImage()  # the first release pickled none
    __setstate__ = renaming(_pieces="_superpixels")

    def __init__(self, superpixels: Partition, mergers: Mergers, source: SourceImage) -> None:
        self.bandwidths: Array = DEFAULT_BANDWIDTH * np.exp(np.maximum.accumulate(mergers.costs))
        self.max_segments = len(superpixels.counts)
        self._superpixels, self._contacts = superpixels, mergers.contacts
        self._merged, self._source = mergers.regions, source

    @cached_property
    def _smaller_sides(self) -> Array:
        return _smaller_side_areas(self._merged, self._superpixels.counts)

    def cut(
        self,
        *,
        bandwidth: float | None = None,
        segments: int | None = None,
        min_size: int | None = None,
    ) -> Segmentation:
        """Return what `segshift.segment` gives with these options, up to 150 segments."""
        SegmentOptions(bandwidth=bandwidth, segments=segments, min_size=min_size)  # checks them
        if bandwidth is not None:
            require_positive("bandwidth", bandwidth)  # "auto" is for `segment` alone
        # The contacts form a spanning tree, so leaving any out leaves connected regions.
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

        labels, counts, sums = self._superpixels
        groups, _ = join_pairs(len(counts), np.delete(self._contacts, left_out, axis=0))
        joined = join(Partition(labels.copy(), counts, sums), groups)
        return replace(joined.finished(bandwidth), source=self._source)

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


def hierarchy(
    image: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    bands: Sequence[int] | None = None,
    nodata: float | None = None,
    standardize: bool = False,
) -> Hierarchy:
    """Merge an image's superpixels pair by pair, and return a hierarchy to cut many times.

    The arguments are as in `segshift.segment`.

    Returns:
        A `Hierarchy`, whose `cut` is far quicker than another call of `segment`.

    Examples:
        >>> import segshift
        >>> from skimage import data
        >>> tree = segshift.hierarchy(data.coffee())
        >>> [len(tree.cut(segments=count).counts) for count in (3, 30)]
        [3, 30]
    """
    choice, options = BandChoice.checked(bands, nodata), SegmentOptions(standardize=standardize)
    return hierarchy_of(options, describe(options, as_image_data(image, mask, choice)))


class Detail(NamedTuple):
    """The detail says at which scale `regions` works, for segments of a certain area."""

    area: float  # of the mean segment
    scale: float  # working pixels along one of the image's

    @classmethod
    def of(cls, area: float, size: tuple[int, ...]) -> "Detail":
        """Return the detail for an area. A simple fraction as scale samples all blocks alike."""
        usual = math.sqrt(size[0] * size[1] / WORKING_AREA)
        step = max(min(round(math.sqrt(area / _SEGMENT_AREA)), int(usual)), 1)
        return cls(area, next((scale for end, scale in _ENLARGEMENTS if area < end), 1 / step))

    @property
    def least_superpixel(self) -> float:
        return min(self.area * self.scale**2 / _SUPERPIXELS_IN_A_SEGMENT, _LEAST_SUPERPIXEL)

    def divided(self, superpixels: Labels, corner: tuple[int, int]) -> Labels:
        """Split superpixels that are larger than a segment, so that there are always enough."""
        is_large = np.bincount(superpixels.ravel()) > self.area
        is_large[0] = False
        if not is_large.any():
            return superpixels
        cells = _honeycomb(superpixels.shape, corner, math.sqrt(self.area / 2))
        return label_components(8 * superpixels + cells * is_large.take(superpixels))[0]


def _honeycomb(shape: tuple[int, ...], corner: tuple[int, int], spacing: float) -> Labels:
    """Return a map of hexagons, numbered from 0 to 7 so that no two that touch are alike."""
    steps = spacing * math.sqrt(3), spacing
    numbers, distances = [], []
    for lattice in range(2):
        down, across = (
            np.arange(start, start + length) / step + lattice / 2
            for start, length, step in zip(corner, shape, steps, strict=True)
        )
        numbers.append(np.uint8(down[:, None] % 2) + 2 * np.uint8(across % 2) + 4 * lattice)
        distances.append((3 * (down % 1 - 0.5) ** 2, (across % 1 - 0.5) ** 2))
    down, across = (one - other for one, other in zip(*distances, strict=True))
    return np.where(down[:, None] < -across, *numbers)


def cut_at(tree: Hierarchy, indices: Array, bandwidth: float) -> tuple[Labels, int]:
    """Return a cut's regions at the flat indices of some usable pixels, and its region count."""
    contacts = tree._contacts[tree.bandwidths <= bandwidth]
    groups = join_pairs(tree.max_segments, contacts)[0]
    return groups[tree._superpixels.labels.take(indices) - 1], tree.max_segments - len(contacts)


def hierarchy_of(
    options: SegmentOptions, description: Description, detail: Detail | None = None
) -> Hierarchy:
    """Return the hierarchy of an image, at the usual level of detail unless another is given."""
    image, levels = description.image, description.levels
    pixels, usable, source = image.pixels, image.mask, SourceImage(image, options.standardize)
    if description.is_empty:
        no_pairs = np.empty((0, 2), np.uint32)
        return Hierarchy(no_segments(pixels), Mergers(no_pairs, no_pairs, np.empty(0)), source)
    superpixels, graph = graph_of(as_picture(levels, usable), usable, detail)
    partition = measure(superpixels, len(graph.regions), pixels)
    mergers = merge(graph, fitted_model() if detail is None else superpixel_model())
    colours = partition.means()
    if np.allclose(colours[-1], colours[0]) and colour_statistics(levels, usable).spread == 0:
        mergers.costs[:] = -np.inf  # a flat image is one segment at any bandwidth
    return Hierarchy(partition, mergers, source)


def graph_of(
    picture: Array, mask: Mask | None, detail: Detail | None = None, corner: Corner = (0, 0)
) -> tuple[Labels, Graph]:
    """Return the superpixels of an 8-bit RGB picture, and their region adjacency graph."""
    _keep_freed_memory()
    scale = None if detail is None else detail.scale
    working, lines = with_lines(working_copy(picture, scale), picture)
    lab = lab_planes(working)
    cues = compute_cues(lab)
    cues = cues._replace(border=along_lines(cues.border, lines))
    least = _LEAST_SUPERPIXEL if detail is None else detail.least_superpixel
    smooth = detail is None
    superpixels = find_superpixels(picture, mask, working, cues.border, least, smooth=smooth)
    if detail is not None:
        superpixels = detail.divided(superpixels, corner)
    return superpixels, build_graph(superpixels, lab, cues)


@cache
def _keep_freed_memory() -> None:
    """Spare each run the page faults of its scratch arrays.

    glibc hands freed memory back to the system beyond twice the largest block freed so far, so
    one block, never touched, raises that limit. Elsewhere this does nothing.
    """
    np.empty(24 << 20, np.uint8)


def _smaller_side_areas(mergers: Array, sizes: Array) -> Array:
    """Return the pixels on the smaller side of each merger, given those of each superpixel."""
    _accumulate_sizes(mergers, sizes.copy(), smaller := np.empty(len(mergers), np.int64))
    return smaller


@lean_kernel
def _accumulate_sizes(mergers: Array, sizes: Array, smaller: Array) -> None:
    for step in range(len(mergers)):
        kept, absorbed = mergers[step, 0], mergers[step, 1]
        smaller[step] = min(sizes[kept], sizes[absorbed])
        sizes[kept] += sizes[absorbed]


def find_regions(
    options: SegmentOptions, description: Description, usual: Hierarchy | None = None
) -> Segmentation:
    """Segment an image that has a usable pixel. `usual` is its usual hierarchy, if at hand."""
    if options.segment_area is not None:
        return _of_an_area(options, description.image)
    tree = _fine_enough(options, description, usual)
    bandwidth = options.fixed_bandwidth if options.has_bandwidth else None
    return tree.cut(bandwidth=bandwidth, segments=options.segments, min_size=options.min_size)


def is_usual_cut(options: SegmentOptions) -> bool:
    """Tell whether `find_regions` starts from the usual hierarchy, and so could be given it."""
    return options.segment_area is None and (options.segments or 0) <= _MOST_PARTS


def _fine_enough(
    options: SegmentOptions, description: Description, usual: Hierarchy | None
) -> Hierarchy:
    """Return the usual hierarchy if it has enough superpixels, and else a finer one."""
    pixels, usable = description.image.pixels, description.image.mask
    area = pixels[..., 0].size if usable is None else np.count_nonzero(usable)
    segments, finest = options.segments or 0, area // LEAST_SEGMENT_AREA
    if not _MOST_PARTS < segments <= finest:
        usual = usual or hierarchy_of(options, description)
        if segments <= usual.max_segments:
            return usual
        if segments > finest:
            most = max(finest, usual.max_segments)
            raise InputError(
                f"It divides into at most {most} segments, not {segments}. Ask for fewer."
            )
    return hierarchy_of(options, description, Detail.of(area / segments, pixels.shape))


def _of_an_area(options: SegmentOptions, image: ImageData) -> Segmentation:
    tile = Tile(image.pixels, image.mask, (0, 0))
    windows = Windows.in_memory(tile)
    result = segment_in_blocks(windows, options, FirstPass.at(windows))
    return Segmentation(result.labels_of(tile), result.colors, result.counts, result.bandwidth)


class _Plan(NamedTuple):
    values: Values
    rendering: Rendering
    detail: Detail
    min_size: int
    width: int  # of the image
    is_packed: bool

    @property
    def least(self) -> float:
        """Return the area below which a segment is absorbed, as are slivers left by seams."""
        return max(self.min_size, self.detail.least_superpixel / self.detail.scale**2 / 2)


def segment_in_blocks(image: Windows, options: SegmentOptions, look: FirstPass) -> Stitched:
    """Return segments of a mean area, found block by block. There must be a usable pixel.

    The blocks follow from the image's size and that area, so tiles and workers change nothing.
    """
    assert look.sample is not None
    values = look.values(options)
    sample = look.sample.values if len(look.sample.values) else look.sample.lowest[None]
    sample = values.conditioning.apply(sample)
    rendering = Rendering.of(sample, partial(look.statistics, image, values))
    detail = Detail.of(cast(float, options.segment_area), image.size)
    plan = _Plan(values, rendering, detail, options.min_size or 1, image.size[1], image.is_stored)

    grid, margin = block_grid(image.size, detail)
    found = image.map("Segmenting", partial(_block, plan), image.grouped(grid), margin)
    blocks, bandwidths = zip(*found, strict=True)

    components, _, pairs = stitched([block.part for block in blocks], seams_of(blocks))
    final = tidy_components(components, None, plan.least, pairs)
    return Stitched.of(blocks, final, float(np.median(bandwidths)), look.sample)


def block_grid(size: tuple[int, int], detail: Detail) -> tuple[list[Window], int]:
    """Return the fewest blocks of about one size that cover an image, and their margin."""
    stride = round(_NETWORK_STRIDE / detail.scale) if detail.scale <= 1 else 2 * _NETWORK_STRIDE
    side = min(_BLOCK_SIDE / detail.scale, _LONGEST_SIDE)
    height, width = (math.ceil(one / math.ceil(one / side) / stride) * stride for one in size)
    return cover(size, (height, width)), math.ceil(
        side * _BLOCK_MARGIN / _BLOCK_SIDE / stride
    ) * stride


def _block(plan: _Plan, tile: Tile, window: Window) -> tuple[Block, float]:
    own = tile.part(window)
    if own.usable is None or own.usable.any():
        view, bandwidth = _label_tile(plan, tile, window.inside(tile.window))
    else:
        view, bandwidth = np.zeros(tile.window.shape, np.int32), 0.0
    block = Block.of(view, tile.window, window, plan.width, [plan.values.stored(own)], plan.least)
    return block.packed() if plan.is_packed else block, bandwidth


def _label_tile(plan: _Plan, tile: Tile, own: Window) -> tuple[Labels, float]:
    """Return the tile's labels, cut to its `own` part's share of segments, and the bandwidth."""
    picture = plan.rendering.picture(plan.values.levels(tile), tile.usable)
    superpixels, graph = graph_of(picture, tile.usable, plan.detail, tile.corner)
    areas, own_areas = (
        np.bincount(one.ravel(), minlength=len(graph.regions) + 1)[1:].astype(np.float64)
        for one in (superpixels, superpixels[own])
    )
    shares = own_areas / areas
    regions, contacts, costs = merge(graph, superpixel_model())
    # A merger that is left out adds a segment where the region that it would absorb lies.
    optional = np.flatnonzero(_smaller_side_areas(regions, areas) >= plan.min_size)[::-1]
    gains = shares[regions[:, 1]]
    needed = _segments_needed(own_areas.sum(), plan.detail.area, own, superpixels.shape)
    needed = needed - shares.sum() + gains.sum()
    left_out = optional[np.cumsum(gains[optional]) - gains[optional] / 2 < needed]
    groups, _ = join_pairs(len(areas), np.delete(contacts, left_out, axis=0))
    made = costs[: left_out.min(initial=len(costs))]
    bandwidth = DEFAULT_BANDWIDTH * math.exp(made.max(initial=-math.inf))
    return np.append(np.int32(0), groups + 1).take(superpixels), bandwidth


def _segments_needed(pixels: float, area: float, own: Window, shape: tuple[int, ...]) -> float:
    """Return how many segments a block with so many usable pixels needs."""
    ends = (
        (span.start > 0) + (span.stop < length) for span, length in zip(own, shape, strict=True)
    )
    seams = sum(count / length for count, length in zip(ends, own.shape, strict=True)) / 2
    return pixels * (1 / area + _LOST_ON_SEAMS * seams / math.sqrt(area))
