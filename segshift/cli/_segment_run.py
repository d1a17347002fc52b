"""`segshift segment`: doing the work, and saying what came of it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from segshift._errors import InputError
from segshift._jit import timed
from segshift._pixels import as_pixels
from segshift._progress import Progress, unseen
from segshift._types import Mask
from segshift.cli._console import (
    FAILURES,
    announce_compilation,
    as_setting,
    counted,
    progress,
    report,
    report_failure,
    say,
)
from segshift.cli._image_input import read_masked
from segshift.cli._segment_plan import Job
from segshift.cli._startup import finish_startup
from segshift.io._bandwidth_files import SavedBandwidths, read_bandwidths
from segshift.io._decoded import Reading
from segshift.io._images import read_mask
from segshift.io._label_maps import write_labels
from segshift.io._pictures import write_picture
from segshift.io._tables import write_table
from segshift.io._tiff_writer import TIFF_SUFFIXES
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._render import render, segment_table
from segshift.segmentation._result import Segmentation
from segshift.segmentation._segment import segment_with


def run(
    jobs: Sequence[Job],
    options: SegmentOptions,
    reading: Reading,
    mask_path: Path | None,
    bandwidths_path: Path | None,
    style: str,
    as_json: bool,
) -> int:
    """Do every job, past any that fail. Returns the exit status."""
    announce_compilation()
    mask, current = None, Path()
    try:
        if mask_path is not None:
            mask = read_mask(current := mask_path, reading.max_pixels)
        if bandwidths_path is not None:
            options = _with_saved(options, read_bandwidths(current := bandwidths_path))
    except FAILURES as error:
        report_failure(current, error, as_json)
        return 1

    within_job = progress if len(jobs) == 1 else unseen  # one bar at a time
    failures = 0
    with progress("Segmenting", len(jobs)) as advance:
        for job in jobs:
            try:
                result, seconds = _do(job, options, reading, mask, style, within_job)
            except FAILURES as error:
                report_failure(job.image, error, as_json)
                failures += 1
            else:
                _summarise(job, options, result, seconds, as_json)
            finish_startup()
            advance()
    if len(jobs) > 1:
        say(f"Segmented {len(jobs) - failures} of {len(jobs)} images.")
    return 1 if failures else 0


def _do(
    job: Job,
    options: SegmentOptions,
    reading: Reading,
    mask: Mask | None,
    style: str,
    bar: Progress,
) -> tuple[Segmentation, float]:
    """The result, once written, and the seconds that segmenting took."""
    picture = read_masked(job.image, reading, mask)
    pixels = as_pixels(picture.pixels)
    result, seconds = timed(lambda: segment_with(options, pixels, picture.mask, bar))
    if job.labels:
        write_labels(job.labels, result.labels, picture.georeferencing)
        if picture.georeferencing and job.labels.suffix.lower() not in TIFF_SUFFIXES:
            say(f"Note: only a .tif label map keeps the georeferencing of {job.image}.")
    if job.table:
        write_table(job.table, segment_table(result))
    if job.picture:
        opaque = None if result.counts.sum() == result.labels.size else result.labels > 0
        write_picture(job.picture, render(result, pixels, style), opaque, picture.georeferencing)
    return result, seconds


def _with_saved(options: SegmentOptions, saved: SavedBandwidths) -> SegmentOptions:
    if saved.features == "":
        raise InputError("These bandwidths are for a table, not an image.")
    if saved.features and options.features not in (None, saved.features):
        raise InputError(f"These bandwidths are for `features` {saved.features}.")
    features = saved.features or options.features
    return replace(options, bandwidths=saved.bandwidths, features=features)


def _summarise(
    job: Job, options: SegmentOptions, result: Segmentation, seconds: float, as_json: bool
) -> None:
    count = len(result.counts)
    height, width = result.labels.shape
    record = {
        "input": job.image,
        "algo": options.algo,
        "bandwidth": result.bandwidth,
        "segments": count,
        "seconds": round(seconds, 6),
        "width": width,
        "height": height,
        "output": job.picture,
        "labels": job.labels,
        "table": job.table,
    }
    setting = (
        ""
        if options.segments
        else ", " + as_setting(result.bandwidth, options.auto, options.is_varying)
    )
    sentence = (
        f"{job.image}: {counted(count, 'segment')} ({options.algo}{setting}) "
        f"in {seconds * 1000:.1f} ms; wrote {', '.join(map(str, job.outputs()))}"
    )
    report(record, sentence, as_json)
    if count == 0:
        say(f"Warning: every pixel of {job.image} is masked, transparent or missing.")
    elif count == 1 and options.segments is None:
        also = ", or a smaller --min-size" if options.min_size else ""
        example = "" if options.is_varying else f", such as -h {result.bandwidth / 2:g}"
        say(
            f"Warning: {job.image} became one segment. Unless it is one flat colour, try a "
            f"smaller bandwidth{example}{also}."
        )
