"""Define the network of `objects` and its loss, and fine-tune it on examples."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import islice

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from segshift._types import Array
from segshift.networks._model import MAPS, Voter
from segshift.training._augmentation import Example, Variety, new_row
from segshift.training._export import weights_in
from segshift.training._loop import batches, descend
from segshift.training._options import TrainOptions
from segshift.training._unet import Head, UNet

DOWN = [(6, 16), (16, 32, 32), (32, 64, 64), (64, 96, 96, 96, 64)]
UP = [(64, 64, 32), (32, 32, 16), (16, 24)]
HEADS = {"votes": Head(0, 24, 4 * MAPS, side=1)}
_STEP_WEIGHT, _CONTACT_WEIGHT, _SURENESS_WEIGHT = 0.6, 0.8, 0.3
_UNLABELLED_WEIGHT = 0.3

_BATCH, _SHARDS = 12, 2
_RATE, _DECAY = 1.5e-3, 0.03
_KEPT = 0.15  # of the first weights in the result, so that it forgets less


def vote_loss(network: UNet, planes: Tensor, wanted: Tensor, is_partial: bool = False) -> Tensor:
    """Return the loss on rows from `new_row`.

    Sureness is the network's own estimate that a pixel is inside, and that its step is right.
    With partial labels the rest counts as background only weakly, and only as far as the network
    agrees. So it is free to find what looks like the labelled objects.
    """
    found = network(planes.contiguous(memory_format=torch.channels_last))["votes"]
    maps = found.permute(0, 2, 3, 1).unflatten(3, (MAPS, 4)).movedim(3, 0).contiguous()
    inside, x, y, contact, sureness = maps
    cover, cover_weight, true_x, true_y, true_contact, weight, slack, rim = wanted.unbind(1)
    believed, contact_weight = inside.detach().sigmoid(), weight
    if is_partial:
        doubt = (1 - 2 * believed).clamp(min=0)
        elsewhere = torch.where(rim > 0, 1 - believed, _UNLABELLED_WEIGHT * doubt)
        cover_weight = cover_weight * torch.where(weight > 0, 1, elsewhere)
        contact_weight = weight * torch.maximum(1 - rim, true_contact)  # a neighbour may be there
    misses = (x - true_x).square() + (y - true_y).square()
    is_right = (weight > 0) / (1 + (misses.detach() / slack.square()).square())
    return (
        cross_entropy(inside, cover, cover_weight)
        + _STEP_WEIGHT * ((misses + 0.003).sqrt() * weight).mean()
        + _CONTACT_WEIGHT * cross_entropy(contact, true_contact, contact_weight)
        + _SURENESS_WEIGHT * cross_entropy(sureness, is_right, believed * cover_weight)
    )


class Student:
    """A student is a network in the course of its fine-tuning.

    Attributes:
        variety: Of the rows that it learns from. It may be changed between steps.
    """

    def __init__(
        self,
        start: Voter,
        examples: Sequence[Example],
        variety: Variety,
        options: TrainOptions,
        rng: Generator,
    ) -> None:
        self.variety, self._examples, self._options = variety, examples, options
        is_there = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
        self._device = next((name for name in is_there if is_there[name]), "cpu")
        shards = _SHARDS if self._device == "cpu" else 1
        self._supplies = [self._batches(_BATCH // shards, one) for one in rng.spawn(shards)]
        planes = torch.cat([batch[0] for one in self._supplies for batch in islice(one, 4)])
        self._network = _loaded(weights_in(start.network.content()), planes)
        self._first = self._network.weights()

    def learn(self) -> Iterator[tuple[int, float]]:
        """Yield each step's number and loss."""

        def loss(supply: Iterator[list[Tensor]]) -> Tensor:
            planes, wanted = next(supply)
            return vote_loss(self._network, planes, wanted, self._options.partial)

        filters, others = self._network.split_parameters()
        losses = [partial(loss, one) for one in self._supplies]
        return descend(
            others,
            losses,
            self._options.steps,
            rate=_RATE,
            decay=_DECAY,
            warm_up=0.05,
            filters=filters,
        )

    def weights(self) -> dict[str, Array]:
        now = self._network.weights()
        return {name: one + _KEPT * (self._first[name] - one) for name, one in now.items()}

    def _batches(self, size: int, rng: Generator) -> Iterator[list[Tensor]]:
        shares = np.array([len(one.centres) + 4.0 for one in self._examples]) ** 0.3

        def pick() -> Example:
            return self._examples[rng.choice(len(shares), p=shares / shares.sum())]

        pool = min(self._options.steps // 20 + 4, 40)
        rows = batches(lambda: new_row(pick, self.variety, rng), size, rng, uses=3, pool=pool)
        return ([one.to(self._device) for one in batch] for batch in rows)


def _loaded(weights: Mapping[str, Array], planes: Tensor) -> UNet:
    """Return the network with its normalisation fixed. It begins blind to any further bands."""
    first = weights["down0.0.weights"]
    wider = np.pad(first, [(0, 0), (0, planes.shape[1] - first.shape[1]), (0, 0), (0, 0)])
    with torch.random.fork_rng(devices=[]):  # the caller's random numbers are not ours to use up
        network = UNet([(planes.shape[1], *DOWN[0][1:]), *DOWN[1:]], UP, HEADS)
    network.to(planes.device, memory_format=torch.channels_last)
    network.load({**weights, "down0.0.weights": wider}, planes)
    network.eval()
    return network
