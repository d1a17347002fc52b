"""What a GeoTIFF's tags say of its place."""

from contextlib import suppress
from typing import Any

import numpy as np

from segshift.io.images._decoded import Tags
from segshift.io.maps._systems import Keys, system_name
from segshift.pixels._image import Placement

SCALE, TIE_POINTS, MATRIX, DIRECTORY, NUMBERS, TEXTS = 33550, 33922, 34264, 34735, 34736, 34737
RASTER_TYPE, AREAS, POINTS = 1025, 1, 2  # whether whole coordinates are corners or centres


def placement_of(tags: Tags) -> Placement | None:
    """None also for an image that is tied to the map only by control points or a camera's model."""
    values = {code: value for code, _, _, value, _ in tags}
    with suppress(ValueError, TypeError, LookupError):
        keys = keys_in(values)
        if MATRIX in values:
            matrix = np.reshape(values[MATRIX], (4, 4))[:2, [0, 1, 3]].astype(float)
        else:
            (column, row, _, x, y, *_), (width, height, *_) = values[TIE_POINTS], values[SCALE]
            matrix = np.array([[width, 0, x - column * width], [0, -height, y + row * height]])
        if keys.get(RASTER_TYPE) == POINTS:
            matrix[:, 2] -= matrix[:, :2].sum(axis=1) / 2
        if np.isfinite(matrix).all() and np.linalg.det(matrix[:, :2]):
            return Placement(matrix, system_name(keys))
    return None


def keys_in(values: dict[int, Any]) -> Keys:
    keys, directory = {}, values.get(DIRECTORY, ())
    for place in range(4, len(directory) - 3, 4):
        key, home, count, value = directory[place : place + 4]
        if home == TEXTS:
            keys[key] = values[TEXTS][value : value + count].decode(errors="replace").rstrip("|")
        else:
            keys[key] = np.ravel(values[home])[value].item() if home else value
    return keys
