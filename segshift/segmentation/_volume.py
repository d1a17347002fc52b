"""A 3-D image, kept as one tall 2-D one so that all that concerns values alone applies to it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError, OptionError, require_positive
from segshift._types import Array

Spacing = tuple[float, float, float]  # between voxels along z, y and x


class Volume(NamedTuple):
    shape: tuple[int, ...]  # depth, height and width
    spacing: Spacing = (1.0, 1.0, 1.0)
    unit: str = ""  # of the spacing, if it is known

    @property
    def step(self) -> float:
        """From slice to slice, in pixels."""
        return float(self.spacing[0] / np.sqrt(self.spacing[1] * self.spacing[2]))

    def slices(self, tall: Any) -> Any:
        """A view of a tall array with an axis for the depth; for None, None for each slice."""
        if tall is None:
            return [None] * self.shape[0]
        return tall.reshape(*self.shape, *tall.shape[2:])

    def tall_mask(self, mask: ArrayLike | None) -> Array | None:
        """From a mask of the volume, or of each of its slices."""
        if mask is None:
            return None
        filled = np.ma.filled(np.asanyarray(mask), 0)
        if filled.shape not in (self.shape, self.shape[1:]):
            raise InputError(f"The mask has shape {filled.shape}, but the volume {self.shape}.")
        return as_tall(np.broadcast_to(filled, self.shape))


def as_tall(voxels: Array) -> Array:
    if voxels.ndim not in (3, 4) or not voxels.size:
        raise InputError(
            "A volume must be a non-empty (depth, height, width) or (depth, height, width, "
            f"channels) array, not one of shape {voxels.shape}."
        )
    return voxels.reshape(-1, *voxels.shape[2:])


def checked_spacing(spacing: ArrayLike) -> Spacing:
    if np.shape(spacing) != (3,):
        raise OptionError(f"`spacing` takes three numbers, for z, y and x, not {spacing!r}.")
    z, y, x = np.asarray(spacing).tolist()
    for one in z, y, x:
        require_positive("spacing", one)
    return float(z), float(y), float(x)
