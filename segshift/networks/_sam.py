"""Run SAM 2 (Ravi and others, 2024) through `transformers`, for those who ask for it by name."""

from typing import Any

import cv2
import numpy as np

from segshift._types import Array

_MEAN, _DEVIATION = np.array([123.675, 116.28, 103.53]), np.array([58.395, 57.12, 57.375])


class Sam:
    """A SAM encodes an image once, and then answers each prompt with little more work."""

    def __init__(self, model: Any) -> None:
        self._model = model.eval()
        self._side: int = model.config.prompt_encoder_config.image_size

    def encode(self, picture: Array) -> Any:
        """Return the embedding of an 8-bit RGB picture."""
        import torch

        method = cv2.INTER_AREA if min(picture.shape[:2]) > self._side else cv2.INTER_CUBIC
        square = (cv2.resize(picture, (self._side,) * 2, interpolation=method) - _MEAN) / _DEVIATION
        planes = torch.from_numpy(square).permute(2, 0, 1)[None].to(self._model.dtype)
        with torch.inference_mode():
            return self._model.get_image_embeddings(planes)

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
                input_points=torch.tensor(points[None] * self._side - 0.5, dtype=torch.float32),
                input_labels=torch.tensor(kinds[None]),
                multimask_output=several,
            )
        return found.pred_masks[0].float().numpy(), found.iou_scores[0].float().numpy()
