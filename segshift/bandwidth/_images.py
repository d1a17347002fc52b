"""Choose a bandwidth for an image, by default the one that best covers what `regions` finds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby

import numpy as np

from segshift._errors import InputError, OptionError
from segshift._runtime._parallel import Progress
from segshift._types import Array, Labels, Mask
from segshift.bandwidth._adaptive import (
    TINY_CLUSTER,
    Adaptation,
    PointCloud,
    adapt,
    make_domains,
    smallest_candidates,
)
from segshift.bandwidth._options import BY_TRUTH, BandwidthChoice, SelectionOptions
from segshift.bandwidth._sweep import (
    Sample,
    best_run,
    draw_evenly,
    draw_heavy,
    printable,
    rounded,
    sweep,
)
from segshift.io._labels import LabelPage
from segshift.metrics._partitions import covering
from segshift.modes._points import distance_matrix
from segshift.modes._tree import build_tree, nearest
from segshift.segmentation._colour import segment_by_seeker
from segshift.segmentation._features import Description, lay_grid
from segshift.segmentation._options import DEFAULT_BANDWIDTH, SegmentOptions
from segshift.segmentation._pixel_samples import PixelSpace
from segshift.segmentation._regions import Hierarchy, cut_at, hierarchy_of
from segshift.segmentation._result import Segmentation

_SAMPLE_SIZE = 1000
_FINEST, _COARSEST = 0.05, 3.2  # in spreads
_COMPARED_PIXELS, _TRUE_PIXELS = 4000, 250_000  # with the cuts of `regions`, and with a truth
# Where photographs have their best bandwidths, in spreads, and how many are worth trying there.
_LIKELY_RANGES = {
    "regions": (0.05, 0.8, 21),
    "gridshift": (0.12, 0.9, 32),
    "meanshift++": (0.15, 1.0, 32),
    "alpha-meanshift++": (0.22, 0.8, 14),
}
_LIKELY_FOR_KERNELS = 0.07, 0.7, 21

# The paper's candidates, in pixels and 8-bit levels.
_ADAPTIVE_RANGE = 10.0, 30.0
_ADAPTIVE_STEPS = 9
_ADAPTIVE_EXACT = 500  # pixels; fewer than for a single run
_LARGEST_AREA = 400_000  # beyond it, the spatial range grows with the image

# Texture fills many cells. Then they are made larger, and only some climb; the others follow the
# nearest of those.
_CELL_SIDES = 1, 2  # in smallest candidates
_FEW_CELLS = 2000
_ROUGH_STEPS = 40  # of a climb; the few that take more creep over a level area

# People divide one image more or less finely, so several cuts stand for them.
CUTS = 0.07, 0.13, 0.22, 0.38, 0.7
_CLEARLY_BETTER = 0.03  # in covering; `regions` learns little from itself, so it keeps its default
_LEAST_SHARE = 0.002  # of the pixels; smaller segments count as outliers
_FLAT_COLOUR_FACTOR = 2.5  # in bandwidth; colours that stay apart for so long are flat ones


class ImageSelector:
    """An image is segmented at each candidate bandwidth, and scored on a sample of its pixels."""

    steps = 21

    def __init__(
        self, options: SegmentOptions, description: Description, tree: Hierarchy | None = None
    ) -> None:
        if description.is_empty:
            raise InputError("Every pixel is masked, transparent or missing.")
        self._description, self._tree = description, tree
        self.pixels, self.mask = description.levels, description.image.mask
        self.algo = options.algo
        self._options = replace(options, min_size=None, connected=False)
        in_spreads = options.grid._replace(units="spread")
        self._grid = lay_grid(self.pixels, self.mask, DEFAULT_BANDWIDTH, in_spreads)

    @cached_property
    def sample(self) -> Sample:
        """Return the pixel sample. Position weighs against colour as at the default bandwidth."""
        weights = np.ones(len(self._rows))
        distances = distance_matrix(self.sample_features() / self._grid.sides, "euclidean", None)
        return Sample(self._rows, weights, weights, distances)

    @cached_property
    def _rows(self) -> Array:
        return self._draw_pixels(_SAMPLE_SIZE)

    def _draw_pixels(self, count: int) -> Array:
        used = None if self.mask is None else np.flatnonzero(self.mask)
        rows = draw_evenly(self.pixels[..., 0].size if used is None else len(used), count)
        return rows if used is None else used[rows]

    def sample_features(self) -> Array:
        ys, xs = np.divmod(self._rows, self.pixels.shape[1])
        colours = (self._grid.convert or np.asarray)(self.pixels[ys, xs][None])[0]
        return np.column_stack([colours, *([] if self._grid.spatial_side is None else [xs, ys])])

    def limits(self) -> tuple[float, float]:
        spread = self._grid.unit
        if self.algo == "regions" or spread == 0:
            return _FINEST, _COARSEST
        unit = lay_grid(self.pixels, self.mask, 1, self._options.grid).unit
        finest = max(_FINEST * spread, self._grid.finest_side)
        return finest / unit, max(_COARSEST * spread, 4 * finest) / unit

    def partition(self, bandwidth: float) -> tuple[Labels, int]:
        result = self.segment(bandwidth=bandwidth)
        return result.labels.take(self.sample.rows), len(result.counts)

    def choose(self, selection: SelectionOptions, progress: Progress) -> BandwidthChoice:
        if selection.method not in (None, "regions"):
            return sweep(self, selection, progress)
        rows = self._draw_pixels(_COMPARED_PIXELS)

        def run(bandwidth: float) -> tuple[Labels, int]:
            if self.algo == "regions":
                return cut_at(self.tree, rows, bandwidth)
            result = self.segment(bandwidth=bandwidth)
            return result.labels.take(rows), len(result.counts)

        references = [cut_at(self.tree, rows, one)[0] for one in CUTS]
        return _choose_by_covering(
            self.algo, run, references, self._candidates(selection), progress
        )

    def choose_by_truth(
        self, truth: LabelPage, selection: SelectionOptions, progress: Progress
    ) -> BandwidthChoice:
        """Return the choice with the best covering of true label maps, as `evaluate` has it."""
        known = np.arange(truth.maps[0].size) if truth.void is None else np.flatnonzero(~truth.void)
        rows = known[draw_evenly(len(known), _TRUE_PIXELS)] if len(known) > _TRUE_PIXELS else known
        references = [np.unique(one.take(rows), return_inverse=True)[1] for one in truth.maps]
        candidates, scores, counts = self._candidates(selection), [], []
        with progress("Trying bandwidths", len(candidates)) as advance:
            for bandwidth in candidates.tolist():
                result = self.segment(bandwidth=bandwidth)
                labels = result.labels.take(rows)
                scores.append(np.mean([covering(labels, true) for true in references]))
                counts.append(len(result.counts))
                advance()
        sweep = candidates, np.array(counts), np.array(scores), np.ones(len(scores), bool)
        return _choice_of(BY_TRUTH, self.algo, *sweep)

    def _candidates(self, selection: SelectionOptions) -> Array:
        low, high = selection.ranges[0] if selection.ranges else self.usual_range(selection.method)
        steps = selection.steps or _LIKELY_RANGES.get(self.algo, _LIKELY_FOR_KERNELS)[2]
        return printable(np.geomspace(low, high, steps))

    def usual_range(self, method: str | None) -> tuple[float, float]:
        """Return the range that is worth trying with a method, in the seeker's units."""
        finest, coarsest = self.limits()
        if method not in (None, "regions"):
            return rounded(finest), rounded(max(coarsest, 4 * finest))
        low, high, _ = _LIKELY_RANGES.get(self.algo, _LIKELY_FOR_KERNELS)
        spread = coarsest / _COARSEST
        return rounded(max(low * spread, finest), 2), rounded(max(high * spread, 4 * finest), 2)

    @property
    def tree(self) -> Hierarchy:
        """Return the image's usual hierarchy, which is built once."""
        self._tree = self._tree or hierarchy_of(self._options, self._description)
        return self._tree

    @cached_property
    def segment(self) -> Callable[..., Segmentation]:
        """Return a function that segments the image, given `bandwidth` or `bandwidths`."""
        if self.algo == "regions":
            return self.tree.cut
        unset = replace(self._options, bandwidth=None)
        return lambda **setting: segment_by_seeker(replace(unset, **setting), self._description)

    @property
    def axes(self) -> Sequence[str]:
        return self._space.axes

    def adapt(self, selection: SelectionOptions, progress: Progress) -> Adaptation:
        space, options, channels = self._space, self._options.seeking, self.pixels.shape[2]
        growth = math.sqrt(max(self.pixels[..., 0].size / _LARGEST_AREA, 1))

        def candidates(axes: list[int], given: tuple[float, float] | None) -> Array:
            factor = 1.0
            if given is None and min(axes) >= channels:
                factor = round(growth, 1)
            elif given is None and max(axes) < channels:
                factor = space.contrast
            low, high = given or _ADAPTIVE_RANGE
            if low < 0.01 or high > 1e6:
                raise OptionError("`range` counts pixels and 8-bit levels, from 0.01 to a million.")
            return np.linspace(low * factor, high * factor, selection.steps or _ADAPTIVE_STEPS)

        position_first = [*space.axes[channels:], *space.axes[:channels]]
        domains = make_domains(selection, space.axes, position_first, candidates)
        rough = space.count > _ADAPTIVE_EXACT and not options.exact
        for side in _CELL_SIDES:
            cell_of_pixel, points, weights = space.bin(smallest_candidates(domains) * side * rough)
            if len(points) <= _FEW_CELLS or not rough:
                break
        least_weight = TINY_CLUSTER * weights.sum() / space.count
        if rough and len(points) > _FEW_CELLS:
            kept, weights = draw_heavy(weights, _FEW_CELLS)
            scaled = points / smallest_candidates(domains)
            cell_of_pixel = np.append(nearest(build_tree(scaled[kept]), scaled), -1)[cell_of_pixel]
            points, options = points[kept], replace(options, max_steps=_ROUGH_STEPS)
        found = adapt(PointCloud(points, weights, rough, least_weight), domains, options, progress)
        with_ignored = np.vstack([found.bandwidths, np.median(found.bandwidths, axis=0)])
        return found._replace(bandwidths=with_ignored.astype(np.float32)[cell_of_pixel])

    def count(self, bandwidths: Array) -> int:
        return len(self.segment(bandwidths=bandwidths).counts)

    @cached_property
    def _space(self) -> PixelSpace:
        return PixelSpace(self.pixels, self.mask, self._options.grid.features)


def with_chosen_bandwidth(
    options: SegmentOptions, selector: ImageSelector, progress: Progress
) -> SegmentOptions:
    """Return the options with the bandwidth or the bandwidths that they leave to be chosen."""
    if options.auto:
        return replace(options, bandwidth=selector.choose(SelectionOptions(), progress).bandwidth)
    found = selector.adapt(SelectionOptions(method="adaptive"), progress)
    return replace(options, bandwidths=found.bandwidths)


def _choose_by_covering(
    algo: str,
    run: Callable[[float], tuple[Labels, int]],
    references: Sequence[Labels],
    candidates: Array,
    progress: Progress,
) -> BandwidthChoice:
    """Return the choice of the candidate whose segmentation best covers the references.

    `run` gives the labels of the pixels that the references have, and the number of segments.
    """
    results = []
    with progress("Trying bandwidths", len(candidates)) as advance:
        for bandwidth in candidates.tolist():
            results.append(run(bandwidth))
            advance()
    outcomes, counts = map(np.array, zip(*results, strict=True))
    scores = np.array([np.mean([covering(one, true) for true in references]) for one in outcomes])
    parts = np.array([(np.bincount(one) > _LEAST_SHARE * len(one)).sum() for one in outcomes])
    eligible = (parts > 1) & ~_loses_flat_colours(candidates, parts)
    choice = _choice_of("regions", algo, candidates, counts, scores, eligible)
    return replace(choice, sample_labels=outcomes)


def pooled_choice(choices: Sequence[BandwidthChoice], weights: Sequence[float]) -> BandwidthChoice:
    """Return the one choice for several images, given their sweeps over the same candidates.

    A candidate has its mean score and its median count, and is ruled out if it is for most images.
    """
    first, scores = choices[0], np.array([one.scores for one in choices])
    if first.method == "stability":  # these are factors
        means = np.exp(np.average(np.log(scores), axis=0, weights=weights))
    else:
        means = np.average(scores, axis=0, weights=weights)
    counts = np.quantile([one.cluster_counts for one in choices], 0.5, axis=0, method="higher")
    eligible = np.mean([one.eligible for one in choices], axis=0) >= 0.5
    choice = _choice_of(first.method, first.algo, first.candidates, counts, means, eligible)
    return replace(choice, sample_labels=first.sample_labels)


def _choice_of(
    method: str, algo: str, candidates: Array, counts: Array, scores: Array, eligible: Mask
) -> BandwidthChoice:
    is_usual = (candidates == DEFAULT_BANDWIDTH) & (algo == method == "regions")
    best = best_run(scores + _CLEARLY_BETTER * is_usual, [eligible, counts > 1, counts > 0])
    chosen = best[len(best) // 2]
    return BandwidthChoice(
        bandwidth=float(candidates[chosen]),
        clusters=int(counts[chosen]),
        method=method,
        algo=algo,
        candidates=candidates,
        cluster_counts=counts,
        scores=scores,
        eligible=eligible,
        one_cluster=not eligible.any(),
        at_range_end=bool(eligible.any() and len(best) == 1 and chosen in (0, len(scores) - 1)),
    )


def _loses_flat_colours(candidates: Array, parts: Array) -> Mask:
    """Return which candidates give fewer parts than the image has flat colours.

    `regions` overlooks a chart's lines and a page's letters, but their colours must stay.
    """
    for count, run in groupby(range(len(parts)), parts.__getitem__):
        steps = [*run]
        if candidates[steps[-1]] >= _FLAT_COLOUR_FACTOR * candidates[steps[0]]:
            return np.asarray(parts < count)
    return np.zeros(len(parts), bool)
