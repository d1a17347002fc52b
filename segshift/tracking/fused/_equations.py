"""The correlation filter's normal equations, (covariance + penalty) filter = goal, by frequency.

Spectra are (channel, 2, frequency) arrays of real and imaginary parts, so that loops vectorise.
"""

from typing import NamedTuple

import cv2
import numpy as np

from segshift._runtime._jit import lean_vector_kernel
from segshift._types import Array, f32, u64


class Penalty(NamedTuple):
    """Multiplication by a bowl of two cosines, which on a spectrum mixes four neighbours."""

    centre: float
    weights: Array  # of the neighbours to the left, to the right, above and below
    columns: int
    border: Array  # the frequencies whose neighbours wrap around, or lie in the half not stored
    neighbours: Array  # (border, 4)
    signs: Array  # (2, border, 4): -1 for an imaginary part that is mirrored


class Equations(NamedTuple):
    covariance: Array  # (pair, 2, frequency): the channels' lower triangle, row by row
    goal: Array
    penalty: Penalty
    multiplicity: Array  # 2 for a frequency that also stands for its mirror image, else 1
    damping: float  # what the preconditioner takes the penalty to be


class Descent(NamedTuple):
    """The state of conjugate gradients, which goes on from frame to frame as the equations move."""

    solution: Array
    direction: Array
    image: Array  # of the direction under the equations' matrix


def blend_in(equations: Equations, spectra: Array, phases: Array, peak: Array, rate: float) -> None:
    """Add a sample: complex `spectra` times `phases`, to which the filter should answer `peak`."""
    sample = np.empty_like(equations.goal)
    _blend_goal(equations.goal, (spectra * phases).view(np.float32), peak, rate, sample)
    _blend_products(equations.covariance, sample, rate)


@lean_vector_kernel
def _blend_goal(goal: Array, interleaved: Array, peak: Array, rate: float, sample: Array) -> None:
    """Also writes the spectra into `sample`, with their two parts apart."""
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


def correlate(solution: Array, spectra: Array) -> Array:
    """The spectrum of the filter's response to complex `spectra`."""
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
    """Above the diagonal, the covariance is the conjugate of that below."""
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
    """The preconditioner: a channel's power, and the mean of all. Its scale has no effect."""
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
