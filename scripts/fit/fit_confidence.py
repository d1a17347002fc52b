"""Fit the confidence of `objects`: each object's IoU with the truth, from its cues.

python scripts/fit/fit_confidence.py DATA few.onnx

A network is too sure of the images that it has learnt from. So part of the evidence comes from the
fit of fit_votes.py that left kinds out, on those kinds.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from fit_votes import LEFT_OUT
from numpy.random import Generator
from object_examples import Labelled, load_split
from scenes.painting import draw_scene
from shipping import origin, reports

from segshift._types import Array
from segshift.metrics._partitions import best_ious
from segshift.networks._model import CONFIDENCE_PATH, shipped_voter
from segshift.networks._network import Network
from segshift.pixels._ranges import sample_pixels
from segshift.segmentation._features import Conditioning
from segshift.segmentation._finder import Finder
from segshift.segmentation._tiles import Tile
from segshift.segmentation._views import View
from segshift.training._augmentation import typical_diameter
from segshift.training._loop import descend
from segshift.training._random import between

HIDDEN, STEPS, BATCH = 24, 4000, 2048
SIDE = 14  # of the part of an image that is used, in diameters
# The weight of each source, and how many parts are taken from each of its kinds.
UNSEEN, SEEN, NUCLEI, DRAWN = (0.3, 80), (0.35, 40), (0.2, 400), (0.15, 500)
ASTRAY = 0.35  # of the parts are seen at a wrong size, as in the search for the right one


def rows(example: Labelled, rng: Generator) -> Array:
    """For each object found in a part of an image: its cues, its IoU, and its weight."""
    pixels, truth = example
    diameter = typical_diameter(truth) or between(8, 40, rng)
    view = View.of(sample_pixels(pixels, None), Conditioning())
    is_astray = rng.random() < ASTRAY
    error = between(0.4, 8, rng) if is_astray else between(0.8, 1.25, rng)
    finder = Finder(
        shipped_voter(), view, diameter * error, is_clear=is_astray or rng.random() < 0.6
    )
    side = max(int(SIDE * finder.diameter), 128)
    top, left = (rng.integers(max(one - side, 0) + 1) for one in truth.shape)
    part = np.s_[top : top + side, left : left + side]
    tile = Tile(pixels[part], None, (0, 0))
    labels, evidence, _ = finder.look(tile, tile.window)
    cues = evidence.cues(evidence.diameters if is_astray else finder.working_diameter)
    weights = np.full(len(cues), (len(cues) + 10) ** -0.5)  # crowded images count more, but not all
    table = np.column_stack([cues, best_ious(labels, truth[part], len(cues)), weights])
    return table[np.isin(np.arange(1, len(cues) + 1), labels)]  # not those beyond the edge


def source(kinds: list[list[Labelled]], weight: float, parts: int, rng: Generator) -> Array:
    tables = []
    for kind in kinds:
        table = np.vstack(
            [rows(kind[n], rng) for n in np.resize(rng.permutation(len(kind)), parts)]
        )
        table[:, -1] *= weight / len(kinds) / table[:, -1].sum()
        tables.append(table)
    return np.vstack(tables)


def sources(data: Path, few: Path, rng: Generator) -> Iterator[Array]:
    kinds = {one.parent.name: load_split(one) for one in sorted(data.glob("kinds/*/train"))}
    scenes = [Labelled(*draw_scene(192, between(5, 40, rng), rng)) for _ in range(DRAWN[1])]
    yield source(list(kinds.values()), *SEEN, rng)
    yield source([load_split(data / "nuclei/train")], *NUCLEI, rng)
    yield source([scenes], *DRAWN, rng)
    shipped_voter().network = Network(few, ["votes"])
    yield source([kinds[name] for name in LEFT_OUT], *UNSEEN, rng)


def fit(table: Array) -> dict[str, Array]:
    """One hidden layer, with the standardisation of the cues folded in."""
    cues, ious, weights = torch.tensor(np.float32(table)).tensor_split([-2, -1], dim=1)
    deviation, mean = torch.std_mean(cues, dim=0)
    hidden, output = torch.nn.Linear(len(mean), HIDDEN), torch.nn.Linear(HIDDEN, 1)

    def loss() -> torch.Tensor:
        chosen = torch.randint(len(cues), [BATCH])
        odds = output(hidden((cues[chosen] - mean) / deviation).tanh())
        shares = weights[chosen] / weights.mean()
        return torch.nn.functional.binary_cross_entropy_with_logits(odds, ious[chosen], shares)

    parameters = [*hidden.parameters(), *output.parameters()]
    print(*reports(descend(parameters, [loss], STEPS, rate=1e-2, decay=0.05), STEPS), sep="\n")
    scaled = hidden.weight / deviation
    model = {
        "hidden": scaled.T,
        "hidden_bias": hidden.bias - scaled @ mean,
        "output": output.weight[0],
        "output_bias": output.bias,
    }
    return {name: one.detach().numpy() for name, one in model.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of kinds/ and nuclei/")
    parser.add_argument("few", type=Path, help="the network that left kinds out")
    arguments = parser.parse_args()

    torch.manual_seed(0)
    table = np.vstack(list(sources(arguments.data, arguments.few, np.random.default_rng(0))))
    np.savez(CONFIDENCE_PATH, **fit(table), **origin())


if __name__ == "__main__":
    main()
