"""A user's frame, converted only where a method looks at it."""

from typing import NamedTuple

import numpy as np

from segshift._types import Array
from segshift.pixels._image import as_pixels
from segshift.pixels._ranges import Stretch

_ALL = slice(None)


class LazyFrame(NamedTuple):
    image: Array  # as the user gave it
    stretch: Stretch

    @property
    def width(self) -> int:
        return int(self.image.shape[1])

    @property
    def height(self) -> int:
        return int(self.image.shape[0])

    def crop(self, rows: slice, columns: slice) -> Array:
        """A part as 8-bit RGB: a view, if the frame is that already."""
        return self.stretch.to_rgb8(as_pixels(self.image[rows, columns]))

    def whole(self) -> Array:
        """All of it as contiguous 8-bit RGB."""
        return np.ascontiguousarray(self.crop(_ALL, _ALL))
