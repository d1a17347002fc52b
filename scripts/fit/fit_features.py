"""Fit the network that refines the features of `fused`, through the filter that uses them.

python scripts/fit/fit_features.py DATA_FOLDER

A filter is solved on two patches, and must find the target in two later ones, or nothing where it
is gone. The error goes back through the solver into the network.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from scenes.footage import Shot
from scenes.targets import Targets, change_over
from shipping import fit_and_save
from torch import Tensor, fft

from segshift._types import Array
from segshift.pixels._ranges import Stretch
from segshift.tracking._appearance import colour_kernel
from segshift.tracking._features import (
    BLOCK,
    BLOCKS,
    CENTRE,
    NETWORK,
    TAPER,
    TARGET_BLOCKS,
    ColourModel,
    Pose,
    Window,
    patch_weights,
    plain_features,
    reduce_colours,
)
from segshift.tracking._filter import PEAK_WIDTH, bowl
from segshift.tracking._methods import DEFAULT_BANDWIDTHS, LazyFrame
from segshift.training._loop import batches
from segshift.training._random import between
from segshift.training._unet import Head, UNet

BATCH = 8
# Only two scales: a network that sees the patch's border from its middle learns where it is, and
# then favours some positions over others, whatever they show.
DOWN = [(16, 16), (16, 32, 32, 16)]
UP = [(16, 16)]
HEADS = {"features": Head(0, 16, 16, side=1)}
COUPLING, RELAXATION, ITERATIONS = 50.0, 1.7, 3  # of the solver
SHARPNESS = 16.0  # of the softmax over a response
ABSENT = 0.4  # the response that "it is gone" counts as
TOLERANCE = 0.9  # blocks, around the true position
REACH = 9.0  # blocks from the middle, within which the target lies
OFFSETS = torch.arange(BLOCKS) - CENTRE


def row(targets: Targets, rng: Generator) -> tuple[Array, ...]:
    """Return four patches' features, the last two's target positions, and the filter's terms."""
    gaps = between(2, 40, rng), between(1, 20, rng), between(1, 12, rng)
    is_gone = rng.random() < 0.2
    shots = targets.shots(gaps, distractors=int(is_gone))
    window = Window(Pose(0, 0, *(shots[0].corners[2:] - shots[0].corners[:2])))
    positions = np.vstack([np.zeros((2, 2)), rng.normal(0, 3.5, (2, 2)).clip(-REACH, REACH)])
    mirror = np.where(rng.random(2) < (0.5, 0.15), -1, 1)
    patches = [cut(window, *both, mirror, rng) for both in zip(shots, positions, strict=True)]
    patches = targets.spoilt(patches, [*map(change_over, gaps)], TARGET_BLOCKS * BLOCK)

    first, second = map(reduce_colours, patches[:2])
    colours = ColourModel(patch_weights(window), first, DEFAULT_BANDWIDTHS["fused"])
    colours.learn(second, (0, 0), rng.uniform(0.1, 0.6))
    planes = np.array([plain_features(one, colours)[2] for one in patches], np.float16)
    present = np.array([True, not is_gone])
    return planes, np.float32(positions[2:]), present, bowl(window), colour_kernel(window)


def cut(window: Window, shot: Shot, position: Array, mirror: Array, rng: Generator) -> Array:
    """Return a patch with the target `position` blocks off centre, and a little off in size."""
    start, end = shot.corners.reshape(2, 2)
    size, blocks = end - start, np.array([window.across, window.down])
    # A tracker follows a change of aspect only in part.
    size = np.sqrt(size * blocks * np.sqrt(size.prod() / blocks.prod()))
    size *= np.exp(rng.normal(0, 0.05) + rng.normal(0, 0.03, 2))
    pose = Pose(*((start + end) / 2 - position * mirror * size / blocks), *size)
    patch = window.cut(LazyFrame(shot.image, Stretch.of(shot.image, None)), pose)
    for axis in np.flatnonzero(np.less(mirror, 0)):  # the middle block is not the patch's middle
        patch = np.roll(np.flip(patch, 1 - axis), BLOCK, 1 - axis)
    return patch


def bell(positions: Tensor, width: float) -> Tensor:
    """Return the logarithm of a Gaussian over the blocks, for each x and y."""
    across, down = (-(((OFFSETS - positions[..., None]) / width) ** 2) / 2).unbind(-2)
    return across[..., None, :] + down[..., None]


def solved(spectra: Tensor, bowls: Tensor) -> Tensor:
    """Return the spectrum of `CorrelationFilter` for two patches, by a few steps of ADMM."""
    peak = fft.rfft2(bell(torch.zeros(2), PEAK_WIDTH).exp())
    first, second = spectra.unbind(1)
    firsts, seconds = first.conj().resolve_conj(), second.conj().resolve_conj()
    # The Woodbury identity leaves a 2x2 system, (a, b; b*, d), at each frequency.
    a = (firsts * first).real.sum(1) + 2 * COUPLING
    d = (seconds * second).real.sum(1) + 2 * COUPLING
    b = (firsts * second).sum(1)
    scale = RELAXATION / (a * d - (b * b.conj()).real)
    shrinking = (COUPLING / (bowls**2 + COUPLING))[:, None]
    aim = solution = surplus = 0
    for done in range(ITERATIONS):
        u, v = (peak - (one * aim).sum(1) if done else peak for one in (firsts, seconds))
        weights = (d * u - b * v) * scale, (a * v - b.conj() * u) * scale
        free = first * weights[0][:, None] + second * weights[1][:, None]
        free = free + torch.lerp(solution, aim, RELAXATION) + surplus if done else free
        solution = fft.rfft2(shrinking * fft.irfft2(free))
        surplus = free - solution
        aim = solution - surplus
    return solution


def responses(features: Tensor, bowls: Tensor, kernels: Tensor) -> Tensor:
    taper = torch.from_numpy(TAPER)
    means = (features * taper).sum((-2, -1), keepdim=True) / taper.sum()
    taught, tried = fft.rfft2((features - means) * taper).split(2, dim=1)
    spectra = (solved(taught, bowls).conj()[:, None] * tried).sum(2)
    return fft.irfft2(spectra + kernels.view(len(kernels), 1, BLOCKS, -1) * tried[:, :, -1])


def loss(
    network: UNet, planes: Tensor, positions: Tensor, present: Tensor, *terms: Tensor
) -> Tensor:
    plain = planes.flatten(0, 1).float().contiguous(memory_format=torch.channels_last)
    features = (plain + network(plain)["features"]).contiguous().view(planes.shape)
    found = responses(features, *terms)
    # Louder features would outweigh the penalty, and the tracker's own solver would fall behind.
    swelling = (features.var((-2, -1)).mean() / plain.var((-2, -1)).mean() / 1.5).log().relu()
    logits = SHARPNESS * (found - ABSENT)
    total = torch.nn.functional.softplus(logits.logsumexp((-2, -1)))
    near = (logits + bell(positions, TOLERANCE)).logsumexp((-2, -1))
    wanted = bell(positions, PEAK_WIDTH).exp() * present[..., None, None]
    # The root keeps a few hopeless or mislabelled patches from ruling the fit.
    surprise = (1 + total - near * present).sqrt() - 1
    error = (found - wanted).square().sum((-2, -1))
    return 2 * surprise.mean() + 0.15 * error.mean() + swelling.square()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--steps", type=int, default=12000)
    parser.add_argument("--output", type=Path, default=NETWORK.source)
    arguments = parser.parse_args()

    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    rng = np.random.default_rng(0)
    targets = Targets(arguments.data, 176, 35, rng)
    network = UNet(DOWN, UP, HEADS)
    for values in network.heads.parameters():  # it begins with the plain features
        torch.nn.init.zeros_(values)
    supply = batches(lambda: row(targets, rng), BATCH, rng, uses=4, pool=400)
    fit_and_save(network, loss, supply, arguments.steps, arguments.output, rate=3e-3)


if __name__ == "__main__":
    main()
