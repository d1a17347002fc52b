"""The methods for sequences are our trackers and OpenCV's, which take turns on the same frames.

Each one's `run` takes a setting, the first frame and the targets' boxes, and returns `Follow`.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import cv2
import numpy as np

from segshift._errors import InputError, OptionError
from segshift._runtime._timing import timed
from segshift._types import Array, Box
from segshift.comparison._specs import (
    Method,
    Setting,
    blaming,
    name_in,
    settings_in,
)
from segshift.pixels._windows import checked_box
from segshift.tracking._methods import ALGORITHMS, Step, resolve_options
from segshift.tracking._tracker import Tracker

Follow = Callable[[Array], tuple[list[Step], float]]  # from a frame to its steps and their seconds

_OPENCV_CLASSES = {
    "csrt": "TrackerCSRT",
    "kcf": "TrackerKCF",
    "mil": "TrackerMIL",
    "mosse": "legacy_TrackerMOSSE",
    "medianflow": "legacy_TrackerMedianFlow",
    "boosting": "legacy_TrackerBoosting",
    "tld": "legacy_TrackerTLD",
}
TRACKERS = *ALGORITHMS, *_OPENCV_CLASSES
_OURS = {"bandwidth": None, "clusters": None, "masks": False}
_TURN_BYTES = 1 << 26  # of the frames in a turn. A long turn keeps a tracker's data in the cache.
_MOST_IN_A_TURN = 64


class Run(NamedTuple):
    """A run holds what one tracker did in one sequence, from the first frame on."""

    boxes: Array  # (frames, targets, 4)
    lost: Array  # (frames, targets)
    seconds: float  # for a target in a frame, without the first


def usual_trackers() -> list[str]:
    return [*ALGORITHMS, *(one for one in ("csrt", "kcf") if hasattr(cv2, _OPENCV_CLASSES[one]))]


def tracker_of(spec: str) -> Method:
    """Return the method for the SPEC of one of the `TRACKERS`, having checked its settings."""
    name = name_in(spec)
    with blaming(spec):
        return _ours(name, spec) if name in ALGORITHMS else _opencv(name, spec)


def race(methods: Sequence[Method], frames: Iterator[Array], boxes: Sequence[Box]) -> list[Run]:
    """Return a run for each setting of each method. A frame is decoded once, and few are held."""
    first = next(frames)
    boxes = [checked_box(one, *first.shape[1::-1]) for one in boxes]
    followers = [one.run(setting, first, boxes) for one in methods for setting in one.settings]
    rows = [[np.array([[[*one, False] for one in boxes]], float)] for _ in followers]
    seconds, length = np.zeros(len(followers)), _TURN_BYTES // first.nbytes
    while turn := [*islice(frames, min(max(length, 1), _MOST_IN_A_TURN))]:
        for index, follow in enumerate(followers):
            steps, times = zip(*map(follow, turn), strict=True)
            rows[index].append(np.array([[[*one.box, one.lost] for one in its] for its in steps]))
            seconds[index] += sum(times)
    return [
        Run(own[..., :4], own[..., 4] > 0, total / max(own[1:, :, 0].size, 1))
        for own, total in zip(map(np.concatenate, rows), seconds.tolist(), strict=True)
    ]


def _ours(algo: str, spec: str) -> Method:
    settings = settings_in(spec, _OURS)
    for _, options in settings:
        if not isinstance(options.get("clusters", []), list):
            options["clusters"] = [options["clusters"]]
        masks = options.get("masks") or None
        resolve_options(algo, options.get("bandwidth"), options.get("clusters"), masks=masks)
    return Method(algo, settings, partial(_start_ours, algo))


def _start_ours(algo: str, setting: Setting, first: Array, boxes: Sequence[Box]) -> Follow:
    trackers = [Tracker(first, one, algo=algo, **setting.options) for one in boxes]
    return lambda frame: timed(partial(Tracker.update_all, trackers, frame))


def _opencv(name: str, spec: str) -> Method:
    if not hasattr(cv2, _OPENCV_CLASSES[name]):
        raise OptionError(
            f"This build of OpenCV has no {name}. Install opencv-contrib-python-headless in place "
            "of opencv-python-headless."
        )
    usual = getattr(cv2, f"{_OPENCV_CLASSES[name]}_Params", object)()
    defaults = {one: getattr(usual, one) for one in dir(usual) if not one.startswith("_")}
    settings = settings_in(spec, defaults)
    for setting in settings:
        try:
            _create(name, setting)
        except (TypeError, cv2.error) as error:
            raise OptionError(f"OpenCV says: {error}") from None
    return Method(name, settings, partial(_start_opencv, name))


def _create(name: str, setting: Setting) -> Any:
    kind = _OPENCV_CLASSES[name]
    if not setting.options:
        return getattr(cv2, kind).create()
    parameters = getattr(cv2, f"{kind}_Params")()
    for option, value in setting.options.items():
        setattr(parameters, option, value)
    return getattr(cv2, kind).create(parameters)


def _start_opencv(name: str, setting: Setting, first: Array, boxes: Sequence[Box]) -> Follow:
    """Return the follower of one of OpenCV's trackers. A lost target keeps its box, as ours do."""
    trackers, latest = [_create(name, setting) for _ in boxes], list(boxes)

    def each(call: Callable[[Any, Array, Box], Any], frame: Array) -> tuple[list[Any], float]:
        bgr = cv2.cvtColor(frame, cv2.COLOR_RGB2BGR)
        try:
            return timed(
                lambda: [call(one, bgr, box) for one, box in zip(trackers, latest, strict=True)]
            )
        except cv2.error as error:
            raise InputError(f"OpenCV's {name} says: {error.err or error}") from None

    def follow(frame: Array) -> tuple[list[Step], float]:
        answers, seconds = each(lambda one, bgr, _: one.update(bgr), frame)
        latest[:] = [new if ok else old for (ok, new), old in zip(answers, latest, strict=True)]
        pairs = zip(latest, answers, strict=True)
        return [Step(box, float(ok), not ok) for box, (ok, _) in pairs], seconds

    each(lambda one, bgr, box: one.init(bgr, [round(side) for side in box]), first)
    return follow
