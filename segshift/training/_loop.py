"""Run the loop that fits every model."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count, islice
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, distributed
from torch.optim.lr_scheduler import OneCycleLR

from segshift._runtime._parallel import in_parallel, thread_count, with_share
from segshift._types import Array
from segshift.networks._sam import fast_type
from segshift.training._unet import UNet

_SAVED = 500  # steps from one checkpoint to the next
_SETTLING_BATCHES = 200


class Muon(torch.optim.Optimizer):
    """Muon is orthogonalised momentum (Jordan and others, 2024), with steps of AdamW's size.

    PyTorch's takes no convolutions, and always works in 16 bits, at which most CPUs are slow.
    """

    def __init__(self, filters: list[Tensor], decay: float, precision: torch.dtype) -> None:
        self._precision = precision
        super().__init__(filters, {"lr": 0.0, "momentum": 0.95, "decay": decay})

    def step(self) -> None:
        (group,) = self.param_groups
        if not self.state:
            self.state.update({one: {"mean": torch.zeros_like(one)} for one in group["params"]})

        @torch.no_grad()
        def move(one: Tensor) -> None:
            mean = self.state[one]["mean"].lerp_(one.grad, 1 - group["momentum"])
            ahead = one.grad.lerp(mean, group["momentum"]).flatten(1)
            size = 0.2 * max(ahead.shape) ** 0.5
            one.mul_(1 - group["lr"] * group["decay"])
            direction = _orthogonalised(ahead.to(self._precision))
            one.sub_(direction.view(one.shape), alpha=group["lr"] * size)

        filters = group["params"]
        with_share(thread_count() if filters[0].is_cpu else 1, in_parallel, move, filters)


def _orthogonalised(matrix: Tensor) -> Tensor:
    """Take Newton-Schulz steps, which bring all singular values near 1."""
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix


def batches(
    new_row: Callable[[], tuple[Array, ...]],
    size: int,
    rng: Generator,
    *,
    uses: float = 2.7,
    pool: int = 100,
) -> Iterator[list[Tensor]]:
    """Yield batches. Making a row takes as long as learning from it, so each is used a few times.

    Batches are drawn from the latest rows, of which there are enough for `pool` of them.
    """
    rows = [new_row() for _ in range(pool * size)]
    for step in count():
        for place in range(int(step * size / uses), int((step + 1) * size / uses)):
            rows[place % len(rows)] = new_row()
        chosen = [rows[place] for place in rng.choice(len(rows), size, replace=False)]
        yield [torch.from_numpy(np.array(column)) for column in zip(*chosen, strict=True)]


class _Supply(torch.utils.data.IterableDataset):
    def __init__(self, start: Callable[[], Iterator[list[Tensor]]]) -> None:
        self.start = start

    def __iter__(self) -> Iterator[list[Tensor]]:
        return self.start()


def made_ahead(start: Callable[[], Iterator[list[Tensor]]]) -> Iterator[list[Tensor]]:
    """Yield the batches that `start` gives, from another process, while this one learns."""
    yield from torch.utils.data.DataLoader(_Supply(start), None, num_workers=1, prefetch_factor=8)


def rank() -> int:
    """Return which of `torchrun`'s processes this is. Each learns from batches of its own.

    For a small network, two processes are a third faster than two threads.
    """
    return int(os.environ.get("RANK", 0))


@torch.no_grad()
def _average(tensors: list[Tensor]) -> None:
    """Replace each by its mean over the processes, if there are several."""
    if distributed.is_initialized():
        total = torch.cat([one.flatten() for one in tensors]) / distributed.get_world_size()
        distributed.all_reduce(total)
        for one, mean in zip(tensors, total.split([one.numel() for one in tensors]), strict=True):
            one.copy_(mean.view(one.shape))


def descend(
    parameters: Iterable[Tensor],
    losses: Sequence[Callable[[], Tensor]],
    steps: int,
    *,
    rate: float,
    decay: float,
    warm_up: float = 0.3,
    filters: Iterable[Tensor] = (),
    precision: torch.dtype = torch.float32,
    checkpoint: tuple[Path, torch.nn.Module] | None = None,
    before_step: Callable[[int], None] = lambda step: None,
) -> Iterator[tuple[int, float]]:
    """Run AdamW with one cycle of the rate, and yield each step's number and loss.

    Each of the `losses` is that of a new shard of the batch, and has a thread of its own.
    `filters` are further parameters, which take `Muon`'s steps, worked out with this `precision`.
    With a `checkpoint`, the network's and the optimisers' state is kept in that file until the end,
    and a fit that was cut off goes on from it.
    """
    optimisers = [torch.optim.AdamW(parameters, weight_decay=decay)]
    if filters := list(filters):
        optimisers.append(Muon(filters, decay, precision))
    moved = [one for each in optimisers for one in each.param_groups[0]["params"]]
    cycle = max(steps, 4)  # each of its two phases needs two steps
    schedules = [
        OneCycleLR(one, rate, cycle, pct_start=max(warm_up, 2 / cycle)) for one in optimisers
    ]
    if checkpoint:
        path, parts = checkpoint[0], [checkpoint[1], *optimisers, *schedules]
        if path.exists():
            for part, state in zip(parts, torch.load(path, weights_only=True), strict=True):
                part.load_state_dict(state)

    @torch.enable_grad()
    def differentiate(loss: Callable[[], Tensor]) -> tuple[Tensor, ...]:
        value = loss() / len(losses)
        return value.detach(), *torch.autograd.grad(value, moved, materialize_grads=True)

    for step in range(schedules[0].last_epoch + 1, steps + 1):
        before_step(step)
        shards = in_parallel(differentiate, losses)
        value, *gradients = (sum(one[1:], one[0]) for one in zip(*shards, strict=True))
        _average(gradients)
        for one, gradient in zip(moved, gradients, strict=True):
            one.grad = gradient
        for optimiser, schedule in zip(optimisers, schedules, strict=True):
            optimiser.step()
            schedule.step()
        if checkpoint and step % _SAVED == 0 and not rank():
            torch.save([one.state_dict() for one in parts], draft := path.with_suffix(".draft"))
            draft.replace(path)
        yield step, float(value)
    if checkpoint and not rank():
        path.unlink(missing_ok=True)


@torch.no_grad()
def _take_statistics(network: UNet, inputs: Iterable[Tensor]) -> None:
    """Measure them anew: those of the last few batches depend on what these happened to hold."""
    norms = [one for one in network.modules() if isinstance(one, torch.nn.BatchNorm2d)]
    for norm in norms:
        norm.reset_running_stats()
        norm.momentum = None
    for planes in inputs:
        network(planes.contiguous(memory_format=torch.channels_last))
    _average([one for norm in norms for one in (norm.running_mean, norm.running_var)])


def fit_with_muon(
    network: UNet,
    loss: Callable[..., Tensor],
    supply: Iterator[list[Tensor]],
    steps: int,
    checkpoint: Path,
    *,
    rate: float = 6e-3,
    settled: float = 0,
) -> Iterator[tuple[int, float]]:
    """Fit a shipped network by `descend`. `loss` takes the network and a batch.

    For the last `settled` share of the steps, the network normalises as it will when it is used.
    """

    def settle(step: int) -> None:
        if step == (first := round(steps * (1 - settled)) + 1) > 1:
            _take_statistics(network, (planes for planes, *_ in islice(supply, _SETTLING_BATCHES)))
        if step >= first:
            network.eval()

    torch.set_flush_denormal(True)  # the weights of a dead channel would slow every step
    if "RANK" in os.environ:
        distributed.init_process_group("gloo")
        _average([one for one in network.state_dict().values() if one.is_floating_point()])
    filters, others = network.to(memory_format=torch.channels_last).split_parameters()
    return descend(
        others,
        [lambda: loss(network, *next(supply))],
        steps,
        rate=rate,
        decay=0.03,
        warm_up=0.05,
        filters=filters,
        precision=fast_type(),
        checkpoint=(checkpoint, network),
        before_step=settle,
    )
