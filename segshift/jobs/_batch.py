"""Run `segment` over many images: plan their files, load what they share, and deal out the work."""

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from segshift._errors import FAILURES, InputError, UsageError, counted
from segshift._runtime._jit import without_numba
from segshift._runtime._parallel import Progress, Workers
from segshift.io._files import STANDARD_STREAM, is_folder, remove_leftovers
from segshift.io._image_writer import PICTURE_SUFFIXES, STREAMED_SUFFIXES, TIFF_SUFFIXES, is_signed
from segshift.io._images import MaskSource, read_masks
from segshift.io._labels import LABEL_SUFFIXES
from segshift.io._npy import SavedBandwidths, read_bandwidths
from segshift.io._tables import TABLE_SUFFIXES
from segshift.jobs._count import Summaries
from segshift.jobs._files import (
    Listener,
    check_outputs,
    find_images,
    relative_names,
    require_ours,
    require_suffix,
    stem_of,
)
from segshift.jobs._inputs import Settings
from segshift.jobs._segment import Job, Outcome, run_job
from segshift.jobs._workers import outcomes_of, workers_for
from segshift.modes._options import GRID_SEEKERS
from segshift.segmentation._options import SegmentOptions
from segshift.shapes._documents import FORMATS, ShapeOptions
from segshift.shapes._exports import shape_writer


class Outputs(NamedTuple):
    """The output options are kept as typed, since a Path would lose the slash of a folder."""

    picture: str | None
    style: str | None
    labels: str | None
    label_format: str | None
    table: str | None
    shapes: str | None
    form: ShapeOptions | None
    counts: Path | None = None
    sheet: Path | None = None


class BatchOptions(NamedTuple):
    """These options concern the run as a whole."""

    mask: Path | None
    bandwidths: Path | None
    jobs: int | None
    scheduler: str | None
    skip_existing: bool
    counts: Path | None = None
    sheet: Path | None = None


def plan_jobs(
    inputs: Sequence[Path],
    outputs: Outputs,
    other_inputs: Sequence[Path | None],
    *,
    stacks: bool = False,
    levels: bool = False,
    images: Sequence[Path] | None = None,
) -> list[Job]:
    """Return a job for each image, having checked that all the outputs can be written.

    The `images` are those of the inputs to take, if not all.
    """
    picture, style, labels, label_format, table, shapes, form, counts, sheet = outputs
    several, form = len(inputs) > 1 or is_folder(inputs[0]), form or ShapeOptions()
    require_suffix("--counts", counts, TABLE_SUFFIXES, may_be_piped=True)
    require_suffix("--contact-sheet", sheet, (".jpg", ".jpeg", ".png"))
    if several and STANDARD_STREAM in inputs:
        raise UsageError("- reads one image from stdin, and does not go with other inputs.")
    if several and "-" in outputs:
        raise UsageError("- writes the result of one image to stdout. For several, name a folder.")
    usual = picture_ending = ".tif" if stacks else ".png"
    for_pictures = TIFF_SUFFIXES if stacks else PICTURE_SUFFIXES
    for_labels: Collection[str] = STREAMED_SUFFIXES if stacks else LABEL_SUFFIXES
    label_ending = f".{label_format}" if label_format else usual
    if levels:
        for_labels, label_ending = (".mat",), f".{label_format or 'mat'}"
    if label_ending not in for_labels:
        kind = "Several levels are mat" if levels else "A stack of labels is tif or npy, or zarr"
        raise UsageError(f"{kind}, not --label-format {label_format}.")
    if picture is labels is table is shapes is None and not (counts or sheet):
        if len(inputs) == 1 and several:
            picture = f"{stem_of(inputs[0])}_segments"
        else:
            picture, picture_ending = os.curdir, f"_segments{usual}"
    if style is not None and picture is None:
        raise UsageError("--style is for the picture. Name one with -o.")

    def names_folder(given: str) -> bool:
        is_zarr = Path(given).suffix.lower() == ".zarr"
        return several or (not is_zarr and (given.endswith(("/", os.sep)) or Path(given).is_dir()))

    if label_format is not None and (labels is None or not names_folder(labels)):
        raise UsageError("--label-format is for a --labels folder; a file goes by its suffix.")

    shared_table, shared_shapes = (
        Path(given) if given and several and _is_file(given, suffixes) else None
        for given, suffixes in [(table, TABLE_SUFFIXES), (shapes, FORMATS)]
    )
    if shared_shapes and not form.holds_several:
        raise UsageError(f"A file for {form.format} holds one image. Name a folder with --shapes.")
    if shared_shapes:
        require_suffix("--shapes", shared_shapes, form.suffixes)

    def output_path(
        option: str, given: str | None, name: Path, ending: str, suffixes: Collection[str]
    ) -> Path | None:
        if given is None:
            return None
        if not names_folder(given):
            require_suffix(option, Path(given), suffixes, ".png" in suffixes or ".csv" in suffixes)
            return Path(given)
        if _is_file(given, suffixes):
            raise UsageError(f"With several images, {option} names a folder, not a file: {given}.")
        return Path(given) / f"{name}{ending}"

    try:
        made = [Path(one) for one in (picture, labels, table, sheet) if one]
        found = find_images(inputs, made, images)
    except OSError as error:
        raise UsageError(f"{error.filename} cannot be listed: {error.strerror}.") from None
    jobs = [
        Job(
            image,
            output_path("-o", picture, stem, picture_ending, for_pictures),
            output_path("--labels", labels, stem, label_ending, for_labels),
            shared_table or output_path("--table", table, stem, ".csv", TABLE_SUFFIXES),
            shared_shapes or output_path("--shapes", shapes, stem, form.suffix, form.suffixes),
            shared_table is not None,
            shared_shapes is not None,
            name.as_posix(),
        )
        for (image, stem), name in zip(found.items(), relative_names(inputs, found), strict=True)
    ]
    protected = [*found, *filter(None, other_inputs)]
    own = [path for job in jobs for path in job.outputs()]
    check_outputs([*own, *filter(None, [shared_table, shared_shapes, counts, sheet])], protected)
    require_ours(dict.fromkeys(path for job in jobs for path in (job.table, job.shapes)))
    require_ours([counts])
    require_ours([sheet], is_signed)
    return jobs


def _is_file(given: str, suffixes: Collection[str]) -> bool:
    return Path(given).suffix.lower() in suffixes and not is_folder(Path(given))


def segment_files(
    jobs: Sequence[Job],
    settings: Settings,
    options: BatchOptions,
    listener: Listener,
    on_done: Callable[[Job, Outcome | None], None],
    run: Callable[..., Outcome] = run_job,
) -> list[Path]:
    """Do every job, and return the images that failed. A job that is skipped has no outcome."""
    first = jobs[0]
    if options.skip_existing and first.shares_shapes:
        raise UsageError(
            "--skip-existing would leave images out of one file. Name a folder with --shapes."
        )
    if options.scheduler is not None and STANDARD_STREAM in (first.image, *first.outputs()):
        raise UsageError("--scheduler does not go with -: its workers have pipes of their own.")
    settings = _with_shared_files(settings, options, listener)
    summaries = Summaries(jobs, options.counts, options.sheet, options.skip_existing, listener)
    if options.skip_existing:
        remove_leftovers(path for job in jobs for path in job.outputs())
        # A file that exists is whole, since it got its name only then.
        is_done = {job: summaries.has(job) and all(map(Path.exists, job.outputs())) for job in jobs}
        for job in filter(is_done.get, jobs):
            on_done(job, None)
        if not (jobs := [job for job in jobs if not is_done[job]]):
            return []
    failed = []
    sent = jobs if options.scheduler is None else [job.absolute() for job in jobs]
    inputs, outputs = [job.image for job in jobs], [one for job in jobs for one in job.outputs()]
    if options.mask and settings.mask and not settings.mask.is_in_memory:
        inputs.append(options.mask)
    with (
        workers_for(options.jobs, options.scheduler, inputs, outputs, listener) as workers,
        _shared_shapes(first, settings, listener) as share_shapes,
    ):
        outcomes = _outcomes(run, sent, settings, workers, listener.progress)
        for job, outcome in zip(jobs, outcomes, strict=True):
            if not isinstance(outcome, Exception):
                outcome = share_shapes(job, outcome)
            if isinstance(outcome, Exception):
                listener.failed(job.image, outcome)
                failed.append(job.image)
            else:
                on_done(job, outcome)
                summaries.add(job, outcome)
            listener.ready()
    summaries.finish()
    return failed


def _outcomes(
    run: Callable[..., Outcome],
    jobs: Sequence[Job],
    settings: Settings,
    workers: Workers,
    progress: Progress,
) -> Iterator[Outcome | Exception]:
    """Yield what came of each job, in order. Several go side by side, or the tiles of one."""
    if len(jobs) == 1:
        options = settings.options
        is_quick = options.algo in GRID_SEEKERS and not (options.auto or settings.is_stack)
        try:
            with without_numba() if is_quick and not settings.tile else nullcontext():
                only = run(settings, jobs[0], workers, progress)
        except FAILURES as error:
            yield error
        else:
            yield only
        return
    yield from outcomes_of("Segmenting", partial(run, settings), jobs, workers, progress)


@contextmanager
def _shared_shapes(
    first: Job, settings: Settings, listener: Listener
) -> Iterator[Callable[[Job, Outcome], Outcome | Exception]]:
    """Yield a function that adds an image's shapes to the shared file, or returns why it cannot."""
    if not (first.shares_shapes and first.shapes and settings.form):
        yield lambda job, outcome: outcome
        return
    counts: list[int] = []

    def share(job: Job, outcome: Outcome) -> Outcome | Exception:
        try:
            for layer in outcome.layers:
                add(layer, job.name)
        except InputError as error:
            return error
        counts.append(outcome.segments)
        return outcome

    with suppress(_NothingToWriteError):
        with shape_writer(first.shapes, settings.form, settings.noun) as add:
            yield share
            if not counts:
                raise _NothingToWriteError
        listener.say(f"Wrote {first.shapes}, with {counted(sum(counts), settings.noun)}.")


class _NothingToWriteError(Exception):
    """Every image failed, so an earlier file stays."""


def _with_shared_files(settings: Settings, options: BatchOptions, listener: Listener) -> Settings:
    previous = listener.current_file
    if options.mask is not None:
        listener.current_file = options.mask
        limit = settings.reading.max_pixels
        if settings.is_stack:
            mask = MaskSource(read_masks(options.mask, limit))
        else:
            mask = MaskSource.open(options.mask, limit)
        settings = settings._replace(mask=mask)
    if options.bandwidths is not None:
        listener.current_file = options.bandwidths
        saved = read_bandwidths(options.bandwidths)
        settings = settings._replace(options=_with_saved(settings.options, saved))
    listener.current_file = previous
    return settings


def _with_saved(options: SegmentOptions, saved: SavedBandwidths) -> SegmentOptions:
    if saved.features == "":
        raise InputError("These bandwidths are for a table, not an image.")
    if saved.features and options.features not in (None, saved.features):
        raise InputError(f"These bandwidths are for `features` {saved.features}.")
    if saved.standardized not in (None, options.standardize):
        how = "with" if saved.standardized else "without"
        raise InputError(f"These bandwidths were chosen {how} `standardize`. Do the same here.")
    features = saved.features or options.features
    return replace(options, bandwidths=saved.bandwidths, features=features)
