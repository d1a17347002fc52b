"""Track targets through a whole video, both ways, and set them anew where the user says."""

import time
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError, OptionError
from segshift._options import require_whole
from segshift._runtime._timing import timed
from segshift._types import Array, Box
from segshift.io._frames import Frame, Video, frames_before, reversed_on_disk
from segshift.io._video import open_video, require_rewindable
from segshift.pixels._image import checked_image
from segshift.pixels._windows import four_numbers
from segshift.segmentation._cutting import joined
from segshift.tracking._methods import Step, Steps, require_in_run, resolve_options
from segshift.tracking._tracker import Tracker, next_steps

# Where targets are in one frame: a box or a mask for each id. Masks are large, so they are asked
# for only when their frame has come.
_Prompts = Callable[[], Iterable[tuple[int, Box | Array]]]
_Targets = Mapping[int, ArrayLike] | Iterable[ArrayLike]


def track(
    frames_or_path: Iterable[ArrayLike] | str | PathLike[str],
    box: Iterable[float] | None = None,
    *,
    mask: ArrayLike | None = None,
    at: Mapping[int, ArrayLike] | None = None,
    start: int = 0,
    end: int | None = None,
    backward: bool = False,
    algo: str | None = None,
    bandwidth: float | None = None,
    clusters: Sequence[int] | None = None,
    masks: bool = False,
) -> Generator[Step, None, None]:
    """Follow one target, and yield a `Step` for each frame in order, the first included.

    For more targets than one, see `track_several`.

    Args:
        frames_or_path: What `read_frames` opens, or any frames that `Tracker` takes.
        box: The target's (x, y, w, h) in frame `start`.
        mask: In place of a box, its (height, width) mask there.
        at: Corrections: by frame number, a box or a mask that sets the target anew.
        start, end: The first and the last frame to track, counting from 0.
        backward: Also track from `start` back to frame 0, with which the steps then begin. The
            frames must be a file, a folder, a list or an array.
        algo, bandwidth, clusters, masks: As for `Tracker`. Any mask that is given implies `masks`.

    Yields:
        The target's `Step` in each frame: its box, confidence, mask and whether it is lost.

    Raises:
        OptionError: An option is wrong; at once, unless it takes a frame to see that.
        InputError: At once if it is no video; while it is read, where it breaks off.

    Examples:
        >>> import numpy as np, segshift
        >>> frames = np.zeros((3, 80, 120), np.uint8)
        >>> for number, frame in enumerate(frames):
        ...     frame[30:50, 20 + 4 * number : 40 + 4 * number] = 255
        >>> [round(step.box[0]) for step in segshift.track(frames, box=(20, 30, 20, 20))]
        [20, 24, 28]
    """
    if (box is None) == (mask is None):
        raise OptionError("Give either `box` or `mask`, to say what to follow.")
    steps = track_several(
        frames_or_path,
        [np.asarray(mask) if box is None else four_numbers(box)],
        at={number: {1: prompt} for number, prompt in (at or {}).items()},
        start=start,
        end=end,
        backward=backward,
        algo=algo,
        bandwidth=bandwidth,
        clusters=None if clusters is None else {1: clusters},
        masks=masks,
    )
    return (one[1] for one in steps)


def track_several(
    frames_or_path: Iterable[ArrayLike] | str | PathLike[str],
    targets: _Targets = (),
    *,
    at: Mapping[int, Mapping[int, ArrayLike]] | None = None,
    start: int = 0,
    end: int | None = None,
    backward: bool = False,
    algo: str | None = None,
    bandwidth: float | None = None,
    clusters: Mapping[int, Sequence[int]] | None = None,
    masks: bool = False,
) -> Generator[dict[int, Step], None, None]:
    """Follow several targets in one pass, in which they keep off each other.

    It is `Tracker.update_all` over a whole video, with corrections. It raises as `track` does.

    Args:
        frames_or_path: As for `track`.
        targets: Each one's (x, y, w, h) box or (height, width) mask in frame `start`, by its id.
            Those of a list get the ids 1, 2 and so on.
        at: By frame number and then by id, a box or a mask. It sets that target anew, or starts
            one that enters there.
        start, end, backward, algo, bandwidth, masks: As for `track`. Masks never share a pixel.
        clusters: By id, as for `Tracker`.

    Yields:
        For each frame in order, the `Step` of each target that has entered, by its id.

    Examples:
        >>> import numpy as np, segshift
        >>> frames = np.zeros((3, 80, 120), np.uint8)
        >>> frames[:, 30:50, 20:40] = frames[1:, 30:50, 80:100] = 255
        >>> first, later = (20, 30, 20, 20), (80, 30, 20, 20)
        >>> [list(one) for one in segshift.track_several(frames, [first], at={1: {7: later}})]
        [[1], [1, 7], [1, 7]]
    """
    require_whole("start", start, least=0)
    if end is not None:
        require_whole("end", end, least=start)
    given = {start: _by_id(targets)}
    for number, prompts in (at or {}).items():
        require_in_run(number, start, end, backward)
        if not isinstance(prompts, Mapping):
            raise OptionError(f"`at` needs ids, as in {{{number}: {{1: box}}}}.")
        given[number] = given.get(number, {}) | _by_id(prompts)
    ids = sorted({target for one in given.values() for target in one})
    if not ids:
        raise OptionError("Give `targets` or `at`, to say what to follow.")
    if not (isinstance(clusters := clusters or {}, Mapping) and clusters.keys() <= {*ids}):
        raise OptionError(f"`clusters` goes by the targets' ids, as in {{{ids[0]}: [1, 2]}}.")
    shapes = (prompt for one in given.values() for prompt in one.values())
    masks = masks or any(isinstance(one, np.ndarray) for one in shapes)
    for own in clusters.values() or [None]:
        algo, bandwidth = resolve_options(algo, bandwidth, own, masks=masks or None)
    assert algo
    loaders = {number: one.items for number, one in given.items()}
    course = Course(ids, loaders, algo, bandwidth, masks, clusters)
    return _steps(_opened(frames_or_path, backward), course, start, end, backward)


def _by_id(targets: _Targets) -> dict[int, Box | Array]:
    pairs = targets.items() if isinstance(targets, Mapping) else enumerate(targets, 1)
    checked: dict[int, Box | Array] = {}
    for target, prompt in pairs:
        require_whole("id", target, least=1)
        checked[int(target)] = np.asarray(prompt) if np.ndim(prompt) > 1 else four_numbers(prompt)
    return checked


@dataclass
class Course:
    """A course holds the targets of one run, and takes their trackers from frame to frame.

    Attributes:
        ids: The ids of all targets, in the order of the steps.
        prompts: The boxes and masks that the user gave, by frame number.
        clusters: The chosen clusters by id, for the frame in which the target is first given.
        trackers: The trackers by id, for the targets that have entered.
        seconds: The time spent in the trackers alone.
    """

    ids: Sequence[int]
    prompts: Mapping[int, _Prompts]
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
            for target, prompt in prompts():
                given.add(self._set(target, pixels, prompt))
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
            closing(reversed_on_disk(backwards(), packs=True)) as steps,
            closing(video.frames(0)) as frames,
        ):
            for found, frame in zip(steps, islice(frames, start.number), strict=True):
                yield frame, found

    def _set(self, target: int, pixels: Array, prompt: Box | Array) -> Tracker:
        is_mask = isinstance(prompt, np.ndarray)
        if tracker := self.trackers.get(target):
            tracker.reset(pixels, *((None, prompt) if is_mask else (prompt, None)))
        elif is_mask:
            tracker = Tracker.from_mask(pixels, prompt, bandwidth=self.bandwidth)
        else:
            own = self.clusters.get(target)
            tracker = Tracker(
                pixels,
                prompt,
                algo=self.algo,
                bandwidth=self.bandwidth,
                clusters=own,
                masks=self.masks,
            )
        self.trackers[target] = tracker
        return tracker


def _opened(source: Any, backward: bool) -> Video:
    if isinstance(source, (str, PathLike)):
        if backward:
            require_rewindable(Path(source))
        return open_video(Path(source))
    if not isinstance(source, Iterable):
        raise InputError(f"Give a path or frames, not {type(source).__name__}.")
    if backward and not isinstance(source, (Sequence, np.ndarray)):
        raise OptionError("`backward` reads the frames twice. Give a path, a list or an array.")
    return _Frames(source)


class _Frames(Video):
    """A user's own frames make a video that has no timestamps."""

    def __init__(self, images: Iterable[ArrayLike]) -> None:
        self._images = images

    def frames(self, start: int) -> Generator[Frame, None, None]:
        for number, image in enumerate(islice(self._images, start, None), start):
            yield Frame(number, 0.0, checked_image(image))


def _steps(
    video: Video, course: Course, start: int, end: int | None, backward: bool
) -> Generator[dict[int, Step], None, None]:
    def by_id(found: Steps) -> dict[int, Step]:
        return {target: step for target, step in zip(course.ids, found.steps, strict=True) if step}

    with closing(video.frames(start)) as frames:
        if (first := next(frames, None)) is None:
            raise InputError(f"There is no frame {start}.")
        if backward:
            yield from (by_id(found) for _, found in course.before(video, first))
        for frame in chain([first], islice(frames, None if end is None else end - start)):
            yield by_id(course.advance(frame.number, frame.pixels))
    if (beyond := max(course.prompts)) > frame.number:
        message = f"`at` names frame {beyond}, but the last is {frame.number}."
        warnings.warn(message, stacklevel=2)
