"""Make a comparison's rows: find each method's best setting, and how sure its lead is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from segshift._errors import InputError, OptionError, counted
from segshift._options import require_choice
from segshift._types import Array, Mask
from segshift.comparison._specs import Method
from segshift.metrics._boundaries import REGION_MEASURES, Level, best_for_all, best_of, score_levels
from segshift.metrics._partitions import ObjectScores, pool_objects, score_objects
from segshift.metrics._tracking import Curves, mean_curves

EACH = "each"  # in place of a score's name: every score at its own best setting
_LOWER_IS_BETTER = "vi", "count_error"
_RESAMPLES = 1000
_INTERVAL = 2.5, 97.5  # percentiles

Values = dict[str, float]


class Scoring(NamedTuple):
    """A scoring says how one kind of scores is pooled and compared, as `evaluate` does it."""

    choices: Sequence[str]  # the scores that can rank the methods; the first does by default
    pool: Callable[[Sequence[Any]], Any]  # over inputs
    best_of: Callable[[Sequence[Any]], Any]  # over settings, for each score by itself
    values: Callable[[Any], Values]
    score: Callable[[Any, list[Array], Mask | None], list[Any]] | None = None  # of label maps

    def lead(self, given: str | None) -> str:
        """Return the name of the score that ranks, given the user's `score`."""
        if given == "boundary_f" and given not in self.choices and "pri" in self.choices:
            raise OptionError("`score` boundary_f needs `boundaries`.")
        require_choice("score", given or EACH, [*self.choices, EACH])
        return given if given and given != EACH else self.choices[0]


def image_scoring(objects: bool, boundaries: bool) -> Scoring:
    if objects and boundaries:
        raise OptionError(
            "`boundaries` is for partitions, and these results are scored as objects."
        )
    if objects:
        return Scoring(
            ObjectScores._fields[:3],
            pool_objects,
            _best_objects,
            ObjectScores._asdict,
            _score_objects,
        )
    names = REGION_MEASURES + ("boundary_f",) * boundaries
    return Scoring(names, Level.pooled, best_of, Level.values, partial(_score_levels, boundaries))


def _score_levels(boundaries: bool, maps: Any, truths: list[Array], void: Mask | None) -> list[Any]:
    return score_levels(maps, truths, boundaries, void)


def _score_objects(maps: Any, truths: list[Array], void: Mask | None) -> list[Any]:
    if len(truths) > 1:
        count = counted(len(truths), "label map")
        raise InputError(f"Its ground truth holds {count}. Objects are scored one to one.")
    return [score_objects(one, truths[0], void) for one in maps]


def _best_objects(settings: Sequence[ObjectScores]) -> ObjectScores:
    nearest = min(settings, key=lambda one: one.count_error)
    return nearest._replace(
        ap50=max(one.ap50 for one in settings), ap=max(one.ap for one in settings)
    )


def _best_curves(settings: Sequence[Curves]) -> Curves:
    return Curves(
        max(settings, key=lambda one: one.auc).success,
        max(settings, key=lambda one: one.precision).closeness,
    )


def _curve_values(curves: Curves) -> Values:
    return {"auc": curves.auc, "precision": curves.precision}


BOX_SCORING = Scoring(("auc", "precision"), mean_curves, _best_curves, _curve_values)


class Trial(NamedTuple):
    """A trial holds one method's scores and seconds on one image or target, for each setting."""

    scores: list[Any]
    seconds: list[float]  # NaN for stored results


@dataclass
class Row:
    """A row holds one method's trials, and what they come to.

    Attributes:
        lead: The score that chooses the setting and ranks the methods.
        seconds: (inputs, settings), for an image or a frame.
        weights: How many images or frames each input's seconds stand for.
        chosen: The index of the best single setting.
        interval: The bootstrap interval of the lead at that setting.
        is_tied: Whether it is the best row or may be, and another may be too.
    """

    method: Method
    scoring: Scoring
    lead: str
    is_each: bool
    scores: list[list[Any]]  # by input, and then by setting
    seconds: Array
    weights: Array
    interval: tuple[float, float] = (np.nan, np.nan)
    is_tied: bool = False

    def __post_init__(self) -> None:
        self.pooled = [self.scoring.pool(one) for one in zip(*self.scores, strict=True)]
        self.chosen = self._best(self.pooled)

    @property
    def sign(self) -> int:
        return -1 if self.lead in _LOWER_IS_BETTER else 1

    @property
    def is_at_sweeps_end(self) -> bool:
        """Tell whether a swept number is best at its lowest or highest, with more beyond."""
        settings = [one.options for one in self.method.settings]
        for option, value in settings[self.chosen].items():
            numbers = {one[option] for one in settings if type(one[option]) in (int, float)}
            if len(numbers) > 2 and value in (min(numbers), max(numbers)):
                return True
        return False

    def _best(self, settings: Sequence[Any]) -> int:
        return int(np.argmax([self.sign * self.scoring.values(one)[self.lead] for one in settings]))

    def resampled(self) -> Array:
        """Return the lead at the chosen setting for resamples that are the same in every row."""
        _, pool, _, values, _ = self.scoring
        own, random = [one[self.chosen] for one in self.scores], np.random.default_rng(0)
        draws = (random.integers(len(own), size=len(own)).tolist() for _ in range(_RESAMPLES))
        return np.array([values(pool([own[one] for one in draw]))[self.lead] for draw in draws])

    def record(self) -> dict[str, Any]:
        """Return the row as `segshift.compare` describes it."""
        _, pool, best_of, values, _ = self.scoring
        ods = values(self.pooled[self.chosen])
        if self.is_each:
            is_levels = isinstance(self.pooled[0], Level)
            ods = best_for_all(self.pooled) if is_levels else values(best_of(self.pooled))
        means = np.average(self.seconds, axis=0, weights=self.weights)
        return self._cells(ods, pool([*map(best_of, self.scores)]), means[self.chosen]) | {
            f"{self.lead}_low": self.interval[0],
            f"{self.lead}_high": self.interval[1],
            "tied": self.is_tied,
            "sweep": [
                {"setting": setting.label, **values(scores)}
                for setting, scores in zip(self.method.settings, self.pooled, strict=True)
            ],
        }

    def record_of(self, index: int) -> dict[str, Any]:
        """Return the row for one input, and that input's own best setting."""
        own, seconds = self.scores[index], self.seconds[index, self.chosen]
        cells = self._cells(
            self.scoring.values(own[self.chosen]), self.scoring.best_of(own), seconds
        )
        return cells | {"best_setting": self.method.settings[self._best(own)].label}

    def _cells(self, ods: Values, ois: object, seconds: float) -> dict[str, Any]:
        return {
            "algo": self.method.name,
            "setting": self.method.settings[self.chosen].label,
            **ods,
            **{f"{name}_ois": value for name, value in self.scoring.values(ois).items()},
            "seconds": None if np.isnan(seconds) else float(seconds),
        }


def rank(
    methods: Sequence[Method],
    trials: Sequence[Sequence[Trial]],
    scoring: Scoring,
    score: str | None,
    weights: Sequence[int] | None = None,
) -> list[Row]:
    """Return a row for each method, given each input's trials.

    A row is tied with the best if the interval of their difference, over the same resamples,
    reaches 0. That is a finer test than whether their own intervals overlap.
    """
    rows = [
        Row(
            method,
            scoring,
            scoring.lead(score),
            score == EACH,
            [one.scores for one in own],
            np.array([one.seconds for one in own]),
            np.array(weights or [1] * len(own)),
        )
        for method, own in zip(methods, zip(*trials, strict=True), strict=True)
    ]
    resamples = [row.resampled() for row in rows]
    best = rows[0]._best([row.pooled[row.chosen] for row in rows])
    for index, (row, own) in enumerate(zip(rows, resamples, strict=True)):
        row.interval = tuple(np.percentile(own, _INTERVAL).tolist())
        least_lead = np.percentile(row.sign * (resamples[best] - own), _INTERVAL[0])
        if index != best and least_lead <= 0:
            row.is_tied = rows[best].is_tied = True
    return rows
