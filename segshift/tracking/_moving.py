"""Detect whatever moves before a fixed camera: join an object's fragments, and part merged ones."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from segshift._types import Array
from segshift.tracking._association import NEUTRAL, Association
from segshift.tracking._background import Background
from segshift.tracking._detections import Detections
from segshift.tracking._links import BODIES
from segshift.tracking._mending import parted

# Animals dart and change shape, but unlike a detector's boxes they do not come from nowhere.
BLOBS = BODIES._replace(
    gain=12, freedom=2, shape_width=6, colour_weight=2.5, evidence=5, border_cost=2
)

_MOST_PIXELS = 600_000  # larger frames are reduced
_MOST_SAMPLES = 32

# In the sizes of a typical object.
_OPENING, _CLOSING, _FRAGMENT_REACH = 0.03, 0.04, 0.7
_SMALL, _LEAST_AREA = 0.15, 8  # of its area; and pixels
_FAINT = 0.6  # of its contrast
_INTRUDER, _INTRUDER_SHARE = 100, 0.02  # of its area, and of the frame's
_CROWDED = 0.06  # of the frame

_ESTABLISHED = 4  # detections, after which a track has a claim on blobs
_MARGIN = 1.3  # by which its box is enlarged for that
_CLAIM, _FRAGMENT = 0.3, 0.5  # the shares in that box: of the track's area, and of a fragment's
_MOST_GROWTH, _MOST_AREA = 1.3, 0.8  # by fragments: of the track's area, up to so many typical
_HIDDEN = 0.7  # of its area: with less, something stands before it
_LEAST_RIVAL = 0.25  # of the largest claimant's area


def samples_of(frames: Iterable[Array]) -> list[Array]:
    """Return reduced copies of frames at even steps, without knowing how many will come."""
    samples, stride = list[Array](), 1
    for number, frame in enumerate(frames):
        if number % stride == 0:
            samples.append(_reduced(frame).copy())
            if len(samples) > _MOST_SAMPLES:
                samples, stride = samples[::2], 2 * stride
    return samples


def _reduced(frame: Array) -> Array:
    factor = int(np.ceil(np.sqrt(frame.shape[0] * frame.shape[1] / _MOST_PIXELS)))
    if factor == 1:
        return np.ascontiguousarray(frame)
    size = [max(side // factor, 1) for side in frame.shape[1::-1]]
    return cv2.resize(frame, size, interpolation=cv2.INTER_AREA)


class _Expected(NamedTuple):
    """An established track is expected at this place, in the reduced frame."""

    centre: Array
    sides: Array
    area: float


class MovingDetector:
    """A moving detector makes objects of the foreground, with the help of the tracks so far.

    Attributes:
        intrusions: The frames in which something far larger than the objects came in from a side.
        crowded: Those in which objects filled much of the view, and hid each other.
    """

    def __init__(self, samples: Sequence[Array], association: Association) -> None:
        self.background, self._association, self.intrusions = Background(samples), association, 0
        self.crowded = 0

    def detect(self, frame: Array) -> Detections:
        rgb, size = _reduced(frame), self.background.size
        zoom = np.divide(frame.shape[1::-1], rgb.shape[1::-1])
        mask, distance = self.background.foreground(rgb)
        mask = _tidied(mask, size)
        # Blobs that are a pixel or two apart are one, as are a body and its thin legs.
        blobs = cv2.connectedComponents(cv2.dilate(mask, _disc(1)))[1]
        pixels = _pixels_by_blob(blobs, mask)
        most = max(_INTRUDER * size**2, _INTRUDER_SHARE * mask.size) if size else np.inf
        intruders = [n for n, own in pixels.items() if len(own) > most and _is_cut(own, mask)]
        self.intrusions += bool(intruders)
        for number in intruders:
            del pixels[number]

        labels, scores, hidden = np.zeros_like(blobs), list[float](), {}
        for blob, claimants in _claimed(pixels, self._expected(zoom), size):
            for own, track in _objects_in(blob, claimants, size):
                if track and not (len(own) == len(blob) and _is_cut(own, mask)):
                    hidden[len(scores)] = _whole_box(blob, own, track), (track.area + len(own)) / 2
                scores.append(self._score(own, distance, bool(intruders)))
                labels[own[:, 1], own[:, 0]] = len(scores)
        if (zoom != 1).any():
            labels = cv2.resize(labels, frame.shape[1::-1], interpolation=cv2.INTER_NEAREST)
        found = Detections.of_labels(labels, np.array(scores))
        for row, (box, area) in hidden.items():  # partly, so they keep their size
            found.boxes[row], found.areas[row] = box * np.tile(zoom, 2), area * zoom.prod()
            found.centres[row] = (box[:2] + box[2:] / 2) * zoom
        self.crowded += bool(hidden) and cv2.countNonZero(mask) > _CROWDED * mask.size
        return found

    def _expected(self, zoom: Array) -> list[_Expected]:
        centres, shapes = self._association.expected(_ESTABLISHED)
        sides, areas = np.exp(shapes[:, :2]) / zoom, np.exp(2 * shapes[:, 2]) / zoom.prod()
        return [*map(_Expected, centres / zoom - 0.5, sides, areas)]

    def _score(self, pixels: Array, distance: Array, is_disturbed: bool) -> float:
        """Return from 0 to 1 how much an object is like the typical one, in area and contrast."""
        values, background = distance[pixels[:, 1], pixels[:, 0]] + 1.0, self.background
        contrast = np.sqrt((values**3).sum() / values.sum())
        score = min(len(pixels) / max(_SMALL * background.size**2, _LEAST_AREA), 1) ** 4
        score *= min(contrast / max(_FAINT * background.contrast, 1), 1) ** 8
        # A curtain or a shadow reaches in from a side. An object proves itself once it is inside.
        return float(min(score, NEUTRAL**2) if is_disturbed or _is_cut(pixels, distance) else score)


def _disc(radius: int) -> Array:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1, 2 * radius + 1))


def _tidied(mask: Array, size: float) -> Array:
    """Return a mask without the lines and gaps that are thin for objects of this size."""
    mask = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, _disc(1))
    if radius := round(_OPENING * size):
        mask = cv2.morphologyEx(mask, cv2.MORPH_OPEN, _disc(radius))
    return cv2.morphologyEx(mask, cv2.MORPH_CLOSE, _disc(round(_CLOSING * size)))


def _pixels_by_blob(blobs: Array, mask: Array) -> dict[int, Array]:
    """Return the x and y of the mask's pixels, by the number of their blob."""
    inside = np.flatnonzero(mask > 0)
    inside = inside[np.argsort(blobs.ravel()[inside], kind="stable")]
    numbers, starts = np.unique(blobs.ravel()[inside], return_index=True)
    pixels = np.column_stack(np.divmod(inside, mask.shape[1])[::-1])
    return dict(zip(numbers.tolist(), np.split(pixels, starts)[1:], strict=True))


def _is_cut(pixels: Array, image: Array) -> bool:
    return bool(pixels.min() <= 1 or (pixels.max(axis=0) + 2 >= image.shape[::-1]).any())


def _claimed(
    pixels: dict[int, Array], tracks: Sequence[_Expected], size: float
) -> list[tuple[Array, list[_Expected]]]:
    """Return each blob with the tracks that are expected on it, and with their stray fragments."""
    starts, ends = np.zeros((2, max(pixels, default=0) + 1, 2))
    for number, own in pixels.items():
        starts[number], ends[number] = own.min(axis=0) - 1, own.max(axis=0) + 2
    claims, fragments = defaultdict(list), []
    for track in tracks:
        reach = _MARGIN * track.sides / 2
        is_near = ((starts < track.centre + reach) & (ends > track.centre - reach)).all(axis=1)
        inside = {
            number: np.count_nonzero((np.abs(pixels[number] - track.centre) <= reach).all(axis=1))
            for number in np.flatnonzero(is_near).tolist()
            if number in pixels
        }
        order = sorted(inside, key=inside.__getitem__, reverse=True)
        if order and sum(inside.values()) >= _CLAIM * track.area:
            claims[order[0]].append(track)
            fragments += [
                (order[0], n) for n in order[1:] if inside[n] > _FRAGMENT * len(pixels[n])
            ]
    for main, other in fragments:
        if other in pixels and other not in claims:
            gap = np.maximum(starts[main] - ends[other], starts[other] - ends[main]).max()
            most = _MOST_GROWTH * min(
                sum(one.area for one in claims[main]), _MOST_AREA * size**2 * len(claims[main])
            )
            if gap < _FRAGMENT_REACH * size and len(pixels[main]) + len(pixels[other]) < most:
                pixels[main] = np.vstack([pixels[main], pixels.pop(other)])
    return [(own, claims[number]) for number, own in pixels.items() if len(own) > 3]


def _objects_in(
    blob: Array, claimants: list[_Expected], size: float
) -> list[tuple[Array, _Expected | None]]:
    """Return a blob whole or in parts, each with its track if some of the object is hidden."""
    least = _LEAST_RIVAL * max((one.area for one in claimants), default=0)
    tracks = [one for one in claimants if one.area >= least]
    if len(tracks) < 2:
        is_hidden = tracks and len(blob) < _HIDDEN * min(tracks[0].area, _MOST_AREA * size**2)
        return [(blob, tracks[0] if is_hidden else None)]
    places, sides = np.array([one[:2] for one in tracks]).swapaxes(0, 1)
    owners = parted(blob, places, sides / 4)
    return [(blob[owners == index], tracks[index]) for index in np.unique(owners).tolist()]


def _whole_box(blob: Array, own: Array, track: _Expected) -> Array:
    """Return a box of the track's size: within a shared blob, or around what shows of it."""
    start, end = blob.min(axis=0), blob.max(axis=0) + 1
    if len(own) == len(blob):
        sides = np.maximum(track.sides, end - start)
        return np.append(np.clip(track.centre + 0.5 - sides / 2, end - sides, start), sides)
    sides = np.minimum(track.sides, end - start)
    return np.append(np.clip(own.mean(axis=0) + 0.5 - sides / 2, start, end - sides), sides)
