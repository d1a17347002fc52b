"""The correlation filter: it answers the target with a peak, and its surroundings with nothing.

It is the least-squares fit to all past patches, the older weighing less, with a penalty on
coefficients away from the target (Danelljan, Häger, Khan and Felsberg, ICCV 2015).
"""

import math

import numpy as np
from scipy import fft

from segshift._types import Array
from segshift.tracking.fused._equations import (
    Descent,
    Equations,
    Penalty,
    blend_in,
    correlate,
    descend,
)
from segshift.tracking.fused._features import CHANNELS, TAPER
from segshift.tracking.fused._window import BLOCKS, CENTRE, TARGET_BLOCKS, Window

PEAK_WIDTH = 0.085 * TARGET_BLOCKS  # a standard deviation, in blocks
_POWER = 0.1 * float(np.sum(TAPER**2))  # of a typical channel: the unit of the penalty
_BOWL_FLOOR, _BOWL_RISE = 0.1, 0.6  # the penalty's root at the centre, and its rise to the edge
_DAMPING = 2.0
_FIRST_STEPS = 40
_REMINDER_EVERY, _FIRST_SHARE = 8, 0.22  # the first patch never fades: it is the one sure sample

_DOWN, _ACROSS = fft.fftfreq(BLOCKS), fft.rfftfreq(BLOCKS)
# At the highest frequency a shift's direction is undefined, so it is left out.
_SHIFTABLE = (abs(_DOWN[:, None]) < 0.5) & (_ACROSS < 0.5)
_NEIGHBOURS = np.array([[0, 0, -1, 1], [-1, 1, 0, 0]])  # rows and columns, in `Penalty`'s order


class CorrelationFilter:
    def __init__(self, window: Window, spectra: Array) -> None:
        bell = np.exp(-0.5 * ((np.arange(BLOCKS) - CENTRE) / PEAK_WIDTH) ** 2)
        self._peak = fft.rfft2(np.outer(bell, bell)).real.astype(np.float32).ravel()
        shape = 2, len(self._peak)
        multiplicity = np.where((_ACROSS > 0) & (_ACROSS < 0.5), 2, 1)
        self._equations = Equations(
            covariance=np.zeros((CHANNELS * (CHANNELS + 1) // 2, *shape), np.float32),
            goal=np.zeros((CHANNELS, *shape), np.float32),
            penalty=_penalty(window),
            multiplicity=np.tile(multiplicity, BLOCKS).astype(np.float32),
            damping=_DAMPING * _POWER,
        )
        self._descent = Descent(*np.zeros((3, CHANNELS, *shape), np.float32))
        self._first, self._lessons = spectra, 0
        self._blend_in(spectra, (0, 0), 1.0)
        descend(self._equations, self._descent, _FIRST_STEPS)

    def respond(self, spectra: Array) -> Array:
        """The spectrum of the response to a patch."""
        return correlate(self._descent.solution, spectra)

    def learn(self, spectra: Array, shift: tuple[float, float], rate: float) -> None:
        """Blend in a patch whose target lies `shift` blocks from the centre."""
        self._lessons += 1
        self._blend_in(spectra, shift, rate)
        if self._lessons % _REMINDER_EVERY == 0:
            self._blend_in(self._first, (0, 0), rate * _REMINDER_EVERY * _FIRST_SHARE)
        # Later the equations move so little that solving them more often gains nothing.
        if self._lessons < _REMINDER_EVERY or self._lessons % 2 == 0:
            descend(self._equations, self._descent, 1)

    def _blend_in(self, spectra: Array, shift: tuple[float, float], rate: float) -> None:
        across, down = 2j * np.pi * shift[0] * _ACROSS, 2j * np.pi * shift[1] * _DOWN
        phases = np.outer(np.exp(down), np.exp(across)) * _SHIFTABLE
        blend_in(self._equations, spectra, phases.astype(np.complex64).ravel(), self._peak, rate)


def bowl(window: Window) -> Array:
    """Return the penalty's root for each coefficient of the filter, whose centre is at (0, 0)."""
    rise = 2 - 2 * np.cos(2 * np.pi * _DOWN)
    across, down = _steepness(window)
    heights: Array = math.sqrt(_POWER) * _BOWL_FLOOR + across * rise + down * rise[:, None]
    return heights.astype(np.float32)


def _steepness(window: Window) -> tuple[float, float]:
    across, down = (
        math.sqrt(_POWER) * _BOWL_RISE / (2 - 2 * math.cos(math.pi * side / BLOCKS))
        for side in (window.across, window.down)
    )
    return across, down


def _penalty(window: Window) -> Penalty:
    across, down = _steepness(window)
    is_border = np.ones(_SHIFTABLE.shape, bool)
    is_border[1:-1, 1:-1] = False
    rows, columns = np.argwhere(is_border).T[..., None] + _NEIGHBOURS[:, None]
    mirror = np.where((columns < 0) | (columns >= len(_ACROSS)), -1, 1)
    return Penalty(
        centre=math.sqrt(_POWER) * _BOWL_FLOOR + 2 * (across + down),
        weights=-np.array([across, across, down, down], np.float32),
        columns=len(_ACROSS),
        border=np.flatnonzero(is_border).astype(np.uint32),
        neighbours=(mirror * rows % BLOCKS * len(_ACROSS) + mirror * columns % BLOCKS).astype(
            np.uint32
        ),
        signs=np.array([np.ones_like(mirror), mirror], np.float32),
    )
