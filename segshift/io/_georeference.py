"""Where an image lies on a map, and how large its pixels are on the ground.

The place travels as the tags of a GeoTIFF. GDAL, through rasterio, is asked only about what the
tags leave unclear; the extra `geo` installs it.
"""

import io
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from segshift._types import Array
from segshift.io._decoding import TURNED, noting, upright
from segshift.io._files import decode
from segshift.pixels._image import (
    ImageData,
    PixelSize,
    Placement,
    Tags,
    UnevenPixelSize,
    quadratic_terms,
)

if TYPE_CHECKING:
    from tifffile import TiffPage

Keys = dict[int, Any]  # by their numbers in the GeoTIFF standard

MODEL, CITATION, OWN = 1024, 3073, 32767
SPELLED_OUT = "ESRI PE String = "  # before WKT in a citation
_PROJECTED, _GEOGRAPHIC = 1, 2
_SYSTEM_KEYS = {_PROJECTED: 3072, _GEOGRAPHIC: 2048}
_DATUMS = {4326: "+datum=WGS84", 4269: "+datum=NAD83", 4267: "+datum=NAD27"}
_UNITS = {"m": 1, "ft": 0.3048, "ftus": 1200 / 3937}
_METRES = {9001: _UNITS["m"], 9002: _UNITS["ft"], 9003: _UNITS["ftus"]}
_UNIT_KEY, _SHIFT_KEY = 3076, 2062
_UTM_ZONES = {*range(32601, 32661), *range(32701, 32761)}  # of WGS 84, in metres
_OVERRIDING_KEYS = {2048, 2050, 2056, 2057, 3074, 3075}  # they outweigh a projection's code
_TRUE_AREAS = re.compile(r"UTM|tmerc|transverse.mercator|equal.area|albers|=(aea|laea|sinu)", re.I)
_PROJECTIONS = {1: "tmerc", 7: "merc", 8: "lcc", 9: "lcc", 10: "laea", 11: "aea", 12: "aeqd"}

HOW_TO_INSTALL = 'Install the extra geo: pip install ".[geo]" in segshift\'s folder.'
_EARTH_CENTRED = "EPSG:4978"
_filtering = Lock()

SCALE, TIE_POINTS, MATRIX, DIRECTORY, NUMBERS, TEXTS = 33550, 33922, 34264, 34735, 34736, 34737
RASTER_TYPE, AREAS, POINTS = 1025, 1, 2  # whether whole coordinates are corners or centres
ASCII, SHORT, DOUBLE = 2, 3, 12  # TIFF's types
_CAMERA_MODEL = 50844
# One place for all, so that the tiles of a map share GDAL's answer.
_ANYWHERE = (
    (SCALE, DOUBLE, 3, (2.0, 2.0, 0.0), True),
    (TIE_POINTS, DOUBLE, 6, (0, 0, 0, 1, 1, 0), True),
)

_LONGEST = 20_000  # bytes
_AREA_TOLERANCE = 0.01  # a map that distorts less, as UTM does, keeps its own round figures
_SAMPLES = 5  # along each side

_PROJECTIONS |= {15: "stere", 16: "sterea", 17: "eqc", 18: "cass", 22: "poly", 24: "sinu"}
# Each may be given for the natural origin, a false one or the centre.
_PARAMETERS = {
    "lat_1": [3078],
    "lat_2": [3079],
    "lon_0": [3080, 3084, 3088, 3095],
    "lat_0": [3081, 3085, 3089],
    "x_0": [3082, 3086, 3090],
    "y_0": [3083, 3087, 3091],
    "k_0": [3092, 3093],
}


class System(NamedTuple):
    name: str | None  # as GDAL reads it: an EPSG code, WKT or PROJ's notation
    unit: str  # of the coordinates, in ASCII; "" for degrees, and "mapunit" if it is unknown
    keeps_areas: bool  # whether an area on the map is about that on the ground
    is_certain: bool = False  # so that GDAL need not be asked


def code_name(code: int) -> str:
    return f"urn:ogc:def:crs:EPSG::{code}"


def unit_name(metres: float) -> str:
    alike = (name for name, its in _UNITS.items() if math.isclose(metres, its, rel_tol=1e-7))
    return next(alike, "mapunit")


def system_by_keys(keys: Keys) -> System:
    with suppress(TypeError, ValueError):  # a key holds text in place of a number, or the reverse
        return _system(keys)
    return System(None, "mapunit", keeps_areas=True)


def _system(keys: Keys) -> System:
    model = keys.get(MODEL, _PROJECTED if _SYSTEM_KEYS[_PROJECTED] in keys else _GEOGRAPHIC)
    code, texts = keys.get(_SYSTEM_KEYS.get(model, 3072), 0), " ".join(map(str, keys.values()))
    unit = unit_name(_METRES.get(keys.get(_UNIT_KEY, 9001 if code in _UTM_ZONES else 0), 0))
    is_overridden = model != _GEOGRAPHIC and bool(_OVERRIDING_KEYS & keys.keys())
    if code in _UTM_ZONES and not is_overridden:
        if unit == "m":
            return System(code_name(code), unit, keeps_areas=True, is_certain=True)
        zone = {2048: 4326, 3074: 16000 + code - 32600}  # the same projection, in another unit
        return System(_spelled_out(keys | zone, model), unit, keeps_areas=True)
    if SPELLED_OUT in texts and not 0 < code < OWN:
        wkt = next(one for one in keys.values() if SPELLED_OUT in str(one))
        return _in_wkt(wkt.partition(SPELLED_OUT)[2].partition("|")[0])
    name = code_name(code) if 0 < code < OWN else _spelled_out(keys, model)
    if model == _GEOGRAPHIC and (MODEL in keys or code):
        return System(name, "", keeps_areas=False)
    is_projected = bool(code or 3075 in keys)
    return System(name, unit, not is_projected or bool(_TRUE_AREAS.search(f"{name} {texts}")))


def _in_wkt(wkt: str) -> System:
    if re.match(r"\s*GEO[GD]", wkt, re.IGNORECASE):
        return System(wkt, "", keeps_areas=False)
    metres = re.findall(r'UNIT\["[^"]*",\s*([\d.]+)', wkt)[-1:] or ["0"]
    return System(wkt, unit_name(float(metres[0])), bool(_TRUE_AREAS.search(wkt)))


def _spelled_out(keys: Keys, model: int) -> str | None:
    """Return it in PROJ's notation, unless some part of it would be lost."""
    with suppress(KeyError):
        projection = "+proj=longlat" if model == _GEOGRAPHIC else _projection(keys)
        return f"{projection} {_earth(keys)}"
    return None


def _projection(keys: Keys) -> str:
    metres = keys.get(3077) or _METRES[keys.get(_UNIT_KEY, 9001)]
    hemisphere, zone = divmod(keys.get(3074, 0), 100)
    if hemisphere in (160, 161) and 1 <= zone <= 60:
        return f"+proj=utm +zone={zone}{' +south' * (hemisphere == 161)} +to_meter={metres}"
    name = _PROJECTIONS[keys[3075]]
    values = {one: keys[key] for one, its in _PARAMETERS.items() for key in its if key in keys}
    values |= {one: values.get(one, 0) * metres for one in ("x_0", "y_0")}
    if name == "lcc" and "lat_1" not in values:
        values["lat_1"] = values["lat_0"]
    elif name in ("merc", "eqc") and "lat_1" in values:
        values["lat_ts"] = values.pop("lat_1")
    elif name == "stere":
        values |= {"lat_ts": values["lat_0"], "lat_0": 90 if values["lat_0"] > 0 else -90}
    words = " ".join(f"+{one}={value}" for one, value in values.items())
    return f"+proj={name} {words} +to_meter={metres}"


def _earth(keys: Keys) -> str:
    if keys.get(2061) or keys.get(2054, 9102) != 9102:  # not degrees from Greenwich
        raise KeyError
    # A datum's code is 2000 above that of its longitudes and latitudes.
    if datum := _DATUMS.get(keys.get(2048, 0)) or _DATUMS.get(keys.get(2050, 0) - 2000):
        return datum
    if _SHIFT_KEY in keys or any(0 < keys.get(key, 0) < OWN for key in (2048, 2050)):
        raise KeyError  # the ellipsoid alone would put it up to some hundred metres off
    flattening = keys.get(2059)
    return f"+a={keys[2057]} " + (
        f"+rf={flattening}" if flattening else f"+b={keys.get(2058, keys[2057])}"
    )


def is_installed() -> bool:
    try:
        import rasterio  # noqa: F401
    except ImportError:
        return False
    return True


@lru_cache(maxsize=16)
def system_in(tags: Tags) -> System | None:
    """Return the system that GDAL finds in a GeoTIFF with these tags."""
    import tifffile
    from rasterio.crs import CRS

    with suppress(Exception):  # GDAL's errors have no public class
        tiff = io.BytesIO()
        tifffile.imwrite(tiff, np.zeros((1, 1), np.uint8), extratags=tags)
        with _opened(tiff.getvalue(), "GTiff") as image:
            crs, name = image.crs, image.crs.to_wkt()
            # A code is kept in the text even where other keys have overridden part of its system.
            code = name.removesuffix('"]]').rpartition(',AUTHORITY["EPSG","')[2]
            if code.isdecimal() and CRS.from_epsg(int(code)) == crs:
                name = code_name(int(code))
            if crs.is_geographic:
                return System(name, "", keeps_areas=False, is_certain=True)
            if crs.is_projected:
                return System(name, unit_name(crs.linear_units_factor[1]), False, True)
    return None


def ground_areas(system: str, matrix: Array, points: Array) -> Array | None:
    """Return the area on the Earth over that on the map, at (n, 2) points of an image."""
    import rasterio
    from rasterio.crs import CRS
    from rasterio.warp import transform

    with suppress(Exception), rasterio.Env():
        crs = CRS.from_user_input(system)
        metre = 1 / crs.linear_units_factor[1]
        places = points @ matrix[:, :2].T + matrix[:, 2]
        xs, ys = (places + metre * np.array([[[0, 0]], [[1, 0]], [[0, 1]]])).reshape(-1, 2).T
        in_space = np.transpose(transform(crs, _EARTH_CENTRED, xs, ys, np.zeros(len(xs))))
        if np.isfinite(in_space).all():
            here, east, north = in_space.reshape(3, -1, 3)
            return np.asarray(np.linalg.norm(np.cross(east - here, north - here), axis=1))
    return None


def as_geotiff(jpeg_2000: bytes) -> bytes | None:
    """Return a GeoTIFF of one pixel, which is placed as the image's first one is."""
    from rasterio.io import MemoryFile

    with suppress(Exception), _opened(jpeg_2000, "JP2OpenJPEG") as image, MemoryFile() as tiff:
        if not image.transform.is_identity:
            tiff.open("GTiff", 1, 1, 1, image.crs, image.transform, "uint8").close()
            return bytes(tiff.read())
    return None


@contextmanager
def _opened(content: bytes, driver: str) -> Iterator[Any]:
    import rasterio
    from rasterio.io import MemoryFile

    # Shapes have no heights, so a vertical system would only hide the horizontal one's code.
    with rasterio.Env(GTIFF_REPORT_COMPD_CS="NO"), MemoryFile(content) as file:
        with _filtering, warnings.catch_warnings(action="ignore"):  # that it has no place
            image = file.open(driver=driver)
        with image:
            yield image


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
    if own.is_certain or not keys or not is_installed():
        return own
    stated = (tag for tag in tags if tag[0] in (DIRECTORY, NUMBERS, TEXTS))
    return system_in((*_ANYWHERE, *stated)) or own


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


def placed(picture: ImageData, path: Path, shape: tuple[int, ...]) -> ImageData:
    """Give a map its georeferencing and its pixels' size. `shape` is the whole upright image's."""
    picture = _with_world_file(picture, path, shape)
    if not (tags := picture.georeferencing):
        return picture
    stated, placement = system_by_keys(keys_in(tags)), placement_of(tags)
    picture = replace(picture, placement=placement)
    system = stated if placement is None else system_of(tags)
    if not system.unit or (sides := pixel_sides(tags)) is None:  # degrees make no area
        return replace(picture, pixel_size=None)
    size: PixelSize | None = PixelSize(*sides, stated.unit or system.unit)
    steps, ratios = (np.arange(_SAMPLES) + 0.5) / _SAMPLES, None
    points = np.dstack(np.meshgrid(steps * shape[1], steps * shape[0])).reshape(-1, 2)
    if placement and system.name and system.is_certain and not system.keeps_areas:
        ratios = ground_areas(system.name, placement.matrix, points)
    if ratios is not None and np.abs(ratios - 1).max() > _AREA_TOLERANCE:
        size = _on_the_ground(PixelSize(*sides, system.unit), points - 0.5, ratios)
    elif ratios is None and not (stated.keeps_areas or stated.unit == "mapunit"):
        size = None
    if size is None and is_installed():
        picture = noting(picture, "lies on a map from which areas on the ground cannot be told.")
    elif size is None:
        picture = noting(
            picture,
            "has a coordinate system that is passed on unchecked, and so gets no areas on the "
            f"ground. {HOW_TO_INSTALL}",
        )
    return replace(picture, pixel_size=size)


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


def _with_world_file(picture: ImageData, path: Path, shape: tuple[int, ...]) -> ImageData:
    """An image's own georeferencing comes first."""
    codes = {tag[0] for tag in picture.georeferencing}
    if codes & {TIE_POINTS, MATRIX} or not (suffix := path.suffix.lower()):
        return picture
    if (world := _beside(path, f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w", ".wld")) is None:
        return picture
    try:
        numbers = [float(word.replace(",", ".")) for word in _text_of(world).split()]
        matrix = np.reshape(numbers, (3, 2)).T
    except ValueError:
        return noting(picture, f"is not placed by {world.name}, which should hold six numbers.")
    if keys_in(picture.georeferencing).get(RASTER_TYPE) != POINTS:
        matrix[:, 2] -= matrix[:, :2].sum(axis=1) / 2  # it gives the first pixel's centre
    tags = _place_tags(matrix @ _to_stored(picture.orientation, shape))
    if DIRECTORY not in codes and (system := _beside(path, ".prj")):
        tags += _system_tags(_text_of(system).strip())
    others = (tag for tag in picture.georeferencing if tag[0] != SCALE)
    return replace(picture, georeferencing=(*tags, *others))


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
    return ((MATRIX, DOUBLE, 16, tuple(whole.ravel().tolist()), True),)


def _system_tags(wkt: str) -> Tags:
    text = f"{SPELLED_OUT}{wkt}|".encode("ascii", "replace")
    keys = [
        (1, 1, 0, 3),
        (MODEL, 0, 1, OWN),
        (RASTER_TYPE, 0, 1, AREAS),
        (CITATION, TEXTS, len(text), 0),
    ]
    directory = tuple(number for key in keys for number in key)
    return (
        (DIRECTORY, SHORT, len(directory), directory, True),
        (TEXTS, ASCII, 0, text, True),
    )
