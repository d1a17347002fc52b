"""Run SAM 2 (Ravi and others, 2024) through `transformers`, for those who ask for it by name."""

import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from segshift._errors import InputError, naming_extra
from segshift._runtime._timing import one_off
from segshift._types import Array

_MEAN, _DEVIATION = np.array([123.675, 116.28, 103.53]), np.array([58.395, 57.12, 57.375])
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")
_EXAMPLE = "facebook/sam2.1-hiera-tiny"
_MODEL_TYPES = "sam2", "sam2_video"  # the second has the first within it


class Sam:
    """A SAM encodes an image once, and then answers each prompt with little more work."""

    def __init__(self, model: Any) -> None:
        self._model = model.eval()
        self.side: int = model.config.prompt_encoder_config.image_size
        self._last: tuple[int | None, Any] = None, None

    def encode(self, picture: Array) -> Any:
        """Return the embedding of an 8-bit RGB picture. The last is kept, for further clicks."""
        import torch

        # Enlarging along one side, OpenCV would take the nearest pixels along both.
        reduced = np.minimum(picture.shape[1::-1], self.side)
        square = cv2.resize(picture, reduced.tolist(), interpolation=cv2.INTER_AREA)
        square = cv2.resize(square, (self.side, self.side))
        checksum, (known, embedding) = zlib.crc32(square.data), self._last
        if checksum != known:
            planes = torch.from_numpy((square - _MEAN) / _DEVIATION).permute(2, 0, 1)[None]
            with torch.inference_mode():
                embedding = self._model.get_image_embeddings(planes.to(self._model.dtype))
            self._last = checksum, embedding
        return embedding

    def decode(
        self, embedding: Any, points: Array, kinds: Array, *, several: bool = False
    ) -> tuple[Array, Array]:
        """Return the log odds of each prompt's masks, and the IoU that SAM expects of them.

        Args:
            embedding: What `encode` gave.
            points: (prompts, points, 2) x and y, as shares of the picture's width and height.
            kinds: (prompts, points): 0 to drop, 1 to keep, and 2 and 3 for a box's corners.
            several: Give three masks for each prompt, where one point may mean a part or the whole.
        """
        import torch

        with torch.inference_mode():
            found = self._model(
                image_embeddings=embedding,
                input_points=torch.tensor(points[None] * self.side - 0.5, dtype=torch.float32),
                input_labels=torch.tensor(kinds[None]),
                multimask_output=several,
            )
        return found.pred_masks[0].float().numpy(), found.iou_scores[0].float().numpy()


def fast_type() -> Any:
    """Return PyTorch's 16-bit type if this processor has instructions for it, or else 32 bits."""
    import torch

    has_instructions = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
    return torch.bfloat16 if has_instructions else torch.float32


def load_sam(model: str | PathLike[str]) -> Sam:
    """Return the SAM 2 in a folder, or of a name on the hub. Only a name is ever downloaded."""
    name, path = fspath(model), Path(model)
    if path.is_dir() and name:
        name = str(path.resolve())
    elif path.exists() or isinstance(model, PathLike) or not _HUB_NAME.fullmatch(name):
        raise InputError(
            f"The `model` {name} is neither the folder of a SAM 2 checkpoint nor a name on the "
            f"Hugging Face hub, such as {_EXAMPLE}. A model from segshift train is for count."
        )
    with one_off:
        return _loaded(name)


@lru_cache(maxsize=1)
def _loaded(name: str) -> Sam:
    try:
        import torch  # noqa: F401
        from transformers import Sam2Config, Sam2Model
    except ImportError:
        raise InputError(f"`model` needs {naming_extra('sam')}") from None
    folder = name if Path(name).is_dir() else _downloaded(name)
    try:
        settings, _ = Sam2Config.get_config_dict(folder, local_files_only=True)
        if (kind := settings.pop("model_type", None)) not in _MODEL_TYPES:
            raise ValueError(f"Its type is {kind}." if kind else "It has no config.json of one.")
        with _without_progress_bars():
            # Safetensors hold no code, and a setting could otherwise fetch kernels from the hub.
            model, report = Sam2Model.from_pretrained(
                folder,
                config=Sam2Config(**settings),
                dtype=fast_type(),
                attn_implementation="sdpa",
                use_safetensors=True,
                local_files_only=True,
                output_loading_info=True,
            )
        if report["missing_keys"]:
            raise ValueError(f"It lacks {len(report['missing_keys'])} of the weights.")
    except Exception as error:  # these libraries have many of their own
        raise InputError(f"The `model` {name} cannot be loaded as SAM 2. {error}") from error
    return Sam(model)


def _downloaded(name: str) -> str:
    """Return the folder of a model in the hub's cache. The network is asked only if it lacks it."""
    from huggingface_hub import errors, hf_hub_download

    def fetched(file: str) -> Path:
        try:
            return Path(hf_hub_download(name, file, local_files_only=True))
        except errors.LocalEntryNotFoundError:
            return Path(hf_hub_download(name, file))

    try:
        settings = fetched("config.json")
        # Another kind of model may be huge, so its weights stay where they are.
        if any(f'"{one}"' in settings.read_text("utf-8") for one in _MODEL_TYPES):
            fetched("model.safetensors")
    except Exception as error:
        status = getattr(getattr(error.__cause__ or error, "response", None), "status_code", None)
        status = getattr(getattr(error, "response", None), "status_code", status)
        cause = (
            f"The hub does not give it (HTTP {status}). Check the name, as in {_EXAMPLE}"
            if status
            else "The hub cannot be reached: there is no network, or HF_HUB_OFFLINE is set"
        )
        raise InputError(
            f"The `model` {name} is not on this machine. {cause}. A folder with its config.json "
            "and model.safetensors will do too."
        ) from error
    return str(settings.parent)


@contextmanager
def _without_progress_bars() -> Iterator[None]:
    from transformers.utils.logging import set_tqdm_hook

    earlier = set_tqdm_hook(lambda bar, given, named: bar(*given, **named | {"disable": True}))
    try:
        yield
    finally:
        set_tqdm_hook(earlier)
