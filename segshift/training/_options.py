"""Check the options of `train`, and that its extra is installed, before anything is read."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from segshift._errors import OptionError, naming_extra
from segshift._options import require_whole

if TYPE_CHECKING:
    from segshift.networks._model import Model

DEFAULT_STEPS = 3000


@dataclass(frozen=True)
class TrainOptions:
    """These fields are the keywords of `segshift.train`, which describes them."""

    model: "Model | None" = None
    bands: tuple[int, ...] | None = None
    partial: bool = False
    steps: int = DEFAULT_STEPS
    seed: int = 0

    def __post_init__(self) -> None:
        require_whole("steps", self.steps, least=1)
        require_whole("seed", self.seed, least=0)


def require_package(name: str, purpose: str) -> None:
    """Refuse to go on without a package of the extra `train`."""
    try:
        import_module(name)
    except ImportError as error:
        raise OptionError(f"{purpose} ({error}). Install {naming_extra('train')}") from None


def require_training() -> None:
    require_package("torch", "Training needs PyTorch")
    require_package("onnx", "Training needs the package onnx")
