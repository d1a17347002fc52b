"""Do the work of `compare`: run methods on a data set's images or sequences, and write the rows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from segshift._errors import FAILURES, InputError, OptionError, UsageError, counted
from segshift._runtime._parallel import attempt
from segshift.comparison._compare import try_methods, usual_specs, wants_objects
from segshift.comparison._ranking import BOX_SCORING, Row, Scoring, Trial, image_scoring, rank
from segshift.comparison._segmenters import SEGMENTERS, Runs, segmenter_of
from segshift.comparison._specs import Method, Setting, name_in
from segshift.comparison._trackers import TRACKERS, race, tracker_of, usual_trackers
from segshift.io._boxes import truth_files
from segshift.io._decoding import ReadOptions
from segshift.io._image_writer import PLOT_SUFFIXES
from segshift.io._images import load_image
from segshift.io._labels import READABLE_LABEL_SUFFIXES, read_label_page, read_truth
from segshift.io._score_tables import SCORE_TABLE_SUFFIXES, write_scores
from segshift.jobs._evaluate import score_track
from segshift.jobs._files import Listener, NamedOutput, check_named, open_with_notes, require_ours
from segshift.jobs._pairing import (
    BoxReader,
    pair_files,
    pair_images,
    pair_tracks,
    require_existing,
    save_plot,
)
from segshift.jobs._sequences import Truth, find_sequences
from segshift.jobs._workers import Remarks, outcomes_of, workers_for
from segshift.metrics._tracking import curves
from segshift.pixels._image import ImageData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# After a run in parallel, each method is timed alone for so long, and on at most so many inputs.
_RETIMING_SECONDS, _MOST_RETIMED = 3.0, 100
_WARM_UP_FRAMES = 4
_BOX_DECIMALS = 2  # as in a box file


class CompareOptions(NamedTuple):
    inputs: Path
    truth: Path | None  # None for sequences
    specs: Sequence[str]
    boundaries: bool
    objects: bool
    score: str | None
    table: Path | None
    per_image: Path | None
    plot: Path | None
    reading: ReadOptions
    jobs: int
    scheduler: str | None


class Comparison(NamedTuple):
    rows: list[Row]
    noun: str  # image or sequence
    scored: int
    failed: int


class _Case(NamedTuple):
    """A case is an image or a sequence, with the files of its truth and its stored results."""

    path: Path
    truths: Sequence[Path]
    results: Mapping[str, Path]  # by the method's name

    def absolute(self) -> "_Case":
        results = {name: one.absolute() for name, one in self.results.items()}
        return _Case(self.path.absolute(), [one.absolute() for one in self.truths], results)


class _Scored(NamedTuple):
    """An image or a target has a trial for each method."""

    name: str  # empty for an image
    frames: int  # that were timed
    trials: list[Trial]


def compare_files(options: CompareOptions, listener: Listener) -> Comparison:
    """Return the rows, over the inputs on which every method succeeded, and write the outputs."""
    data_set = _Sequences(options) if options.truth is None else _Images(options, options.truth)
    data_set.scoring.lead(options.score)
    cases, problems = data_set.find(listener)
    files = [one for case in cases for one in (case.path, *case.truths, *case.results.values())]
    named = [
        NamedOutput("--table", options.table, SCORE_TABLE_SUFFIXES, may_be_piped=True),
        NamedOutput("--per-image", options.per_image, SCORE_TABLE_SUFFIXES, may_be_piped=True),
        NamedOutput("--plot", options.plot, PLOT_SUFFIXES),
    ]
    check_named(named, files)
    require_ours([options.table, options.per_image])
    for problem in problems:
        listener.failed(*problem)

    done: list[tuple[_Case, list[_Scored]]] = []
    sent = cases if options.scheduler is None else [one.absolute() for one in cases]
    with workers_for(options.jobs, options.scheduler, files, [], listener) as workers:
        data_set.warm_up(cases)
        listener.ready()
        outcomes = outcomes_of("Comparing", data_set.score, sent, workers, listener.progress)
        for case, outcome in zip(cases, outcomes, strict=True):
            if isinstance(outcome, Exception):
                listener.failed(case.path, outcome)
            else:
                outcome[1].pass_on(listener)
                done.append((case, outcome[0]))
    failed = len(problems) + len(cases) - len(done)
    if not done:
        return Comparison([], data_set.noun, 0, failed)

    scored = [(one.name or case.path, one) for case, its in done for one in its]
    trials, frames = [one.trials for _, one in scored], [one.frames for _, one in scored]
    rows = rank(data_set.methods, trials, data_set.scoring, options.score, frames)
    if options.scheduler is not None or min(options.jobs, len(cases)) > 1:
        _time_alone(data_set, rows, done, listener)
    _write(options, data_set, rows, [name for name, _ in scored], listener)
    return Comparison(rows, data_set.noun, len(scored), failed)


def _time_alone(
    data_set: "_DataSet",
    rows: Sequence[Row],
    done: Sequence[tuple[_Case, list[_Scored]]],
    listener: Listener,
) -> None:
    """Time the chosen settings again with nothing beside them, and scale the other times to fit."""
    starts = np.cumsum([0, *(len(its) for _, its in done)])
    alone = np.full((len(rows), starts[-1]), np.nan)
    order = np.random.default_rng(0).permutation(len(done))[:_MOST_RETIMED].tolist()
    with listener.progress("Timing", None):
        for index in order:
            spent = np.nansum(alone * rows[0].weights, axis=1)
            wanted = [
                at
                for at, row in enumerate(rows)
                if spent[at] < _RETIMING_SECONDS and row.method.name not in done[index][0].results
            ]
            methods = [rows[at].method.only(rows[at].chosen) for at in wanted]
            again = attempt(partial(data_set.time, methods), done[index][0]) if wanted else []
            for place, one in enumerate(again if isinstance(again, list) else [], starts[index]):
                alone[wanted, place] = [trial.seconds[0] for trial in one.trials]
    for row, own in zip(rows, alone, strict=True):
        crowded, is_timed = row.seconds[:, row.chosen], ~np.isnan(own)
        before, after = (one[is_timed] @ row.weights[is_timed] for one in (crowded, own))
        crowded[:] = np.where(is_timed, own, crowded * (after / before if before else math.nan))


def _write(
    options: CompareOptions,
    data_set: "_DataSet",
    rows: Sequence[Row],
    names: Sequence[Path | str],
    listener: Listener,
) -> None:
    """Write the outputs, and only report a failure, since the scores are still worth having."""
    each = (
        {"input": str(name), **row.record_of(index)}
        for index, name in enumerate(names)
        for row in rows
    )
    for path, records in (options.table, map(Row.record, rows)), (options.per_image, each):
        try:
            if path:
                write_scores(path, [*records])
        except FAILURES as error:
            listener.failed(path or options.inputs, error)
    if options.plot:
        save_plot(options.plot, data_set.plot(rows), listener)


class _DataSet(ABC):
    """A data set is of images or of sequences. It is sent to a cluster's workers."""

    noun: str
    scoring: Scoring
    methods: list[Method]

    def __init__(self, options: CompareOptions) -> None:
        self._inputs, self._reading = options.inputs, options.reading
        self._stored: dict[str, Path] = {}

    def _choose(
        self, specs: Sequence[str], names: Sequence[str], method_of: Callable[[str], Method]
    ) -> None:
        """Make a method of each SPEC. A folder of results counts unless it has a method's name."""
        self.methods = []
        for spec in specs:
            if name_in(spec) in names:
                self.methods.append(method_of(spec))
            elif spec and Path(spec).is_dir():
                self._stored[spec] = Path(spec)
                self.methods.append(Method(spec, [Setting()], _stored_maps))
            else:
                raise OptionError(
                    f"`algo` {spec!r} is neither a folder of results nor a method for "
                    f"{self.noun}s. The methods are {', '.join(names)}."
                )

    def warm_up(self, cases: Sequence[_Case]) -> None:
        """Run each method on the first input that works, so that no time holds a one-off cost."""
        methods = [one.only(0) for one in self.methods if one.name not in self._stored]
        for case in cases[:3] if methods else ():
            if isinstance(attempt(partial(self.time, methods, is_brief=True), case), list):
                return

    @abstractmethod
    def find(self, listener: Listener) -> tuple[list[_Case], list[tuple[Path, Exception]]]:
        """Return the cases, and the files that make none, each with the cause."""

    @abstractmethod
    def score(self, case: _Case) -> tuple[list[_Scored], Remarks]:
        """Run and score every setting of every method."""

    @abstractmethod
    def time(self, methods: Sequence[Method], case: _Case, is_brief: bool = False) -> list[_Scored]:
        """Run these methods for their times. A brief run takes only a sequence's first frames."""

    @abstractmethod
    def plot(self, rows: Sequence[Row]) -> "Figure": ...


class _Images(_DataSet):
    noun = "image"

    def __init__(self, options: CompareOptions, truth: Path) -> None:
        super().__init__(options)
        objects = options.objects or wants_objects(options.specs)
        self._truth, self.scoring = truth, image_scoring(objects, options.boundaries)
        method_of = partial(segmenter_of, for_objects=objects)
        self._choose(options.specs or usual_specs(objects), SEGMENTERS, method_of)

    def find(self, listener: Listener) -> tuple[list[_Case], list[tuple[Path, Exception]]]:
        pairs, problems = pair_images(self._inputs, self._truth, listener)
        results = {}
        for name, folder in self._stored.items():
            stored = pair_files(folder, self._truth, READABLE_LABEL_SUFFIXES).pairs
            results[name] = {one.true: one.found for one in stored}
            if pairs and not any(one.true in results[name] for one in pairs):
                raise UsageError(f"--algo {name} holds no label map that is named like an image.")
        cases = []
        for _, _, image, true in pairs:
            if lacking := [name for name, its in results.items() if true not in its]:
                problems.append((image, InputError(f"It has no one result in {lacking[0]}.")))
            else:
                cases.append(_Case(image, [true], {one: results[one][true] for one in results}))
        self.methods = [self._with_levels(one, cases) for one in self.methods]
        return cases, problems

    def _with_levels(self, method: Method, cases: Sequence[_Case]) -> Method:
        """Return a method with a setting for each level that its first stored result holds."""
        read = partial(read_label_page, max_pixels=self._reading.max_pixels)
        pages = (
            attempt(read, one.results[method.name]) for one in cases if method.name in one.results
        )
        count = next((len(one.maps) for one in pages if not isinstance(one, Exception)), 1)
        levels = [Setting(f"level={number}") for number in range(1, count + 1)]
        return method._replace(settings=levels) if count > 1 else method

    def score(self, case: _Case) -> tuple[list[_Scored], Remarks]:
        image, remarks = load_image(case.path, self._reading), Remarks()
        remarks.note(case.path, image.notes)
        limit = self._reading.max_pixels
        methods = [
            one._replace(run=partial(one.run, case.results[one.name], limit))
            if one.name in case.results
            else one
            for one in self.methods
        ]
        truth = read_truth(case.truths[0], limit, image.pixels.shape)
        return [_Scored("", 1, try_methods(methods, image, truth, self.scoring))], remarks

    def time(self, methods: Sequence[Method], case: _Case, is_brief: bool = False) -> list[_Scored]:
        return [_Scored("", 1, try_methods(methods, load_image(case.path, self._reading)))]

    def plot(self, rows: Sequence[Row]) -> "Figure":
        from segshift.pictures._plots import plot_score_against_time  # matplotlib is slow to import

        return plot_score_against_time([one.record() for one in rows], rows[0].lead)


def _stored_maps(path: Path, limit: int | None, _: ImageData, settings: Sequence[Setting]) -> Runs:
    try:
        maps = read_label_page(path, limit).maps
    except InputError as error:
        raise InputError(f"Its result {path} cannot be read. {error}") from error
    if len(maps) != len(settings):
        raise InputError(
            f"{path} has {counted(len(maps), 'level')}, and the first {len(settings)}."
        )
    return ((one, math.nan) for one in maps)


class _Sequences(_DataSet):
    noun, scoring = "sequence", BOX_SCORING

    def __init__(self, options: CompareOptions) -> None:
        super().__init__(options)
        require_existing(options.inputs)
        outputs = [Path(one) for one in options.specs if name_in(one) not in TRACKERS]
        self._folders = find_sequences(options.inputs, outputs)
        if not self._folders:
            raise UsageError(
                f"{options.inputs} holds no sequence with a groundtruth_rect.txt or a "
                "groundtruth.txt. For images, name their truth too: compare IMAGES TRUTH."
            )
        for flag, is_given in ("--boundaries", options.boundaries), ("--objects", options.objects):
            if is_given:
                raise UsageError(f"{flag} is for images, not for sequences.")
        self._choose(options.specs or usual_trackers(), TRACKERS, tracker_of)

    def find(self, listener: Listener) -> tuple[list[_Case], list[tuple[Path, Exception]]]:
        return [_Case(one, truth_files(one), self._stored) for one in self._folders], []

    def score(self, case: _Case) -> tuple[list[_Scored], Remarks]:
        remarks, ours = Remarks(), [one for one in self.methods if one.name not in case.results]
        scored = self._track(ours, case, remarks, None)
        for place, method in enumerate(self.methods):
            if method.name in case.results:
                stored = _stored_curves(case.results[method.name], case.path, len(scored), remarks)
                for target, one in zip(scored, stored, strict=True):
                    target.trials.insert(place, Trial([one], [math.nan]))
        return scored, remarks

    def time(self, methods: Sequence[Method], case: _Case, is_brief: bool = False) -> list[_Scored]:
        return self._track(methods, case, Listener(), _WARM_UP_FRAMES if is_brief else None)

    def _track(
        self, methods: Sequence[Method], case: _Case, listener: Listener, most: int | None
    ) -> list[_Scored]:
        truth = Truth.read(case.path, listener)
        if truth.length == 1:
            raise InputError("Its ground truth has only the first box, so nothing can be scored.")
        runs = []
        if methods:
            video = open_with_notes(case.path, self._reading, listener)
            if (count := video.length or 0) < truth.length:
                raise InputError(
                    f"It has {truth.length} true boxes, but {counted(count, 'frame')}."
                )
            with closing(video.frames(truth.first_frame(case.path, count, listener))) as frames:
                pixels = (one.pixels for one in islice(frames, min(truth.length, most or count)))
                runs = race(methods, pixels, truth.first_boxes)

        def trials(target: int) -> Iterator[Trial]:
            true, remaining = truth.boxes[target][:most], iter(runs)
            for method in methods:
                own = [*islice(remaining, len(method.settings))]
                found = (one.boxes[: len(true), target].round(_BOX_DECIMALS) for one in own)
                yield Trial([curves(one, true) for one in found], [one.seconds for one in own])

        return [
            _Scored(name, truth.length - 1, [*trials(target)])
            for target, name in enumerate(truth.names)
        ]

    def plot(self, rows: Sequence[Row]) -> "Figure":
        from segshift.pictures._plots import plot_trackers  # matplotlib is slow to import

        return plot_trackers([(one.record(), one.pooled[one.chosen]) for one in rows])


def _stored_curves(results: Path, sequence: Path, targets: int, listener: Listener) -> list[Any]:
    """Return the curves of a sequence's targets in a folder of box files."""
    pairs, problems = pair_tracks(results, sequence, BoxReader((None, None), listener))
    if problems:
        raise InputError("{}: {}".format(*problems[0]))
    if len(pairs) != targets:
        raise InputError(f"It has {counted(targets, 'target')}, and {results} has {len(pairs)}.")
    return [score_track(listener, one.found, one.true) for one in pairs]
