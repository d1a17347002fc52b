"""Estimate the `fused` tracker's position, scale, aspect and rotation by correlation filters."""

import math
from typing import NamedTuple

import cv2
import numpy as np
from scipy import fft

from segshift._moved import renaming
from segshift._runtime._jit import lean_kernel, lean_vector_kernel
from segshift._types import Array, f32, u64
from segshift.tracking._features import (
    BLOCK,
    BLOCKS,
    CENTRE,
    CENTRE_PIXEL,
    CHANNELS,
    DIRECTIONS,
    TAPER,
    TARGET_BLOCKS,
    Pose,
    Window,
    describe_gradients,
)
from segshift.tracking._methods import LazyFrame

PEAK_WIDTH = 0.085 * TARGET_BLOCKS  # a standard deviation, in blocks
_TYPICAL_POWER = 0.1 * float(np.sum(TAPER**2))  # of a typical channel: the unit of the penalty
_BOWL_FLOOR, _BOWL_RISE = 0.1, 0.6  # the penalty's root at the centre, and its rise to the edge
_DAMPING = 2.0
_FIRST_ITERATIONS = 40
_REPLAY_EVERY, _FIRST_SHARE = 8, 0.22  # the first patch never fades: it is the one sure sample

_DOWN, _ACROSS = fft.fftfreq(BLOCKS), fft.rfftfreq(BLOCKS)
# At the highest frequency a shift's direction is undefined, so it is left out.
_SHIFTABLE = (abs(_DOWN[:, None]) < 0.5) & (_ACROSS < 0.5)
_NEIGHBOURS = np.array([[0, 0, -1, 1], [-1, 1, 0, 0]])  # rows and columns, in `Penalty`'s order

_MODE_BANDWIDTH = 0.7  # blocks, about the width of the peak that the filter is taught
_MODE_REACH = 2  # blocks around the highest one that take part
_OWN_REACH = 4  # a block further than this from the highest belongs to a rival
_SHIFT_TOLERANCE, _MOST_SHIFTS = 0.003, 30

_VIEWS = 9  # in each row
_VIEW_BLOCKS = 9  # along the side of a square view
_CONTEXT = 1.25  # a view's size, in target sizes
# For scale, aspect and turn: the step between views (logarithms and radians), and the share of a
# measured change that is believed.
_VIEW_STEPS = np.array([0.035, 0.035, 0.07])
_SHAPE_TRUST = np.array([1.0, 0.5, 0.6])
# Between these heights of its response, a measure goes from mere noise to being believed.
_NOISE_PEAKS = np.array([0.03, 0.1, 0])
_CLEAR_PEAKS = np.array([0.23, 0.3, 0.1])
_SHAPE_PULL = 0.02  # of aspect and turn towards the first frame's, against drift
_SHAPE_RATE = 0.035
_FIRST_WEIGHT = 0.5  # of the first views, against all later ones
_LEAST_SIDE = 8.0  # pixels


class CorrelationFilter:
    """The filter answers the target with a peak, and its surroundings with nothing.

    It is the least-squares fit to all past patches, the older weighing less, with a penalty on
    coefficients away from the target (SRDCF; Danelljan, Häger, Khan and Felsberg, ICCV 2015).
    """

    __setstate__ = renaming(_lessons="_updates")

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
            damping=_DAMPING * _TYPICAL_POWER,
        )
        self._descent = Descent(*np.zeros((3, CHANNELS, *shape), np.float32))
        self._first, self._updates = spectra, 0
        self._blend_in(spectra, (0, 0), 1.0)
        descend(self._equations, self._descent, _FIRST_ITERATIONS)

    def respond(self, spectra: Array) -> Array:
        """Return the spectrum of the response to a patch."""
        return _correlate(self._descent.solution, spectra)

    def learn(self, spectra: Array, shift: tuple[float, float], rate: float) -> None:
        """Blend in a patch whose target lies `shift` blocks from the centre."""
        self._updates += 1
        self._blend_in(spectra, shift, rate)
        if self._updates % _REPLAY_EVERY == 0:
            self._blend_in(self._first, (0, 0), rate * _REPLAY_EVERY * _FIRST_SHARE)
        # Later the equations move so little that solving them more often gains nothing.
        if self._updates < _REPLAY_EVERY or self._updates % 2 == 0:
            descend(self._equations, self._descent, 1)

    def _blend_in(self, spectra: Array, shift: tuple[float, float], rate: float) -> None:
        across, down = 2j * np.pi * shift[0] * _ACROSS, 2j * np.pi * shift[1] * _DOWN
        phases = np.outer(np.exp(down), np.exp(across)) * _SHIFTABLE
        _add_sample(self._equations, spectra, phases.astype(np.complex64).ravel(), self._peak, rate)


class Penalty(NamedTuple):
    """The spatial penalty is a bowl of two cosines, so on a spectrum it mixes four neighbours."""

    centre: float
    weights: Array  # of the neighbours to the left, to the right, above and below
    columns: int
    border: Array  # the frequencies whose neighbours wrap around, or lie in the half not stored
    neighbours: Array  # (border, 4)
    signs: Array  # (2, border, 4): -1 for an imaginary part that is mirrored


class Equations(NamedTuple):
    """The normal equations are (covariance + penalty) filter = goal, for each frequency.

    Spectra are (channel, 2, frequency) arrays of real and imaginary parts, so that loops vectorise.
    """

    covariance: Array  # (pair, 2, frequency): the channels' lower triangle, row by row
    goal: Array
    penalty: Penalty
    multiplicity: Array  # 2 for a frequency that also stands for its mirror image, else 1
    damping: float  # what the preconditioner takes the penalty to be


class Descent(NamedTuple):
    """A descent is the state of conjugate gradients, which is kept from frame to frame."""

    solution: Array
    direction: Array
    image: Array  # of the direction under the equations' matrix


def _add_sample(
    equations: Equations, spectra: Array, phases: Array, peak: Array, rate: float
) -> None:
    """Add a sample: complex `spectra` times `phases`, to which the filter should answer `peak`."""
    sample = np.empty_like(equations.goal)
    _blend_goal(equations.goal, (spectra * phases).view(np.float32), peak, rate, sample)
    _blend_products(equations.covariance, sample, rate)


@lean_vector_kernel
def _blend_goal(goal: Array, interleaved: Array, peak: Array, rate: float, sample: Array) -> None:
    """Blend a sample into `goal`, and write it into `sample` with its two parts apart."""
    for row in range(len(goal)):
        for part in range(goal.shape[1]):
            for k in range(len(peak)):
                sample[row, part, k] = value = interleaved[row, u64(2 * k + part)]
                goal[row, part, k] = (
                    f32(1 - rate) * goal[row, part, k] + f32(rate) * peak[k] * value
                )


@lean_vector_kernel
def _blend_products(covariance: Array, sample: Array, rate: float) -> None:
    new, old, pair = f32(rate), f32(1 - rate), 0
    for row in range(len(sample)):
        for column in range(row + 1):
            ours, theirs, products = sample[row], sample[column], covariance[pair]
            for k in range(sample.shape[2]):
                real = ours[0, k] * theirs[0, k] + ours[1, k] * theirs[1, k]
                imag = ours[1, k] * theirs[0, k] - ours[0, k] * theirs[1, k]
                products[0, k] = old * products[0, k] + new * real
                products[1, k] = old * products[1, k] + new * imag
            pair += 1


def _correlate(solution: Array, spectra: Array) -> Array:
    """Return the spectrum of the filter's response to complex `spectra`."""
    response = np.zeros(spectra.shape[1], np.complex64)
    _add_responses(solution, spectra.view(np.float32), response.view(np.float32))
    return response


@lean_vector_kernel
def _add_responses(solution: Array, interleaved: Array, response: Array) -> None:
    for channel in range(len(solution)):
        for k in range(solution.shape[2]):
            real, imag = interleaved[channel, 2 * k], interleaved[channel, 2 * k + 1]
            response[2 * k] += solution[channel, 0, k] * real + solution[channel, 1, k] * imag
            response[2 * k + 1] += solution[channel, 0, k] * imag - solution[channel, 1, k] * real


def descend(equations: Equations, descent: Descent, steps: int) -> None:
    """Take steps of preconditioned conjugate gradients."""
    solution, direction, image = descent
    counts = equations.multiplicity
    residual, divisors = np.empty_like(solution), _divisors(equations)
    _multiply(equations, solution, residual)
    _combine(residual, -1.0, equations.goal, 1.0)
    curvature = _dot(direction, image, counts)
    for _ in range(steps):
        guess = residual / divisors
        kept = max(-_dot(guess, image, counts) / curvature, 0.0) if curvature > 0 else 0.0
        _combine(direction, kept, guess, 1.0)
        _multiply(equations, direction, image)
        curvature = _dot(direction, image, counts)
        if curvature < 1e-20:  # solved, as for a flat patch
            break
        length = _dot(direction, residual, counts) / curvature
        _combine(solution, 1.0, direction, length)
        _combine(residual, 1.0, image, -length)


def _multiply(equations: Equations, spectra: Array, product: Array) -> None:
    _mix_neighbours(equations.penalty, spectra, once := np.empty_like(spectra))
    _mix_neighbours(equations.penalty, once, product)
    _add_products(equations.covariance, spectra, product)


@lean_vector_kernel
def _mix_neighbours(penalty: Penalty, spectra: Array, mixed: Array) -> None:
    columns, centre = u64(penalty.columns), f32(penalty.centre)
    across, down = penalty.weights[0], penalty.weights[2]
    for channel in range(len(spectra)):
        for part in range(spectra.shape[1]):
            plane, out = spectra[channel, part], mixed[channel, part]
            for above in range(len(plane) - 2 * penalty.columns):
                k = u64(above) + columns
                beside = plane[k - u64(1)] + plane[k + u64(1)]
                out[k] = (
                    centre * plane[k] + across * beside + down * (plane[above] + plane[k + columns])
                )
            for index in range(len(penalty.border)):
                total = centre * plane[penalty.border[index]]
                for side in range(4):
                    neighbour = plane[penalty.neighbours[index, side]]
                    total += penalty.weights[side] * penalty.signs[part, index, side] * neighbour
                out[penalty.border[index]] = total


@lean_vector_kernel
def _add_products(covariance: Array, spectra: Array, totals: Array) -> None:
    """Add the Hermitian covariance, stored as its lower triangle, times `spectra` to `totals`."""
    for row in range(len(spectra)):
        for column in range(len(spectra)):
            high, low, sign = (row, column, f32(1)) if column <= row else (column, row, f32(-1))
            first, second, total = (
                covariance[high * (high + 1) // 2 + low],
                spectra[column],
                totals[row],
            )
            for k in range(spectra.shape[2]):
                real, imag = first[0, k], sign * first[1, k]
                other_real, other_imag = second[0, k], second[1, k]
                total[0, k] += real * other_real - imag * other_imag
                total[1, k] += real * other_imag + imag * other_real


def _divisors(equations: Equations) -> Array:
    """Return the preconditioner: a channel's power plus the mean of all, at any scale."""
    channels = len(equations.goal)
    powers = equations.covariance[[one * (one + 3) // 2 for one in range(channels)], :1]
    divisors: Array = powers + (powers.sum(axis=0) / channels + 2 * equations.damping)
    return divisors


def _combine(total: Array, factor: float, other: Array, other_factor: float) -> None:
    flat = total.reshape(len(total), -1)
    cv2.addWeighted(flat, factor, other.reshape(flat.shape), other_factor, 0, flat)


@lean_vector_kernel
def _dot(first: Array, second: Array, multiplicity: Array) -> float:
    total = f32(0)
    for channel in range(len(first)):
        for part in range(first.shape[1]):
            for k in range(len(multiplicity)):
                total += multiplicity[k] * first[channel, part, k] * second[channel, part, k]
    return float(total)


def bowl(window: Window) -> Array:
    """Return the penalty's root for each coefficient of the filter, whose centre is at (0, 0)."""
    rise = 2 - 2 * np.cos(2 * np.pi * _DOWN)
    across, down = _steepness(window)
    heights: Array = math.sqrt(_TYPICAL_POWER) * _BOWL_FLOOR + across * rise + down * rise[:, None]
    return heights.astype(np.float32)


def _steepness(window: Window) -> tuple[float, float]:
    across, down = (
        math.sqrt(_TYPICAL_POWER) * _BOWL_RISE / (2 - 2 * math.cos(math.pi * side / BLOCKS))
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
        centre=math.sqrt(_TYPICAL_POWER) * _BOWL_FLOOR + 2 * (across + down),
        weights=-np.array([across, across, down, down], np.float32),
        columns=len(_ACROSS),
        border=np.flatnonzero(is_border).astype(np.uint32),
        neighbours=(mirror * rows % BLOCKS * len(_ACROSS) + mirror * columns % BLOCKS).astype(
            np.uint32
        ),
        signs=np.array([np.ones_like(mirror), mirror], np.float32),
    )


def strongest_mode(response: Array) -> tuple[float, float, float, float]:
    """Return the x, y and height of the strongest mode, and its best rival's height or 0."""
    top, left = divmod(int(response.argmax()), response.shape[1])
    clear_around(rivals := response.copy(), top, left)
    rows, columns = _around(top, _MODE_REACH), _around(left, _MODE_REACH)
    x, y = _mean_shift(response[rows, columns].copy(), top - rows.start, left - columns.start)
    return columns.start + x, rows.start + y, float(response[top, left]), float(rivals.max())


def clear_around(response: Array, row: int, column: int) -> None:
    """Take the mode at this block out of a response."""
    response[_around(row, _OWN_REACH), _around(column, _OWN_REACH)] = 0


def _around(index: int, reach: int) -> slice:
    return slice(max(index - reach, 0), index + reach + 1)


@lean_kernel
def _mean_shift(heights: Array, top: int, left: int) -> tuple[float, float]:
    x, y = float(left), float(top)
    for _ in range(_MOST_SHIFTS):
        total = sum_x = sum_y = 0.0
        for row in range(heights.shape[0]):
            for column in range(heights.shape[1]):
                squared = ((column - x) * (column - x) + (row - y) * (row - y)) / _MODE_BANDWIDTH**2
                weight = heights[row, column] * (heights[row, column] > 0) * math.exp(-squared / 2)
                total, sum_x, sum_y = total + weight, sum_x + weight * column, sum_y + weight * row
        if total == 0:
            break
        moved = math.hypot(sum_x / total - x, sum_y / total - y)
        x, y = sum_x / total, sum_y / total
        if moved < _SHIFT_TOLERANCE:
            break
    return x, y


class ShapeFilter:
    """A shape filter has a 1-D correlation filter for each of scale, aspect and rotation.

    Each runs along a row of views of the target that differ in that one respect (DSST; Danelljan,
    Häger, Khan and Felsberg, BMVC 2014, for scale).
    """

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
        """Return the corrected pose of a target `shift` blocks off centre, and learn its patch."""
        spectra = self._spectra(grey, shift)
        match = np.vecdot(self._template + self._first_template, spectra)
        match /= self._power + 0.01 * self._power.mean(axis=1, keepdims=True) + 1e-9
        responses = (match @ self._inverse).real
        heights = responses.max(axis=1) / abs(self._inverse[:, 0]).sum()  # 1 for the same looks
        trust = _SHAPE_TRUST * np.clip(
            (heights - _NOISE_PEAKS) / (_CLEAR_PEAKS - _NOISE_PEAKS), 0, 1
        )
        changes = self._changes[responses.argmax(axis=1)] * trust

        self._power += _SHAPE_RATE * (np.vecdot(spectra, spectra).real - self._power)
        phases = _SHAPE_RATE * np.exp(1j * changes[:, None] * self._frequencies)
        self._template *= 1 - _SHAPE_RATE
        self._template += spectra * phases.astype(np.complex64)[..., None]
        return self._changed(pose, *(changes * _VIEW_STEPS).tolist(), frame=frame)

    def _changed(
        self, pose: Pose, scale: float, aspect: float, turn: float, *, frame: LazyFrame
    ) -> Pose:
        first = self._first_pose
        aspect -= _SHAPE_PULL * math.log(pose.width / pose.height * first.height / first.width) / 2
        width, height = (
            pose.width * math.exp(scale + aspect),
            pose.height * math.exp(scale - aspect),
        )
        return pose._replace(
            width=min(max(width, min(first.width, _LEAST_SIDE)), frame.width),
            height=min(max(height, min(first.height, _LEAST_SIDE)), frame.height),
            angle=pose.angle + turn - _SHAPE_PULL * math.sin(pose.angle),
        )

    def _spectra(self, grey: Array, shift: tuple[float, float]) -> Array:
        """Return the views' spectra, shaped (row of views, frequency along it, feature)."""
        xs, ys = self._xs + BLOCK * shift[0], self._ys + BLOCK * shift[1]
        views = cv2.remap(grey, xs, ys, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        rows, columns = self._taper.shape
        planes = np.empty((DIRECTIONS, rows, views.shape[1] // BLOCK), np.float32)
        describe_gradients(views, planes)
        by_view = planes.reshape(DIRECTIONS, rows, -1, columns).transpose(2, 0, 1, 3) * self._taper
        by_view = by_view.reshape(len(_VIEW_STEPS), _VIEWS, -1)
        # As two real products, which spares making the views complex.
        spectra = np.empty((len(_VIEW_STEPS), len(self._transform), by_view.shape[2]), np.complex64)
        spectra.real = self._transform.real.copy() @ by_view
        spectra.imag = self._transform.imag.copy() @ by_view
        return spectra


def _view_maps(window: Window, rows: int, columns: int) -> tuple[Array, Array]:
    """Return the patch's x and y for each pixel of all the views, laid side by side."""

    def spread(blocks: int, side: float) -> Array:
        return ((np.arange(blocks * BLOCK) + 0.5) / blocks - BLOCK / 2) * side * _CONTEXT

    upright = spread(columns, window.across) + 1j * spread(rows, window.down)[:, None]
    scales, aspects, turns = np.outer(_VIEW_STEPS, np.arange(_VIEWS) - _VIEWS // 2)
    views = np.hstack(
        [upright * factor for factor in np.exp(scales)]
        + [upright.real * factor + 1j * upright.imag / factor for factor in np.exp(aspects)]
        + [upright * factor for factor in np.exp(1j * turns)]
    )
    xs, ys = (np.array([views.real, views.imag]) + CENTRE_PIXEL).astype(np.float32)
    return xs, ys


def _bell(length: int) -> Array:
    return np.hanning(length + 2)[1:-1]
