"""`segshift segment`: saying what came of each image, and of them all."""

import time
from collections.abc import Sequence
from pathlib import Path

from segshift._errors import counted
from segshift.cli._console import Console, as_setting, say
from segshift.io._files import name_of
from segshift.io._image_writer import TIFF_SUFFIXES
from segshift.jobs._segment import Job, Outcome, Settings
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._result import noun_for

_MOST_LISTED = 20
_FINER = " For fine detail use --segment-area 500, or --algo objects for many small things."


class Summary:
    def __init__(self, console: Console, settings: Settings) -> None:
        self._console, self._settings = console, settings
        self._start, self._skipped = time.perf_counter(), 0

    def of_one(self, job: Job, outcome: Outcome | None) -> None:
        if outcome is not None:
            _summarise(
                self._console, job._replace(image=name_of(job.image)), self._settings, outcome
            )
            return
        self._skipped += 1
        record = {"input": job.image, "skipped": True, **_outputs(job), "shapes": job.shapes}
        self._console.report(record, f"{job.image}: skipped, since its results exist")

    def of_all(self, images: int, failed: Sequence[Path]) -> None:
        done, seconds = images - self._skipped - len(failed), time.perf_counter() - self._start
        others = f" {self._skipped} had results already." if self._skipped else ""
        say(f"Segmented {done} of {images} images.{others} It took {seconds:.1f} s.")
        if failed:
            more = f" and {len(failed) - _MOST_LISTED} more" if len(failed) > _MOST_LISTED else ""
            say(f"Failed: {', '.join(map(str, failed[:_MOST_LISTED]))}{more}")


def _summarise(console: Console, job: Job, settings: Settings, outcome: Outcome) -> None:
    options, count = settings.options, outcome.segments
    record = {
        "input": job.image,
        "algo": options.algo,
        "bandwidth": outcome.bandwidth,
        "segments": count,
        "seconds": round(outcome.seconds, 6),
        "width": outcome.size[1],
        "height": outcome.size[0],
        "tiles": outcome.tiles,
        **_outputs(job),
        "diameter": outcome.diameter,
        "pages": outcome.pages,
        "shapes": job.shapes,
    }
    sentence = f"{job.image}: {_found(options, outcome)} in {outcome.seconds * 1000:.1f} ms"
    if job.outputs():
        sentence += f"; wrote {', '.join(map(str, job.outputs()))}"
    console.note(job.image, outcome.notes)
    _note_files(job, settings, outcome)
    console.report(record, sentence)
    if options.has_background:
        return
    if count == 0:
        say(f"Warning: every pixel of {job.image} is masked, transparent or missing.")
    elif count == 1 and not (options.segments or options.segment_area):
        also = ", or a smaller --min-size" if options.min_size else ""
        example = "" if options.is_varying else f", such as -h {outcome.bandwidth / 2:g}"
        say(
            f"Warning: {job.image} became one segment. Unless it is one flat colour, try a "
            f"smaller bandwidth{example}{also}.{_FINER * (options.algo == 'regions')}"
        )


def _found(options: SegmentOptions, outcome: Outcome) -> str:
    how = [] if options.has_background else [options.algo]
    if outcome.diameter is not None:
        how.append(f"diameter {outcome.diameter:g} px" + ", found" * (options.diameter is None))
    elif options.segment_area:
        how.append(f"area {options.segment_area:g} px")
    elif not (options.segments or options.has_background):
        how.append(as_setting(outcome.bandwidth, "regions" * options.auto, options.is_varying))
    if outcome.pages:
        how.append(counted(outcome.pages, "slice" if options.volume else "page"))
    if outcome.tiles:
        how.append(counted(outcome.tiles, "tile"))
    count = counted(outcome.segments, noun_for(options.has_background))
    return f"{count} ({', '.join(how)})" if how else count


def _outputs(job: Job) -> dict[str, Path | None]:
    return {"output": job.picture, "labels": job.labels, "table": job.table}


def _note_files(job: Job, settings: Settings, outcome: Outcome) -> None:
    if outcome.is_georeferenced and job.labels and job.labels.suffix.lower() not in TIFF_SUFFIXES:
        say(f"Note: only a .tif label map keeps the georeferencing of {job.image}.")
    if settings.tile and not outcome.tiles:
        say(f"Note: {job.image} was read whole. Only upright TIFF and .npy can be read in tiles.")
