"""The target's scale, aspect and turn, each from a one-dimensional correlation filter.

A filter runs along a row of views of the target that differ in one respect (Danelljan, Häger,
Khan and Felsberg, BMVC 2014, for scale).
"""

import math

import cv2
import numpy as np

from segshift._types import Array
from segshift.tracking._frame import LazyFrame
from segshift.tracking.fused._gradients import BLOCK, DIRECTIONS, describe_gradients
from segshift.tracking.fused._window import CENTRE_PIXEL, Pose, Window

_VIEWS = 9  # in each row
_VIEW_BLOCKS = 9  # along the side of a square view
_CONTEXT = 1.25  # a view's size, in target sizes
# For scale, aspect and turn: the step between views (logarithms and radians), and the share of a
# measured change that is believed.
_STEPS = np.array([0.035, 0.035, 0.07])
_TRUST = np.array([1.0, 0.5, 0.6])
# Between these heights of its response, a measure goes from mere noise to being believed.
_NOISE = np.array([0.03, 0.1, 0])
_CLEAR = np.array([0.23, 0.3, 0.1])
_PULL = 0.02  # of aspect and turn towards the first frame's, against drift
_RATE = 0.035
_FIRST_WEIGHT = 0.5  # of the first views, against all later ones
_SMALLEST = 8.0  # pixels


class ShapeFilter:
    def __init__(self, window: Window, grey: Array, first: Pose) -> None:
        self._first_pose = first
        stretch = min(max(math.sqrt(window.across / window.down), 1 / 1.6), 1.6)
        rows, columns = round(_VIEW_BLOCKS / stretch), round(_VIEW_BLOCKS * stretch)
        self._xs, self._ys = _view_maps(window, rows, columns)
        self._taper = (np.outer(_bell(rows), _bell(columns)) ** 0.4).astype(np.float32)

        offsets, bell = np.arange(_VIEWS) - _VIEWS // 2, _bell(_VIEWS)
        self._frequencies = 2 * np.pi * np.arange(1, _VIEWS // 2 + 1) / _VIEWS
        # What all views share says nothing of the change, and would hold the estimate at 0.
        centring = np.eye(_VIEWS) - bell / bell.sum()
        transform = np.exp(-1j * np.outer(self._frequencies, offsets)) * bell @ centring
        self._transform = transform.astype(np.complex64)
        self._changes = np.arange(20 * offsets[0], 20 * offsets[-1] + 1) / 20
        peak = np.exp(-0.5 * self._frequencies**2)
        self._inverse = peak[:, None] * np.exp(1j * np.outer(self._frequencies, self._changes))

        self._template = self._spectra(grey, (0, 0))
        self._power = np.vecdot(self._template, self._template).real
        self._first_template = self._template * _FIRST_WEIGHT

    def adapt(self, grey: Array, shift: tuple[float, float], pose: Pose, frame: LazyFrame) -> Pose:
        """Correct a pose from a patch whose target lies `shift` blocks off centre, and learn."""
        spectra = self._spectra(grey, shift)
        match = np.vecdot(self._template + self._first_template, spectra)
        match /= self._power + 0.01 * self._power.mean(axis=1, keepdims=True) + 1e-9
        responses = (match @ self._inverse).real
        heights = responses.max(axis=1) / abs(self._inverse[:, 0]).sum()  # 1 for the same looks
        trust = _TRUST * np.clip((heights - _NOISE) / (_CLEAR - _NOISE), 0, 1)
        changes = self._changes[responses.argmax(axis=1)] * trust

        self._power += _RATE * (np.vecdot(spectra, spectra).real - self._power)
        phases = _RATE * np.exp(1j * changes[:, None] * self._frequencies)
        self._template *= 1 - _RATE
        self._template += spectra * phases.astype(np.complex64)[..., None]
        return self._changed(pose, *(changes * _STEPS).tolist(), frame=frame)

    def _changed(
        self, pose: Pose, scale: float, aspect: float, turn: float, *, frame: LazyFrame
    ) -> Pose:
        first = self._first_pose
        aspect -= _PULL * math.log(pose.width / pose.height * first.height / first.width) / 2
        width, height = (
            pose.width * math.exp(scale + aspect),
            pose.height * math.exp(scale - aspect),
        )
        return pose._replace(
            width=min(max(width, min(first.width, _SMALLEST)), frame.width),
            height=min(max(height, min(first.height, _SMALLEST)), frame.height),
            angle=pose.angle + turn - _PULL * math.sin(pose.angle),
        )

    def _spectra(self, grey: Array, shift: tuple[float, float]) -> Array:
        """(row of views, frequency along it, feature)."""
        xs, ys = self._xs + BLOCK * shift[0], self._ys + BLOCK * shift[1]
        views = cv2.remap(grey, xs, ys, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        rows, columns = self._taper.shape
        planes = np.empty((DIRECTIONS, rows, views.shape[1] // BLOCK), np.float32)
        describe_gradients(views, planes)
        by_view = planes.reshape(DIRECTIONS, rows, -1, columns).transpose(2, 0, 1, 3) * self._taper
        by_view = by_view.reshape(len(_STEPS), _VIEWS, -1)
        # As two real products, which spares making the views complex.
        spectra = np.empty((len(_STEPS), len(self._transform), by_view.shape[2]), np.complex64)
        spectra.real = self._transform.real.copy() @ by_view
        spectra.imag = self._transform.imag.copy() @ by_view
        return spectra


def _view_maps(window: Window, rows: int, columns: int) -> tuple[Array, Array]:
    """The patch's x and y for each pixel of all the views, laid side by side."""

    def spread(blocks: int, side: float) -> Array:
        return ((np.arange(blocks * BLOCK) + 0.5) / blocks - BLOCK / 2) * side * _CONTEXT

    upright = spread(columns, window.across) + 1j * spread(rows, window.down)[:, None]
    scales, aspects, turns = np.outer(_STEPS, np.arange(_VIEWS) - _VIEWS // 2)
    views = np.hstack(
        [upright * factor for factor in np.exp(scales)]
        + [upright.real * factor + 1j * upright.imag / factor for factor in np.exp(aspects)]
        + [upright * factor for factor in np.exp(1j * turns)]
    )
    xs, ys = (np.array([views.real, views.imag]) + CENTRE_PIXEL).astype(np.float32)
    return xs, ys


def _bell(length: int) -> Array:
    return np.hanning(length + 2)[1:-1]
