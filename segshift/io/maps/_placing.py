"""Placing an image on its map, perhaps by a world file, and measuring its pixels on the ground."""

from pathlib import Path

import numpy as np

from segshift._types import Array
from segshift.io._text import decode
from segshift.io.images._decoded import TURNED, Picture, Tags, upright
from segshift.io.maps import _gdal
from segshift.io.maps import _geotiff as geotiff
from segshift.io.maps._systems import CITATION, MODEL, OWN, SPELLED_OUT, system_by_keys
from segshift.pixels._image import PixelSize, UnevenPixelSize, quadratic_terms

_LONGEST = 20_000  # bytes
_AREA_TOLERANCE = 0.01  # a map that distorts less, as UTM does, keeps its own round figures
_SAMPLES = 5  # along each side


def placed(picture: Picture, path: Path, shape: tuple[int, ...]) -> Picture:
    """Give a map its georeferencing and its pixels' size. `shape` is the whole upright image's."""
    picture = _with_world_file(picture, path, shape)
    if not (tags := picture.georeferencing):
        return picture
    stated, placement = system_by_keys(geotiff.keys_in(tags)), geotiff.placement_of(tags)
    system = stated if placement is None else geotiff.system_of(tags)
    if not system.unit or (sides := geotiff.pixel_sides(tags)) is None:  # degrees make no area
        return picture._replace(pixel_size=None)
    size: PixelSize | None = PixelSize(*sides, stated.unit or system.unit)
    steps, ratios = (np.arange(_SAMPLES) + 0.5) / _SAMPLES, None
    points = np.dstack(np.meshgrid(steps * shape[1], steps * shape[0])).reshape(-1, 2)
    if placement and system.name and system.is_certain and not system.keeps_areas:
        ratios = _gdal.ground_areas(system.name, placement.matrix, points)
    if ratios is not None and np.abs(ratios - 1).max() > _AREA_TOLERANCE:
        size = _on_the_ground(PixelSize(*sides, system.unit), points - 0.5, ratios)
    elif ratios is None and not (stated.keeps_areas or stated.unit == "mapunit"):
        size = None
    if size is None and _gdal.is_installed():
        picture = picture.noting("lies on a map from which areas on the ground cannot be told.")
    elif size is None:
        picture = picture.noting(
            "has a coordinate system that is passed on unchecked, and so gets no areas on the "
            f"ground. {_gdal.HOW_TO_INSTALL}"
        )
    return picture._replace(pixel_size=size)


def _on_the_ground(size: PixelSize, points: Array, ratios: Array) -> PixelSize | None:
    """Correct a size by the areas' ratios at some pixels. None if no quadratic follows them."""
    terms = quadratic_terms(*points.T)
    norms = np.abs(terms).max(axis=0) + 1
    fit = np.linalg.lstsq(terms / norms, ratios)[0] / norms
    if np.abs(terms @ fit / ratios - 1).max() > _AREA_TOLERANCE:
        return None
    middle = float(np.sqrt(ratios[len(ratios) // 2]))
    uneven = UnevenPixelSize(size.width * middle, size.height * middle, size.unit)
    uneven.area_terms = fit * (size.width * size.height)
    return uneven


def _with_world_file(picture: Picture, path: Path, shape: tuple[int, ...]) -> Picture:
    """An image's own georeferencing comes first."""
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
    if geotiff.keys_in(picture.georeferencing).get(geotiff.RASTER_TYPE) != geotiff.POINTS:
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
    height, width = shape[1::-1] if orientation in TURNED else shape[:2]
    corners = np.array([[[0, 0, 1], [width, 0, 1]], [[0, height, 1], [width, height, 1]]])
    (origin, right), (below, _) = upright(corners, orientation)
    return np.column_stack([(right - origin) / shape[1], (below - origin) / shape[0], origin])


def _place_tags(matrix: Array) -> Tags:
    whole = np.diag([0.0, 0, 0, 1])
    whole[:2, [0, 1, 3]] = matrix
    return ((geotiff.MATRIX, geotiff.DOUBLE, 16, tuple(whole.ravel().tolist()), True),)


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
        (geotiff.DIRECTORY, geotiff.SHORT, len(directory), directory, True),
        (geotiff.TEXTS, geotiff.ASCII, 0, text, True),
    )
