"""Link any tool's detections into tracks: a frame at a time, or a whole video with mending."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError
from segshift._types import Array
from segshift.pixels._image import as_pixels
from segshift.pixels._ranges import Stretch
from segshift.tracking._association import Assigned, Association
from segshift.tracking._detections import Detections
from segshift.tracking._links import BODIES, CELLS
from segshift.tracking._mending import LinkedFrame, Mender
from segshift.tracking._methods import require_limits
from segshift.tracking._track_tables import TrackSummary, frame_table


class Linker:
    """A linker gives each detection its track's id at once, and its memory does not grow.

    It sees no later frame, so unlike `link` it fills no gap and drops no doubtful track.

    Args:
        max_distance: The farthest that an object moves from one frame to the next, in pixels.
            If left out, the scale of motion is learnt.
        max_gap: For how many frames an object may go undetected and keep its id. If left out, 5
            for label maps and 30 for boxes.
        divisions: Whether objects divide. If left out, those of label maps do.

    Examples:
        >>> import segshift
        >>> linker = segshift.Linker()
        >>> linker.update([[10, 10, 20, 40], [90, 10, 20, 40]]).ids.tolist()
        [1, 2]
        >>> linker.update([[87, 11, 20, 40], [13, 10, 20, 40]]).ids.tolist()
        [2, 1]
    """

    def __init__(
        self,
        *,
        max_distance: float | None = None,
        max_gap: int | None = None,
        divisions: bool | None = None,
    ) -> None:
        require_limits(max_distance, max_gap)
        self._limits, self._divisions = (max_distance, max_gap), divisions
        self._association: Association | None = None  # once a frame has shown what kind they are
        self._size: tuple[int, ...] | None = None  # of the label maps
        self._stretch: Stretch | None = None

    def update(self, detections: ArrayLike, frame: ArrayLike | None = None) -> LinkedFrame:
        """Link the next frame. Call it for a frame with no detections too.

        Args:
            detections: A (height, width) label map, whose numbers need not match the last one's;
                or (n, 4) or (n, 5) rows of x, y, w, h and a score of any scale.
            frame: The image, if there is one. Its colours help to tell the objects apart.

        Returns:
            A `LinkedFrame` with a row for each detection, in their order.
        """
        found, (ids, parents, is_confirmed, confidence) = self._advance(detections, frame)
        mothers = dict(zip(ids[parents > 0].tolist(), parents[parents > 0].tolist(), strict=True))
        labels = None if found.labels is None else np.append(0, ids).astype(np.int32)[found.labels]
        about = confidence, np.arange(len(ids)), is_confirmed
        return LinkedFrame(ids, found.boxes, *about, mothers, labels)

    def _advance(
        self, given: ArrayLike | Detections, frame: ArrayLike | None
    ) -> tuple[Detections, Assigned]:
        found = given if isinstance(given, Detections) else Detections.of(given)
        size = None if found.labels is None else found.labels.shape
        if self._association is None:
            if size is None and not len(found.boxes):
                return found, Association(BODIES, None, None, False).advance(found, None)
            divides = bool(size) if self._divisions is None else self._divisions
            prior, self._size = CELLS if size else BODIES, size
            self._association = Association(prior, *self._limits, divides)
        elif self._size and size is None and not len(found.boxes):
            found = Detections.of_labels(np.zeros(self._size, np.int32))
        elif size != self._size:
            raise InputError(f"It has {_kind(size)}, but earlier frames {_kind(self._size)}.")
        return found, self._association.advance(found, None if frame is None else self._rgb(frame))

    def _rgb(self, frame: ArrayLike) -> Array:
        pixels = as_pixels(frame)
        if self._size and pixels.shape[:2] != self._size:
            raise InputError(f"The image has shape {pixels.shape[:2]}, but {_kind(self._size)}.")
        if self._stretch is None:  # one for all frames, so that colours compare
            self._stretch = Stretch() if pixels.dtype == np.uint8 else Stretch.of(pixels, None)
        return self._stretch.to_rgb8(pixels)

    def _moving(self, frames: Sequence[ArrayLike]) -> Iterator[Detections]:
        """Return what moves in each frame. Each must be linked before the next is asked for."""
        from segshift.tracking._moving import BLOBS, MovingDetector, samples_of

        if not frames:
            raise InputError('"moving" needs the `frames`.')
        self._size = as_pixels(frames[0]).shape[:2]
        self._association = Association(BLOBS, *self._limits, bool(self._divisions))
        detector = MovingDetector(samples_of(map(self._rgb, frames)), self._association)
        return map(detector.detect, map(self._rgb, frames))


def _kind(size: tuple[int, ...] | None) -> str:
    return f"a label map of shape {size}" if size else "boxes"


@dataclass(frozen=True, eq=False)
class Tracks:
    """Tracks are what `link` makes of a video's detections. Ids count from 1, and frames from 0.

    Attributes:
        labels: Of label maps, (frames, height, width) int32 in which each pixel holds its track's
            id. Of boxes, an array for each frame with each detection's id, or 0 if it was dropped.
        parents: The mother's id, by each daughter's. A division ends one track and begins two.
        frames: A `LinkedFrame` for each frame, which also has the objects that were filled in.

    Examples:
        >>> import segshift
        >>> tracks = segshift.link([[[10 + 3 * frame, 10, 20, 40]] for frame in range(4)])
        >>> tracks.table()["id"].tolist(), tracks.summary()["last_frame"].tolist()
        ([1, 1, 1, 1], [3])
    """

    labels: Array | list[Array] = field(repr=False)
    parents: dict[int, int]
    frames: Sequence[LinkedFrame] = field(repr=False)

    def table(self) -> dict[str, Array]:
        """Return the columns of `track --table`, a row for each object in each frame.

        The first four are id, frame, y and x, which napari's tracks layer takes.
        """
        parts = list(self._tables())
        return {name: np.concatenate([one[name] for one in parts]) for name in parts[0]}

    def summary(self) -> dict[str, Array]:
        """Return the columns of `track --tracks`, a row for each track, in pixels and frames."""
        summary = TrackSummary(None, is_timed=False)
        for table, frame in zip(self._tables(), self.frames, strict=True):
            summary.add(table, frame.parents)
        return summary.table()

    def _tables(self) -> Iterator[dict[str, Array]]:
        return (frame_table(one, number) for number, one in enumerate(self.frames))


def link(
    detections: Iterable[ArrayLike] | Literal["moving"],
    frames: Iterable[ArrayLike] | None = None,
    *,
    max_distance: float | None = None,
    max_gap: int | None = None,
    divisions: bool | None = None,
) -> Tracks:
    """Link a video's detections into tracks, and mend single frames with those around them.

    An object that was missed is filled in, one that split for a frame or two is joined, and two
    that merged are parted. Boxes whose scores stay low are dropped.

    Args:
        detections: For each frame, what `Linker.update` takes: a label map, or boxes. Or
            "moving", for what moves before a fixed camera in the `frames`, which are then all held.
        frames: The images, if there are any, as from `read_frames`.
        max_distance, max_gap, divisions: As for `Linker`.

    Returns:
        The tracks, with their ids in each frame, their lineage and their tables.

    Examples:
        >>> import numpy as np, segshift
        >>> maps = np.zeros((3, 40, 60), int)
        >>> maps[0, 14:26, 24:36] = 7
        >>> maps[1:, 16:24, 19:27], maps[1:, 16:24, 33:41] = 3, 5
        >>> segshift.link(maps).parents
        {2: 1, 3: 1}
    """
    linker = Linker(max_distance=max_distance, max_gap=max_gap, divisions=divisions)
    each: Iterable[ArrayLike | Detections] = detections
    if isinstance(detections, str) and detections == "moving":
        each = linker._moving(frames := [] if frames is None else list(frames))
    elif isinstance(detections, str) or not isinstance(detections, Iterable):
        raise InputError(f"Give each frame's detections, not {type(detections).__name__}.")
    mender, linked, counts, lacking = None, list[LinkedFrame](), list[int](), object()
    pairs = zip_longest(each, () if frames is None else frames, fillvalue=lacking)
    for number, (given, frame) in enumerate(pairs):
        if given is lacking or (frame is lacking and frames is not None):
            shorter = "detections" if given is lacking else "images"
            raise InputError(f"The {shorter} end after {number} frames, but the others go on.")
        try:
            found, assigned = linker._advance(given, None if frames is None else frame)  # type: ignore[arg-type]
        except InputError as error:
            raise InputError(f"Frame {number}: {error}") from None
        counts.append(len(found.boxes))
        if linker._association is None:
            linked.append(linker.update([]))
        else:
            mender = mender or Mender(linker._association)
            linked += mender.add(found, assigned)
    if not counts:
        raise InputError("There is no frame to link.")
    linked += mender.finish() if mender else []
    return _gathered(linked, counts, linker._size)


def _gathered(linked: list[LinkedFrame], counts: list[int], size: tuple[int, ...] | None) -> Tracks:
    parents = {own: mother for one in linked for own, mother in one.parents.items()}
    if size is None:
        ids = [np.zeros(count, int) for count in counts]
        for own, one in zip(ids, linked, strict=True):
            own[one.indices[one.indices >= 0]] = one.ids[one.indices >= 0]
        return Tracks(ids, parents, linked)
    stack = np.zeros((len(linked), *size), np.int32)
    for number, page in enumerate(stack):  # the frames then hold views, and no second copy
        if linked[number].labels is not None:
            page[:] = linked[number].labels
        linked[number] = replace(linked[number], labels=page)
    return Tracks(stack, parents, linked)
