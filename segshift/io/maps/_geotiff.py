"""What a GeoTIFF's tags say of its place."""

import io
import math
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from segshift.io.images._decoded import Tags
from segshift.io.maps import _gdal
from segshift.io.maps._systems import Keys, System, system_by_keys
from segshift.pixels._image import Placement

if TYPE_CHECKING:
    from tifffile import TiffPage

SCALE, TIE_POINTS, MATRIX, DIRECTORY, NUMBERS, TEXTS = 33550, 33922, 34264, 34735, 34736, 34737
RASTER_TYPE, AREAS, POINTS = 1025, 1, 2  # whether whole coordinates are corners or centres
ASCII, SHORT, DOUBLE = 2, 3, 12  # TIFF's types
_CAMERA_MODEL = 50844
# One place for all, so that the tiles of a map share GDAL's answer.
_ANYWHERE = (
    (SCALE, DOUBLE, 3, (2.0, 2.0, 0.0), True),
    (TIE_POINTS, DOUBLE, 6, (0, 0, 0, 1, 1, 0), True),
)


def georeferencing_of(page: "TiffPage") -> Tags:
    codes = SCALE, TIE_POINTS, MATRIX, DIRECTORY, NUMBERS, TEXTS, _CAMERA_MODEL
    tags = (page.tags[code] for code in codes if code in page.tags)
    # Text is copied as bytes, whatever its encoding; numbers as values, whatever their byte order.
    return tuple(
        tag.astuple()
        if tag.dtype == ASCII
        else (tag.code, tag.dtype, tag.count, tuple(np.ravel(tag.value).tolist()), True)
        for tag in tags
    )


def georeferencing_in(geotiff: bytes) -> Tags:
    import tifffile

    with tifffile.TiffFile(io.BytesIO(geotiff)) as tiff:
        return georeferencing_of(tiff.pages.first)


def placement_of(tags: Tags) -> Placement | None:
    """None also for an image that is tied to the map only by control points or a camera's model."""
    values = _by_code(tags)
    with suppress(ValueError, TypeError, LookupError), np.errstate(all="ignore"):
        if TIE_POINTS in values and all(values.get(SCALE, [0])[:2]):
            (column, row, _, x, y, *_), (width, height, *_) = values[TIE_POINTS], values[SCALE]
            height = abs(height)  # as in GDAL: whoever wrote a minus still meant north to be up
            matrix = np.array([[width, 0, x - column * width], [0, -height, y + row * height]])
        else:
            matrix = np.reshape(values[MATRIX], (4, 4))[:2, [0, 1, 3]]
        matrix = matrix.astype(float)
        if keys_in(tags).get(RASTER_TYPE) == POINTS:
            matrix[:, 2] -= matrix[:, :2].sum(axis=1) / 2
        if np.isfinite(matrix).all() and 0 < abs(np.linalg.det(matrix[:, :2])) < np.inf:
            return Placement(matrix, system_of(tags).name)
    return None


def pixel_sides(tags: Tags) -> tuple[float, float] | None:
    """Return a pixel's width and height in the map's unit. Their product is its area."""
    values = _by_code(tags)
    with suppress(ValueError, TypeError, LookupError, ArithmeticError):
        if all(values.get(SCALE, [0])[:2]):
            width, height = map(abs, values[SCALE][:2])
        else:
            a, b, _, _, c, d, *_ = values[MATRIX]
            width, height = math.hypot(a, c), abs(a * d - b * c) / math.hypot(a, c)
        if 0 < width * height < math.inf:
            return float(width), float(height)
    return None


def system_of(tags: Tags) -> System:
    """Ask GDAL, if it is installed and the keys leave anything open."""
    own = system_by_keys(keys := keys_in(tags))
    if own.is_certain or not keys or not _gdal.is_installed():
        return own
    stated = (tag for tag in tags if tag[0] in (DIRECTORY, NUMBERS, TEXTS))
    return _gdal.system_in((*_ANYWHERE, *stated)) or own


def keys_in(tags: Tags) -> Keys:
    """Return those that can be read."""
    values = _by_code(tags)
    keys, directory = {}, values.get(DIRECTORY, ())
    for place in range(4, len(directory) - 3, 4):
        key, home, count, value = directory[place : place + 4]
        with suppress(TypeError, LookupError, AttributeError):
            if home == TEXTS:
                text = values[TEXTS][value : value + count]
                keys[key] = text.decode(errors="replace").rstrip("|")
            else:
                keys[key] = values[home][value] if home else value
    return keys


def _by_code(tags: Tags) -> dict[int, Any]:
    return {code: value for code, _, _, value, _ in tags}
