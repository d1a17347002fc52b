"""Report on the fit of a shipped network, and save it with its origin."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

from torch import Tensor

from segshift.training._export import onnx_file, unet_graph
from segshift.training._loop import fit_with_muon, rank
from segshift.training._unet import UNet

REPORTED = 500  # steps


def reports(descent: Iterator[tuple[int, float]], steps: int) -> Iterator[str]:
    """A line now and then and at the end, which is the time to save."""
    recent = []
    for step, loss in descent:
        recent.append(loss)
        if (step % REPORTED == 0 or step == steps) and not rank():
            yield f"step {step} of {steps}: loss {sum(recent) / len(recent):.4f}"
            recent.clear()


def fit_and_save(
    network: UNet,
    loss: Callable[..., Tensor],
    supply: Iterator[list[Tensor]],
    steps: int,
    output: Path,
    **settings: float,
) -> None:
    """Saves as it goes, and resumes if run again."""
    checkpoint = output.with_suffix(f".{steps}.checkpoint")
    for report in reports(
        fit_with_muon(network, loss, supply, steps, checkpoint, **settings), steps
    ):
        print(report, flush=True)
        output.write_bytes(onnx_file(unet_graph(network.weights(), network.scales), origin()))


@cache
def origin() -> dict[str, str]:
    """Return the commit and the command of this fit, without the folders of this machine."""
    git = ["git", "-C", str(Path(__file__).parent), "rev-parse", "--short", "HEAD"]
    commit = subprocess.run(git, capture_output=True, text=True).stdout.strip()
    return {"commit": commit, "command": " ".join(Path(one).name for one in sys.argv)}
