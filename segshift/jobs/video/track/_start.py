"""The boxes and masks that the user gives: the first ones, and corrections."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from segshift._errors import InputError, UsageError, counted
from segshift._types import Array, Box
from segshift.io._boxes import read_tracks
from segshift.io._frames import Frame, Video
from segshift.io._labels import HIGHEST_ID, read_mask
from segshift.jobs._listener import Listener
from segshift.jobs.video.track._request import Request, Screen
from segshift.pixels._windows import checked_box, four_numbers
from segshift.tracking._course import Course


def plan_course(
    request: Request, video: Video, start: Frame, listener: Listener, screen: Screen | None
) -> Course:
    """Check all boxes and masks against the frame `start`, so that none fails late in a run."""
    given = [] if request.first_mask else _first_boxes(request, video, start, listener, screen)
    firsts = [request.first_mask] if request.first_mask else [*enumerate(given, 1)]
    places: dict[int, dict[int, Box | Path]] = defaultdict(dict)  # by frame, and then by id
    for place in firsts:
        places[request.start] |= _by_id(place, request, start, listener)
    corrected: set[tuple[int, int]] = set()
    for frame, place in request.corrections:
        for target, its in _by_id(place, request, start, listener).items():
            if (frame, target) in corrected:
                raise UsageError(f"--at sets target {target} twice in frame {frame}.")
            corrected.add((frame, target))
            places[frame][target] = its
    ids = sorted({target for its in places.values() for target in its})
    if request.has_masks and ids[-1] > HIGHEST_ID:
        raise UsageError(f"A mask file holds at most {HIGHEST_ID} objects, not {ids[-1]}.")
    if request.clusters_path and request.start not in places:
        raise UsageError("--clusters-picture shows the first boxes. Give one with --bbox.")
    prompts = {frame: partial(_prompts, its, request) for frame, its in places.items()}
    clusters = dict(enumerate(request.clusters, 1))
    return Course(ids, prompts, request.algo, request.bandwidth, request.has_masks, clusters)


def _first_boxes(
    request: Request, video: Video, start: Frame, listener: Listener, screen: Screen | None
) -> list[Box]:
    boxes: list[Sequence[float]] = [*request.boxes]
    if not boxes and not request.draw:
        boxes += _true_boxes(request, video, listener)
    if screen and (request.draw or not (boxes or request.corrections)):
        boxes += screen.draw(video, start)
    if request.clusters and len(request.clusters) != len(boxes):
        raise UsageError(f"Give --clusters once for each box: {counted(len(boxes), 'time')} here.")
    return [*map(four_numbers, boxes)]


def _by_id(
    place: tuple[int, Box] | Path, request: Request, start: Frame, listener: Listener
) -> dict[int, Box | Path]:
    height, width = start.pixels.shape[:2]
    if not isinstance(place, Path):
        return {place[0]: checked_box(place[1], width, height)}
    listener.subject = place
    labels = read_mask(place, request.reading.max_pixels)
    noun = "first mask" if place == request.first_mask else "mask"
    if labels.shape != (height, width):
        size = f"{labels.shape[1]}x{labels.shape[0]}"
        raise InputError(f"The {noun} is {size} pixels, but the frames are {width}x{height}.")
    if not labels.any():
        raise InputError(f"The {noun} is empty. Mark the object in white, or by a number.")
    listener.subject = request.source
    return dict.fromkeys(np.unique(labels[labels > 0]).tolist(), place)


def _prompts(places: dict[int, Box | Path], request: Request) -> Iterator[tuple[int, Box | Array]]:
    read = lru_cache(1)(partial(read_mask, max_pixels=request.reading.max_pixels))
    for target, place in places.items():
        yield target, read(place) == target if isinstance(place, Path) else place


def _true_boxes(request: Request, video: Video, listener: Listener) -> list[Box]:
    boxes = []
    for path in request.truth_files:
        tracks = list(read_tracks(path, is_truth=True).values())
        if not tracks:  # as in OTB's Human4, whose first target has an empty file
            continue
        rows = tracks[0].boxes
        if request.start >= len(rows):
            raise InputError(f"{path.name} has no box for frame {request.start}. Give --bbox.")
        if len(rows) not in (1, video.length):  # a test set has only the first
            listener.say(
                f"Note: {path} has {len(rows)} boxes for {video.length} frames; its first box is "
                f"taken to be in {video.files[0].name}."
            )
        boxes.append(rows[request.start].tolist())
    return boxes
