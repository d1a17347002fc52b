"""Clips with wide surroundings, whose target is an object, a part of one, or a box of OTB."""

from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator

import segshift
from scenes.clips import Clip, Clips
from scenes.photographs import Marked, Photographs, displaced
from scenes.textures import between, smooth_noise
from segshift.io.results._box_formats import truth_files
from segshift.io.results._box_reader import read_tracks
from segshift.segmentation.cutting._hints import widened
from segshift.segmentation.cutting._view import SIDE

KEPT_OUT = "Biker", "Crossing", "Deer", "Girl", "Skiing", "Woman"
_MARGIN = 0.8
_BOX_SHARE, _PART_SHARE = 0.14, 0.08
_LEAST_SIDE = 12  # pixels


class Targets(Clips):
    _margin, _real_share, _gaps = _MARGIN, 0.3, (1, 1, 1, 2)

    def __init__(self, data: Path, photographs: Photographs, rng: Generator) -> None:
        super().__init__(data, photographs, rng)
        folders = (one for one in sorted((data / "otb").iterdir()) if one.name not in KEPT_OUT)
        self._boxed = [_boxed_frames(path) for one in folders for path in truth_files(one)]

    def target(self) -> tuple[Clip, bool]:
        """And whether its covers are masks, not mere boxes."""
        rng = self._rng
        while True:
            kind = rng.random()
            if kind < _BOX_SHARE:
                clip = self._filmed(self._boxed)
            elif kind < _BOX_SHARE + _PART_SHARE:
                clip = self._part()
            else:
                is_real = rng.random() < self._real_share
                clip = self._filmed(self._videos) if is_real else self._animated()
            if min((one.box[2:] - one.box[:2]).min() for one in clip) >= _LEAST_SIDE:
                return self._upset(clip), kind >= _BOX_SHARE + _PART_SHARE

    def _upset(self, clip: Clip) -> Clip:
        """Often on its side or its head, so that the few videos are not learnt by heart."""
        if (way := int(self._rng.integers(6))) < 3:
            return Clip(*(Marked(*(cv2.rotate(one, way) for one in view)) for view in clip))
        return clip

    def _part(self) -> Clip:
        """Nothing but the first frame says where such a target ends."""
        rng = self._rng
        scene = self._photographs.turned_scene().resized((SIDE, SIDE))
        places = np.argwhere(scene.cover > 127) if scene.cover.max() > 127 else [(64, 64)]
        (y, x), (down, across) = rng.choice(places), rng.integers(10, 26, 2)
        cover = np.zeros_like(scene.cover)
        cover[max(y - down, 0) : y + down, max(x - across, 0) : x + across] = 255
        now = Marked(scene.image, cover)
        return Clip(self._turned(now, 0.4), self._turned(now, 0.05), now)

    def _staged(self) -> Marked:
        """Few photographs have so much room around the object, so they fade into another."""
        rng, scene = self._rng, self._photographs.turned_scene()
        start, end = widened(scene.box, self._margins()).reshape(2, 2)
        scale = SIDE / np.maximum(end - start, 1)
        matrix, size = np.column_stack([np.diag(scale), -start * scale]), (SIDE, SIDE)
        image, cover = scene.warped(matrix, size, cv2.BORDER_CONSTANT)
        own = cv2.blur(cv2.warpAffine(np.ones(scene.cover.shape, np.float32), matrix, size), (9, 9))
        is_kept = np.clip(smooth_noise(SIDE, 30, rng) + rng.normal(1, 2), 0, 1)
        share = np.maximum((2 * own - 1) * is_kept, cover / 255).astype(np.float32)
        other = self._photographs.surface(SIDE, least=60)
        return Marked(cv2.blendLinear(image, other, share, 1 - share), cover)

    def _long_ago(self, now: Marked) -> Marked:
        """In another pose too, or its outline would give the answer away."""
        then = super()._long_ago(now).image
        if self._rng.random() < 0.7:
            then = np.where(now.cover[..., None] > 127, now.image, then)
        return self._turned(Marked(then, now.cover), between(0.3, 2, self._rng))

    def _turned(self, view: Marked, amount: float) -> Marked:
        rng = self._rng
        matrix = cv2.getRotationMatrix2D((SIDE / 2, SIDE / 2), rng.normal(0, 15 * amount), 1)
        layers = np.dstack(view.warped(matrix, (SIDE, SIDE), cv2.BORDER_REPLICATE))
        layers = displaced(layers, 5 * amount, between(25, 60, rng), rng)
        return Marked(np.ascontiguousarray(layers[..., :3]), np.ascontiguousarray(layers[..., 3]))


def _boxed_frames(truth: Path) -> list[Marked]:
    (track,) = read_tracks(truth).values()
    frames = []
    for frame, box in zip(segshift.read_frames(truth.parent), track.boxes, strict=False):
        cover = np.zeros(frame.pixels.shape[:2], np.uint8)
        frames.append(Marked(frame.pixels, cv2.rectangle(cover, box.astype(int), 255, cv2.FILLED)))
    return frames
