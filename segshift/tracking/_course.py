"""Targets through a whole video: from a frame both ways, and set anew where the user says."""

import time
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import numpy as np

from segshift._runtime._jit import timed
from segshift._types import Array, Box
from segshift.io._frames import Frame, Video, frames_before, last_first
from segshift.segmentation._cutting import joined
from segshift.tracking._step import Steps
from segshift.tracking._tracker import Tracker, next_steps

# Where targets are in one frame: a box or a mask for each id. Masks are large, so they are asked
# for only when their frame has come.
Prompts = Callable[[], Iterable[tuple[int, Box | Array]]]


@dataclass
class Course:
    """The targets of one run.

    Attributes:
        ids: Those of all targets, in the order of the steps.
        prompts: By frame number.
        clusters: By id, for the frame in which the target is first given.
        trackers: By id, for the targets that have entered.
        seconds: Spent in the trackers alone.
    """

    ids: Sequence[int]
    prompts: Mapping[int, Prompts]
    algo: str
    bandwidth: float | None
    masks: bool
    clusters: Mapping[int, Sequence[int]] = field(default_factory=dict)
    trackers: dict[int, Tracker] = field(default_factory=dict)
    seconds: float = 0
    _last: int | None = None

    def advance(self, number: int, pixels: Array) -> Steps:
        """Return the steps in the next frame, whose number may be higher or lower than the last."""
        # A live source may have dropped the very frame that a prompt is for.
        passed = range(number if self._last is None else min(self._last + 1, number), number + 1)
        self._last, given = number, set()
        for prompts in filter(None, map(self.prompts.get, passed)):
            for target, place in prompts():
                given.add(self._set(target, pixels, place))
        trackers = [self.trackers.get(one) for one in self.ids]
        # This thread's own time: a clock would also count the decoder's and encoder's turns.
        steps, seconds = timed(partial(next_steps, trackers, pixels, given), time.thread_time)
        self.seconds += seconds
        if self.masks and steps.labels is None:  # no target has entered yet
            return Steps(steps.steps, *joined([], pixels.shape))
        return steps

    def before(
        self, video: Video, start: Frame, on_frame: Callable[[], None] = lambda: None
    ) -> Generator[tuple[Frame, Steps], None, None]:
        """Track from `start` back to frame 0, and then yield those frames in their own order."""
        back = Course(self.ids, self.prompts, self.algo, self.bandwidth, self.masks, self.clusters)

        def backwards() -> Generator[Steps, None, None]:
            back.advance(start.number, start.pixels)
            for number, pixels in frames_before(video, start.number, start.pixels.nbytes):
                yield back.advance(number, pixels)
                on_frame()
            self.seconds += back.seconds

        with (
            closing(last_first(backwards(), packs=True)) as steps,
            closing(video.frames(0)) as frames,
        ):
            for found, frame in zip(steps, islice(frames, start.number), strict=True):
                yield frame, found

    def _set(self, target: int, pixels: Array, place: Box | Array) -> Tracker:
        is_mask = isinstance(place, np.ndarray)
        if tracker := self.trackers.get(target):
            tracker.reset(pixels, *((None, place) if is_mask else (place, None)))
        elif is_mask:
            tracker = Tracker.from_mask(pixels, place, bandwidth=self.bandwidth)
        else:
            own = self.clusters.get(target)
            tracker = Tracker(
                pixels,
                place,
                algo=self.algo,
                bandwidth=self.bandwidth,
                clusters=own,
                masks=self.masks,
            )
        self.trackers[target] = tracker
        return tracker
