"""`segshift.cut`: an image and hints in, a Cutout out."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import OptionError
from segshift._types import Array, Box
from segshift.pixels._image import ImageData, with_mask
from segshift.pixels._windows import checked_box
from segshift.segmentation.cutting._cutout import Cutout, cut_out


def cut(
    image: ArrayLike, box: ArrayLike | None = None, *, keep: ArrayLike = (), drop: ArrayLike = ()
) -> Cutout:
    """Cut an object out of an image, given a box around it, points on it, or both.

    Args:
        image: (height, width) or (height, width, channels), RGB, of any real type; or what
            `read_image` gives. Transparent, masked and NaN pixels are never part of the object.
        box: (x, y, w, h) in pixels from 0, or a list of boxes for as many objects. Nothing outside
            it is kept, unless a `keep` point lies there. A part outside the image is cut off.
        keep: Points (x, y) that are the object. Each belongs to the nearest box, or to the smallest
            of those around it.
        drop: Points that are background. The order of the points makes no difference.

    Raises:
        OptionError: There is no hint, one lies outside the image, or two contradict each other.
    """
    found = image if isinstance(image, ImageData) else ImageData(np.empty(0))
    pixels, usable = with_mask(image, None)
    height, width = pixels.shape[:2]
    boxes = checked_boxes(box, width, height)
    kept, dropped = _points("keep", keep, width, height), _points("drop", drop, width, height)
    if not (boxes or len(kept) or len(dropped)):
        raise OptionError("Say what to cut out, with a box or a point to `keep`.")
    for x, y in kept.tolist():
        if [x, y] in dropped.tolist():
            raise OptionError(f"The point {x},{y} is given to both `keep` and `drop`. Choose one.")
        if usable is not None and not usable[y, x]:
            raise OptionError(f"The `keep` point {x},{y} is transparent or has no data.")
    return cut_out(replace(found, pixels=pixels, mask=usable), boxes, kept, dropped)


def checked_boxes(box: ArrayLike | None, width: int, height: int) -> list[Box]:
    rows = _rows(() if box is None else box, 4, "A box is four numbers (x, y, w, h)")
    return [checked_box(row, width, height, "image") for row in rows]


def _points(name: str, points: ArrayLike, width: int, height: int) -> Array:
    """The pixels that they lie in, each once and in one order."""
    rows = _rows(points, 2, f"`{name}` takes points (x, y)")
    for x, y in rows:
        if not (0 <= x < width and 0 <= y < height):
            raise OptionError(
                f"The `{name}` point {x:g},{y:g} lies outside the image, which is {width}x{height} "
                "pixels. Give x,y from the top left corner, counting from 0."
            )
    return np.unique(rows.astype(np.int64), axis=0)


def _rows(values: ArrayLike, length: int, rule: str) -> Array:
    """One row of so many numbers, several, or none."""
    try:
        rows = np.array(values, float, ndmin=2)
    except (TypeError, ValueError):
        rows = None
    if rows is None or (rows.size and rows.shape[1:] != (length,)):
        raise OptionError(f"{rule}, not {values!r}.")
    return rows.reshape(-1, length)
