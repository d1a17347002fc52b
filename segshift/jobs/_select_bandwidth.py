"""Do the work of `select-bandwidth`: choose for a table, an image or a folder, and save that."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from segshift._errors import InputError, OptionError, UsageError
from segshift._runtime._parallel import Progress, attempt, no_progress
from segshift._runtime._timing import timed
from segshift._types import Array, Mask
from segshift.api._cluster import cluster_with
from segshift.bandwidth._images import ImageSelector, pooled_choice
from segshift.bandwidth._options import BandwidthChoice, SelectionOptions, refuse_options
from segshift.bandwidth._select import PointSelector, choose
from segshift.io._decoding import ReadOptions
from segshift.io._files import images_in, is_folder, is_image, on_disk
from segshift.io._image_writer import PLOT_SUFFIXES, write_plot
from segshift.io._images import load_image, read_mask, require_mask_size
from segshift.io._labels import read_truth
from segshift.io._npy import SavedBandwidths, write_bandwidths
from segshift.io._tables import TABLE_SUFFIXES, write_table
from segshift.jobs._cluster import TableSource, read_points
from segshift.jobs._files import Listener, NamedOutput, check_named, stem_of
from segshift.jobs._pairing import pair_images
from segshift.jobs._workers import Remarks, outcomes_of, threads_for
from segshift.modes._options import AUTO, SeekerOptions
from segshift.modes._points import checked_problem
from segshift.pixels._colour_spaces import to_srgb
from segshift.pixels._image import as_image_data
from segshift.pixels._ranges import advice
from segshift.segmentation._features import describe
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._result import SourceImage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from segshift.pictures._plots import Sweep

_IMAGES_FOR_A_RANGE = 9


class SelectBandwidthOptions(NamedTuple):
    table: TableSource  # its path and its truth may turn out to be those of images
    of_both: dict[str, Any]
    of_images: dict[str, Any]
    of_tables: dict[str, Any]
    mask: Path | None
    reading: ReadOptions
    output: Path | None
    plot: Path | None


class Selected(NamedTuple):
    choice: BandwidthChoice
    seconds: float
    scores: dict[str, float]
    command: str  # that uses the choice
    options: dict[str, Any]  # that it must be given too
    dimensions: int
    images: tuple[int, int] | None  # of a folder: how many count, and how many failed


def select_for_file(
    options: SelectBandwidthOptions, selection: SelectionOptions, listener: Listener
) -> Selected:
    path, suffixes = options.table.path, (".npz",) if selection.is_adaptive else TABLE_SUFFIXES
    named = (
        NamedOutput("-o", options.output, suffixes),
        NamedOutput("--plot", options.plot, PLOT_SUFFIXES),
    )
    job: _ImageJob | _FolderJob | _TableJob
    if is_folder(path) or is_image(on_disk(path)):
        examples, failed = _examples(options, selection, listener)
        check_named(named, [path, options.mask, *(one for its in examples for one in its)])
        listener.current_file = options.mask or path
        mask = read_mask(options.mask, options.reading.max_pixels) if options.mask else None
        listener.current_file = path
        start = partial(_ImageJob, options, selection, mask)
        if is_folder(path):
            job = _FolderJob(start, examples, failed, listener)
        else:
            job = start(examples[0], listener)
    else:
        check_named(named, [path, options.mask])
        job = _TableJob(options, listener)
    choice, seconds = timed(lambda: job.choose(selection, listener.progress))
    images = None
    if isinstance(job, _FolderJob):
        images, job = job.counts, job.first
    if options.output is not None and selection.is_adaptive:
        write_bandwidths(options.output, job.to_save(choice))
    elif options.output is not None:
        write_table(options.output, _sweep_columns(choice))
    if options.plot is not None:
        from segshift.pictures._plots import Sweep  # matplotlib is slow to import

        sweep = Sweep(*(getattr(choice, name) for name in Sweep._fields))
        name = stem_of(path) if images else options.table.name.name
        title = f"{name}: {choice.method} ({choice.algo})"
        write_plot(options.plot, job.plot(sweep, title))
    scores = job.scores(choice, listener)
    dimensions = len(job.selector.axes)
    return Selected(choice, seconds, scores, job.command, job.options, dimensions, images)


class _Example(NamedTuple):
    image: Path
    truth: Path | None


def _examples(
    options: SelectBandwidthOptions, selection: SelectionOptions, listener: Listener
) -> tuple[list[_Example], int]:
    """Return the images with any truths, and how many more failed for want of one."""
    path, truth = options.table.path, options.table.truth
    others = {"standardize": None, "truth": None}
    refuse_options("an image", **options.of_tables, **_table_options(options) | others)
    SegmentOptions(**_given_for_images(options))  # checks them, before any image is blamed
    if is_folder(path) and selection.is_adaptive:
        raise OptionError("`method` adaptive is for one image, not for a folder.")
    if truth is None:
        images = images_in(path, recursive=True) if is_folder(path) else [path]
        if not images:
            raise InputError("The folder has no images.")
        return [_Example(one, None) for one in images], 0
    if selection.method is not None:
        raise OptionError("`truth` chooses for images in place of `method`. Give only one.")
    if not Path(truth).exists():
        raise UsageError(f"For images, --truth is a label map or a folder. There is no {truth}.")
    pairs, problems = pair_images(on_disk(path), Path(truth), listener)
    if not pairs:
        raise InputError(
            str(problems[0][1]) if len(problems) == 1 else f"No image has its truth in {truth}."
        )
    for problem in problems:
        listener.failed(*problem)
    examples = [_Example(one.found if is_folder(path) else path, one.true) for one in pairs]
    return examples, len(problems)


def _given_for_images(options: SelectBandwidthOptions) -> dict[str, Any]:
    return options.of_both | options.of_images | {"standardize": options.table.standardize}


class _ImageJob:
    command = "segment"

    def __init__(
        self,
        options: SelectBandwidthOptions,
        selection: SelectionOptions,
        mask: Mask | None,
        example: _Example,
        listener: Listener,
    ) -> None:
        path, reading, standardize = example.image, options.reading, options.table.standardize
        given = _given_for_images(options)
        self._options = SegmentOptions(bandwidth=None if selection.is_adaptive else AUTO, **given)
        image = load_image(path, reading)
        listener.note(path, image.notes)
        if mask is not None:
            require_mask_size(mask.shape, image.pixels.shape)
        self._truth, self.weight = None, 1
        if example.truth:
            self._truth = truth = read_truth(example.truth, reading.max_pixels, image.pixels.shape)
            known = truth.maps[0].size if truth.void is None else np.count_nonzero(~truth.void)
            self.weight = int(known) * len(truth.maps)  # as in the covering of a whole set
        description = describe(self._options, as_image_data(image, mask))
        self.selector = ImageSelector(self._options, description)
        listener.note(path, advice(description.sample, reading.bands, standardize))
        self._profile = None if standardize else image.profile
        self._source = SourceImage(description.image, standardize)
        bands = reading.bands and ",".join(map(str, reading.bands))
        self.options = given | {"mask": options.mask} | reading.options | {"bands": bands}

    def choose(self, selection: SelectionOptions, progress: Progress) -> BandwidthChoice:
        if self._truth is None:
            return choose(self.selector, selection, progress)
        return self.selector.choose_by_truth(self._truth, selection, progress)

    def to_save(self, choice: BandwidthChoice) -> SavedBandwidths:
        how = self._options.grid.features, self._options.standardize
        return SavedBandwidths(np.asarray(choice.bandwidths), [*self.selector.axes], *how)

    def plot(self, choice: "Sweep", title: str) -> "Figure":
        from segshift.pictures._plots import SampleView, plot_maps, plot_sweep

        selector = self.selector

        def picture(**setting: object) -> Array:
            result = replace(selector.segment(**setting), source=self._source)
            return to_srgb(result.picture(), self._profile)

        if choice.bandwidths is not None:
            return plot_maps(choice, picture(bandwidths=choice.bandwidths), title)
        else:
            view = SampleView(selector.sample_features(), selector.sample.weights, selector.axes)
            return plot_sweep(choice, view, lambda one: picture(bandwidth=one), title)

    def scores(self, choice: BandwidthChoice, listener: Listener) -> dict[str, float]:
        if self._truth is None:
            return {}
        return {"covering": float(choice.scores[choice.candidates == choice.bandwidth][0])}


class _FolderJob:
    """A folder's images are swept over the same candidates. Its first stands for it in a plot."""

    def __init__(
        self,
        start: Callable[[_Example, Listener], _ImageJob],
        examples: Sequence[_Example],
        failed: int,
        listener: Listener,
    ) -> None:
        self._start, self._examples, self._listener = start, examples, listener
        self.counts = 0, failed

    def choose(self, selection: SelectionOptions, progress: Progress) -> BandwidthChoice:
        if not selection.ranges:
            selection = replace(selection, range=self._usual_range(selection.method))

        def work(example: _Example) -> tuple[BandwidthChoice, int, Remarks]:
            job = self._start(example, remarks := Remarks())
            return job.choose(selection, no_progress), job.weight, remarks

        done: list[tuple[_Example, BandwidthChoice, int]] = []
        outcomes = outcomes_of(
            "Trying bandwidths", work, self._examples, threads_for(None), progress
        )
        for example, outcome in zip(self._examples, outcomes, strict=True):
            if isinstance(outcome, Exception):
                self._listener.failed(example.image, outcome)
                continue
            choice, weight, remarks = outcome
            remarks.pass_on(self._listener)
            done.append((example, replace(choice, sample_labels=None) if done else choice, weight))
        if not done:
            raise InputError("None of its images can be used.")
        examples, choices, weights = zip(*done, strict=True)
        self.first = self._start(examples[0], Listener())
        self.counts = len(done), self.counts[1] + len(self._examples) - len(done)
        return pooled_choice(choices, weights)

    def _usual_range(self, method: str | None) -> list[float] | None:
        """Return the median of a few images' own ranges, which differ with their contrast."""

        def range_of(example: _Example) -> tuple[float, float]:
            return self._start(example, Listener()).selector.usual_range(method)

        examples = self._examples[:: len(self._examples) // _IMAGES_FOR_A_RANGE + 1]
        found = (attempt(range_of, one) for one in chain(examples, self._examples))
        ranges = [*islice((one for one in found if isinstance(one, tuple)), len(examples))]
        return np.quantile(ranges, 0.5, axis=0, method="lower").tolist() if ranges else None


class _TableJob:
    command = "cluster"

    def __init__(self, options: SelectBandwidthOptions, listener: Listener) -> None:
        refuse_options("a table", **options.of_images, mask=options.mask, **options.reading.options)
        given = options.of_both | options.of_tables
        self._options = SeekerOptions(**given)
        options.table.check(self._options.metric)
        self._standardized = options.table.standardize
        self._points = points = read_points(
            options.table, self._options.metric == "precomputed", listener
        )
        self._values = points.standardized(points.values) if self._standardized else points.values
        self.selector = PointSelector(
            checked_problem(self._options, self._values, points.weights), points.names
        )
        self.options = given | _table_options(options)

    def choose(self, selection: SelectionOptions, progress: Progress) -> BandwidthChoice:
        return choose(self.selector, selection, progress)

    def to_save(self, choice: BandwidthChoice) -> SavedBandwidths:
        """Return bandwidths for every row of the table; an incomplete row gets the medians."""
        chosen, complete = np.asarray(choice.bandwidths), self._points.complete
        rows = np.tile(np.median(chosen, axis=0), (len(complete), 1))
        rows[complete] = chosen
        return SavedBandwidths(rows, self._points.names, "", self._standardized)

    def plot(self, choice: "Sweep", title: str) -> "Figure":
        from segshift.pictures._plots import SampleView, plot_maps, plot_sweep

        if choice.bandwidths is not None:
            return plot_maps(choice, self._values, title)
        else:
            rows, weights, _, distances = self.selector.sample
            is_matrix = self._options.metric == "precomputed"
            points = distances if is_matrix else self.selector.points[rows]
            return plot_sweep(choice, SampleView(points, weights, self.selector.axes), None, title)

    def scores(self, choice: BandwidthChoice, listener: Listener) -> dict[str, float]:
        if self._points.truth is None:
            return {}
        options = replace(self._options, bandwidths=choice.bandwidths)
        bandwidth = choice.bandwidth if choice.bandwidths is None else None
        result = cluster_with(options, self._values, bandwidth, self._points.weights, None)
        return self._points.scores(result.labels, listener)


def _table_options(options: SelectBandwidthOptions) -> dict[str, Any]:
    """Return the table's options by name, with None for those that were not given."""
    table = options.table
    given = asdict(table) | {"columns": table.columns or None}
    del given["path"]
    return given | {"standardize": table.standardize or None}


def _sweep_columns(choice: BandwidthChoice) -> dict[str, Array]:
    return {
        "bandwidth": np.array([f"{value:.12g}" for value in choice.candidates]),
        "clusters": choice.cluster_counts,
        choice.method: choice.scores,
        "eligible": choice.eligible.astype(int),
        "chosen": (choice.candidates == choice.bandwidth).astype(int),
    }
