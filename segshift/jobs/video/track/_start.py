"""The first boxes or masks, and a tracker for each."""

from collections.abc import Sequence

import numpy as np

from segshift._errors import InputError, UsageError
from segshift._types import Array, Box
from segshift._words import counted
from segshift.io.results._box_reader import read_tracks
from segshift.io.results._mask_files import HIGHEST_ID, read_mask
from segshift.io.video._frames import Frame, Video
from segshift.jobs._listener import Listener
from segshift.jobs.video.track._request import Request, Screen
from segshift.tracking._tracker import Tracker


def start_trackers(
    request: Request, video: Video, first: Frame, listener: Listener, screen: Screen | None
) -> dict[int, Tracker]:
    """By their targets' ids."""
    if request.first_mask:
        listener.subject = request.first_mask
        labels = _checked(read_mask(request.first_mask, request.reading.max_pixels), first)
        listener.subject = request.source
        return {
            one: Tracker.from_mask(first.pixels, labels == one, bandwidth=request.bandwidth)
            for one in np.unique(labels[labels > 0]).tolist()
        }
    boxes: list[Sequence[float]] = [*request.boxes]
    if not boxes and not request.draw:
        boxes += _true_boxes(request, video, listener)
    if screen and (request.draw or not boxes):
        boxes += screen.draw(video, first)
    if request.clusters and len(request.clusters) != len(boxes):
        raise UsageError(f"Give --clusters once for each box: {counted(len(boxes), 'time')} here.")
    if request.has_masks and len(boxes) > HIGHEST_ID:
        raise UsageError(f"A mask file holds at most {HIGHEST_ID} objects, not {len(boxes)}.")
    choices: Sequence[list[int] | None] = request.clusters or [None for _ in boxes]
    algo, bandwidth, masks = request.algo, request.bandwidth, request.has_masks
    return {
        one: Tracker(first.pixels, box, algo=algo, bandwidth=bandwidth, clusters=its, masks=masks)
        for one, (box, its) in enumerate(zip(boxes, choices, strict=True), 1)
    }


def _checked(labels: Array, first: Frame) -> Array:
    if labels.shape != first.pixels.shape[:2]:
        size, wanted = (f"{one.shape[1]}x{one.shape[0]}" for one in (labels, first.pixels))
        raise InputError(f"The first mask is {size} pixels, but the frames are {wanted}.")
    if not labels.any():
        raise InputError("The first mask is empty. Mark the object in white, or by a number.")
    return labels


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
