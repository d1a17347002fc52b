"""Do the work of `select-bandwidth`: choose for a table or an image, and save or plot that."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from segshift._errors import InputError
from segshift._runtime._jit import timed
from segshift._types import Array, Mask
from segshift.api._cluster import cluster_with
from segshift.bandwidth._images import ImageSelector
from segshift.bandwidth._options import BandwidthChoice, SelectionOptions, refuse_options
from segshift.bandwidth._select import PointSelector, choose
from segshift.io._decoding import ReadOptions
from segshift.io._files import is_image, on_disk
from segshift.io._image_writer import PLOT_SUFFIXES, write_plot
from segshift.io._images import load_image, read_mask, require_mask_size
from segshift.io._npy import SavedBandwidths, write_bandwidths
from segshift.io._tables import TABLE_SUFFIXES, write_table
from segshift.jobs._cluster import TableSource, read_points
from segshift.jobs._files import Listener, NamedOutput, check_named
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


class SelectBandwidthOptions(NamedTuple):
    table: TableSource  # its path may turn out to be an image's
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


def select_for_file(
    options: SelectBandwidthOptions, selection: SelectionOptions, listener: Listener
) -> Selected:
    path, suffixes = options.table.path, (".npz",) if selection.is_adaptive else TABLE_SUFFIXES
    named = (
        NamedOutput("-o", options.output, suffixes),
        NamedOutput("--plot", options.plot, PLOT_SUFFIXES),
    )
    check_named(named, [path, options.mask])
    if path.is_dir():
        raise InputError("It is a folder. Name one image, or use segment with -h auto.")
    job: _ImageJob | _TableJob
    if is_image(on_disk(path)):
        listener.current_file = options.mask or path
        mask = read_mask(options.mask, options.reading.max_pixels) if options.mask else None
        listener.current_file = path
        job = _ImageJob(options, selection, mask, listener)
    else:
        job = _TableJob(options, listener)
    choice, seconds = timed(lambda: choose(job.selector, selection, listener.progress))
    if options.output is not None and selection.is_adaptive:
        write_bandwidths(options.output, job.to_save(choice))
    elif options.output is not None:
        write_table(options.output, _sweep_columns(choice))
    if options.plot is not None:
        from segshift.pictures._plots import Sweep  # matplotlib is slow to import

        sweep = Sweep(*(getattr(choice, name) for name in Sweep._fields))
        title = f"{options.table.name.name}: {choice.method} ({choice.algo})"
        write_plot(options.plot, job.plot(sweep, title))
    scores = job.scores(choice, listener)
    return Selected(choice, seconds, scores, job.command, job.options, len(job.selector.axes))


class _ImageJob:
    command = "segment"

    def __init__(
        self,
        options: SelectBandwidthOptions,
        selection: SelectionOptions,
        mask: Mask | None,
        listener: Listener,
    ) -> None:
        refuse_options(
            "an image", **options.of_tables, **_table_options(options) | {"standardize": None}
        )
        path, reading, standardize = options.table.path, options.reading, options.table.standardize
        given: dict[str, Any] = options.of_both | options.of_images | {"standardize": standardize}
        self._options = SegmentOptions(bandwidth=None if selection.is_adaptive else AUTO, **given)
        image = load_image(path, reading)
        listener.note(path, image.notes)
        if mask is not None:
            require_mask_size(mask.shape, image.pixels.shape)
        description = describe(self._options, as_image_data(image, mask))
        self.selector = ImageSelector(self._options, description)
        listener.note(path, advice(description.sample, reading.bands, standardize))
        self._profile = None if standardize else image.profile
        self._source = SourceImage(description.image, standardize)
        bands = reading.bands and ",".join(map(str, reading.bands))
        self.options = given | {"mask": options.mask} | reading.options | {"bands": bands}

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
        return {}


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
