"""World files, which lie beside an image and place it on a map, and their .prj files."""

from pathlib import Path

import numpy as np

from segshift._types import Array
from segshift.io._text import decode
from segshift.io.images._decoded import Picture, Tags, upright
from segshift.io.maps import _geotiff as geotiff
from segshift.io.maps._systems import CITATION, MODEL, OWN, SPELLED_OUT

_TEXT, _SHORT, _DOUBLE = 2, 3, 12  # TIFF's types
_LONGEST = 20_000  # bytes


def with_world_file(picture: Picture, path: Path, shape: tuple[int, ...]) -> Picture:
    """`shape` is that of the whole upright image. Its own georeferencing comes first."""
    codes = {tag[0] for tag in picture.georeferencing}
    if codes & {geotiff.TIE_POINTS, geotiff.MATRIX} or not (suffix := path.suffix.lower()):
        return picture
    if (world := _beside(path, f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w", ".wld")) is None:
        return picture
    try:
        numbers = [float(word.replace(",", ".")) for word in _text_of(world).split()]
        matrix = np.reshape(numbers, (3, 2)).T
    except ValueError:
        return picture.noting(f"is not placed by {world.name}, which should hold six numbers.")
    matrix[:, 2] -= matrix[:, :2].sum(axis=1) / 2  # it gives the first pixel's centre
    tags = _place_tags(matrix @ _to_stored(picture.orientation, shape))
    if geotiff.DIRECTORY not in codes and (system := _beside(path, ".prj")):
        tags += _system_tags(_text_of(system).strip())
    others = (tag for tag in picture.georeferencing if tag[0] != geotiff.SCALE)
    return picture._replace(georeferencing=(*tags, *others))


def _beside(path: Path, *suffixes: str) -> Path | None:
    names = (path.with_suffix(case) for one in suffixes for case in (one, one.upper()))
    return next(filter(Path.is_file, names), None)


def _text_of(path: Path) -> str:
    with path.open("rb") as file:
        return decode(file.read(_LONGEST))[0]


def _to_stored(orientation: object, shape: tuple[int, ...]) -> Array:
    """The map from upright coordinates to those of the pixels as they are stored."""
    height, width = shape[1::-1] if orientation in (5, 6, 7, 8) else shape[:2]
    corners = np.array([[[0, 0, 1], [width, 0, 1]], [[0, height, 1], [width, height, 1]]])
    (origin, right), (below, _) = upright(corners, orientation)
    return np.column_stack([(right - origin) / shape[1], (below - origin) / shape[0], origin])


def _place_tags(matrix: Array) -> Tags:
    whole = np.diag([0.0, 0, 0, 1])
    whole[:2, [0, 1, 3]] = matrix
    return ((geotiff.MATRIX, _DOUBLE, 16, tuple(whole.ravel().tolist()), True),)


def _system_tags(wkt: str) -> Tags:
    text = f"{SPELLED_OUT}{wkt}|".encode("ascii", "replace")
    keys = [
        (1, 1, 0, 3),
        (MODEL, 0, 1, OWN),
        (geotiff.RASTER_TYPE, 0, 1, geotiff.AREAS),
        (CITATION, geotiff.TEXTS, len(text), 0),
    ]
    directory = tuple(number for key in keys for number in key)
    return (
        (geotiff.DIRECTORY, _SHORT, len(directory), directory, True),
        (geotiff.TEXTS, _TEXT, 0, text, True),
    )
