"""Doing jobs: several side by side, or the tiles of one."""

from collections.abc import Iterator, Sequence
from functools import partial

from segshift._errors import FAILURES, InputError, OptionError, bare
from segshift._runtime._parallel import Progress, Threads, Workers, thread_count, unseen
from segshift.io._images import open_raster
from segshift.jobs.segment._job import Job, Outcome, Settings
from segshift.jobs.segment._tiling import choose_layout
from segshift.jobs.segment._whole import segment_whole

_AHEAD = 64  # outcomes for each worker, so that one slow image does not hold up the others


def run_jobs(
    jobs: Sequence[Job], settings: Settings, workers: Workers, progress: Progress
) -> Iterator[Outcome | Exception]:
    """What came of each job, in order."""
    if len(jobs) == 1:
        try:
            yield _run_job(jobs[0], settings, workers, progress)
        except FAILURES as error:
            yield error
        return
    with progress("Segmenting", len(jobs)) as advance:
        done = 0
        while done < len(jobs):
            try:
                for outcome in workers.map(partial(_attempt, settings), jobs[done:], _AHEAD):
                    yield outcome
                    done += 1
                    advance()
            except InputError as error:  # the next job killed its workers
                yield error
                done += 1
                advance()


def _attempt(settings: Settings, job: Job) -> Outcome | Exception:
    try:
        return _run_job(job, settings, Threads(thread_count()), unseen)
    except (*FAILURES, OptionError) as error:  # an option can be wrong for one image alone
        return bare(error)


def _run_job(job: Job, settings: Settings, workers: Workers, progress: Progress) -> Outcome:
    if job.image.is_dir():
        raise InputError("The folder has no images.")
    raster = None if settings.is_stack else open_raster(job.image, settings.reading)
    layout = raster and choose_layout(job, raster, settings)
    if raster and layout:
        from segshift.jobs.segment._tiled import segment_in_tiles  # most runs need none of it

        return segment_in_tiles(job, settings, raster, layout, workers, progress)
    shown = progress if isinstance(workers, Threads) else unseen
    work = segment_whole
    if settings.is_stack:
        from segshift.jobs.segment._stack import segment_as_volume, segment_pages

        work = segment_as_volume if settings.options.volume else segment_pages
    return next(workers.map(partial(work, settings=settings, progress=shown), [job], 1))
