"""Taking the background's colour out of the pixels that an object covers only in part."""

import cv2
import numpy as np

from segshift._runtime._parallel import in_parallel
from segshift._types import Array
from segshift.pixels._windows import Window
from segshift.segmentation.cutting._band import MARGIN, band, side_colours, stacked, unstack

_DOUBT = 4  # the variance of the background's estimate, against that of the object's


def no_more_opaque(alpha: Array, own: Array | None) -> Array:
    """Cap a cut's opacity by the image's `own`, so that a soft shadow stays soft."""
    return alpha if own is None else np.minimum(alpha, own)


def without_background(picture: Array, alpha: Array, limit: Array | None = None) -> Array:
    """8-bit RGBA, from RGB and opacity. Nothing of the picture stays where it is transparent.

    A mixed pixel takes the object's colour nearby, and a share of what mixing the two sides'
    colours leaves unexplained: all of it where it is opaque.
    """
    rgba = cv2.cvtColor(picture, cv2.COLOR_RGB2RGBA)
    rgba[..., 3] = no_more_opaque(alpha, limit)

    def unmix(cores: list[Window]) -> None:
        colours = np.ascontiguousarray(stacked(picture, cores).transpose(2, 0, 1), np.float32)
        share = stacked(alpha, cores) / np.float32(255)
        inside, outside = side_colours(colours, share, MARGIN)
        unexplained = colours - outside - share * (inside - outside)
        own = inside + unexplained * (share / (share**2 + _DOUBT * (1 - share) ** 2))
        unstack(np.clip(own + 0.5, 0, 255).transpose(1, 2, 0), cores, rgba[..., :3])

    in_parallel(unmix, band(alpha))
    rgba.view(np.uint32)[..., 0] *= rgba[..., 3] > 0
    return rgba
