"""Fit the merge cost of `regions` on BSDS500 train, and choose its default cut there.

    python scripts/fit/fit_merge_cost.py BSDS500_FOLDER

The model learns how much of the split between two regions people's segmentations explain: their
mutual information over the split's entropy. Below a half, merging lowers the variation of
information. Each round merges with the model so far, and learns from the pairs met on the way.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from examples import Example, draw_graphic, load_train_split, recolour, warp
from scipy.special import entr
from shipping import reports
from torch import nn

from segshift._types import Array
from segshift.metrics._partitions import RegionScores, pool_regions, score_regions
from segshift.segmentation._labels import measure
from segshift.segmentation._merging import (
    FEATURES,
    HIDDEN,
    MODEL_PATH,
    CostModel,
    Graph,
    Mergers,
    Trace,
    merge,
)
from segshift.segmentation._options import DEFAULT_BANDWIDTH
from segshift.segmentation._regions import Hierarchy, graph_of
from segshift.segmentation._result import SourceImage
from segshift.segmentation._superpixels import as_picture
from segshift.training._loop import descend

VIEWS, GRAPHICS, ROUNDS, STEPS, BATCH = 4, 150, 4, 6000, 1024
PAIRS_PER_VIEW = 1200
SIZE_POWER = 0.5  # pairs are sampled by the bits at stake, to this power
LOG_AREA, LOG_ODDS, LOG_CHANCE = 0, 7, 22  # indices among the features
# Of two mergers that are about as likely, the one across the fainter border goes first.
BORDER_LEAN = 0.8


class View(NamedTuple):
    graph: Graph
    overlaps: Array  # (superpixels, segmentations, true regions) pixels in common


def prepare(example: Example) -> View:
    superpixels, graph = graph_of(as_picture(example.image, None), None)
    shape = len(graph.regions), int(example.truths.max()) + 1
    overlaps = [
        np.bincount(((superpixels - 1) * shape[1] + truth).ravel(), minlength=shape[0] * shape[1])
        for truth in example.truths
    ]
    return View(
        graph, np.stack([one.reshape(shape) for one in overlaps], axis=1).astype(np.float32)
    )


def altered(example: Example, rng: np.random.Generator) -> Example:
    """A recoloured, zoomed and mirrored copy, on which the cues are less sure of themselves."""
    height, width = example.image.shape[:2]
    zoom, mirror = rng.uniform(1, 1.25), rng.choice([-1, 1])
    slack = (zoom - 1) * rng.random(2) * [width, height]
    matrix = np.array([[zoom, 0, -slack[0]], [0, zoom, -slack[1]]])
    if mirror < 0:
        matrix[0] = [0, 0, width - 1] - matrix[0]
    return recolour(warp(example, matrix, (width, height)), rng)


def random_shape(rng: np.random.Generator) -> tuple[int, int]:
    """Graphics come in all sizes, from icons to several times the working size."""
    side = np.exp(rng.uniform(np.log(60), np.log(900)))
    return round(side * rng.uniform(0.7, 1.3)), round(side * rng.uniform(0.7, 1.3))


def merge_a_copy(graph: Graph, model: CostModel, trace: Trace | None = None) -> Mergers:
    return merge(Graph(*(part.copy() for part in graph[:3]), graph.clutter), model, trace)


def sample_pairs(view: View, model: CostModel, rng: np.random.Generator) -> tuple[Array, Array]:
    """The features and targets of a sample of the pairs whose merge cost is computed."""
    room = 40 * len(view.overlaps)
    trace = Trace(
        np.empty((room, FEATURES), np.float32), np.empty((room, 3), int), np.zeros(1, int)
    )
    mergers = merge_a_copy(view.graph, model, trace).regions
    features, pairs = trace.features[: trace.length[0]], trace.pairs[: trace.length[0]]
    if len(pairs) == 0:
        return features, np.empty(0)
    areas = np.exp(features[:, :2].astype(float))
    bits = areas.sum(axis=1) * entropy(areas)
    weights = bits**SIZE_POWER
    chosen = np.sort(rng.choice(len(pairs), PAIRS_PER_VIEW, p=weights / weights.sum()))

    overlaps, done, sides = view.overlaps.copy(), 0, []
    for a, b, step in pairs[chosen]:
        for kept, absorbed in mergers[done:step]:
            overlaps[kept] += overlaps[absorbed]
        done = step
        sides.append(overlaps[[a, b]])
    return features[chosen], explained_share(np.array(sides))


def entropy(counts: Array) -> Array:
    return entr(counts / counts.sum(axis=-1, keepdims=True)).sum(axis=-1)


def explained_share(sides: Array) -> Array:
    """The mean I(side; truth) / H(side), from (pairs, 2, segmentations, regions) overlaps."""
    areas = sides[:, :, 0].sum(axis=-1)
    within = (entropy(sides) * areas[..., None]).sum(axis=1) / areas.sum(axis=1, keepdims=True)
    information = entropy(sides.sum(axis=1)) - within
    return np.clip(information.mean(axis=1) / entropy(areas), 0, 1)


def fit(features: Array, targets: Array) -> CostModel:
    mean, deviation = features.mean(axis=0), features.std(axis=0)
    inputs, wanted = (
        torch.from_numpy((features - mean) / deviation),
        torch.from_numpy(targets).float(),
    )
    network = nn.Sequential(nn.Linear(FEATURES, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, 1))

    def loss() -> torch.Tensor:
        rows = torch.randint(len(inputs), (BATCH,))
        logits = network(inputs[rows])[:, 0]
        return nn.functional.binary_cross_entropy_with_logits(logits, wanted[rows])

    for report in reports(
        descend(network.parameters(), [loss], STEPS, rate=5e-3, decay=0.2), STEPS
    ):
        print(report, flush=True)
    hidden, output = (
        torch.vstack([one.weight.T, one.bias]).detach().numpy() for one in network[::2]
    )
    hidden[:-1] /= deviation[:, None]
    hidden[-1] -= mean @ hidden[:-1]
    direct = np.float32(BORDER_LEAN * (np.arange(FEATURES) == LOG_CHANCE))
    return CostModel(hidden, output[:, 0].copy(), direct)


def border_only_model() -> CostModel:
    """The first round's cost: the border's mean log-odds, and a little for size."""
    hidden, output = np.zeros((FEATURES + 1, HIDDEN), np.float32), np.zeros(HIDDEN + 1, np.float32)
    hidden[[LOG_ODDS, LOG_AREA, -1], 0] = 1, 0.2, 20
    output[[0, -1]] = 1, -21
    return CostModel(hidden, output)


def default_cut(photographs: list[Example], model: CostModel) -> float:
    """The merge cost up to which merging gives the best sum of covering and PRI."""
    costs = np.arange(-2.2, 0.05, 0.1)
    scores: list[list[RegionScores]] = [[] for _ in costs]
    for image, truths in photographs:
        superpixels, graph = graph_of(as_picture(image, None), None)
        tree = Hierarchy(
            measure(superpixels, len(graph.regions), image), merge(graph, model), SourceImage()
        )
        for row, cost in zip(scores, costs, strict=True):
            row.append(
                score_regions(tree.cut(bandwidth=DEFAULT_BANDWIDTH * np.exp(cost)).labels, truths)
            )
    pooled = [pool_regions(row) for row in scores]
    best = int(np.argmax([one.covering + one.pri for one in pooled]))
    print(f"default cut at {costs[best]:.1f}: {pooled[best]}")
    return float(costs[best])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bsds", type=Path)
    photographs = load_train_split(parser.parse_args().bsds)
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    views = [prepare(altered(one, rng)) for one in photographs for _ in range(VIEWS)]
    views += [prepare(draw_graphic(*random_shape(rng), rng)) for _ in range(GRAPHICS)]

    model, samples = border_only_model(), []
    for number in range(1, ROUNDS + 1):
        samples += [sample_pairs(view, model, rng) for view in views]
        model = fit(*map(np.concatenate, zip(*samples, strict=True)))
        print(f"round {number} of {ROUNDS}")
    model.output[-1] -= default_cut(photographs, model)
    np.savez(MODEL_PATH, **model._asdict())


if __name__ == "__main__":
    main()
