"""Find where an image lies on a map, and how large its pixels are on the ground.

Georeferencing travels as the tags of a GeoTIFF. GDAL, through rasterio, is asked only about what
the tags leave unclear; the extra `geo` installs it. It sees only copies in memory, so it opens no
other file, and each function that asks it returns None where it fails.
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

from segshift._errors import naming_extra
from segshift._types import Array
from segshift.io._decoding import TRANSPOSED, upright, with_notes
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

_PIXEL_SCALE, _TIE_POINTS, _TRANSFORM, _RPC = 33550, 33922, 34264, 50844
_KEY_DIRECTORY, _DOUBLE_PARAMS, _ASCII_PARAMS = 34735, 34736, 34737
_ASCII, _SHORT, _DOUBLE = 2, 3, 12  # TIFF's types
# One position for all, so that the tiles of a map share GDAL's answer.
_ANYWHERE = (
    (_PIXEL_SCALE, _DOUBLE, 3, (2.0, 2.0, 0.0), True),
    (_TIE_POINTS, _DOUBLE, 6, (0, 0, 0, 1, 1, 0), True),
)

_Keys = dict[int, Any]  # GeoKeys, by their numbers in the GeoTIFF standard
_MODEL_KEY, _RASTER_TYPE_KEY, _CITATION_KEY, _USER_DEFINED = 1024, 1025, 3073, 32767
_PIXEL_IS_AREA, _PIXEL_IS_POINT = 1, 2  # whether whole coordinates are corners or centres
_WKT_PREFIX = "ESRI PE String = "  # before WKT in a citation
_PROJECTED, _GEOGRAPHIC = 1, 2
_CRS_KEYS = {_PROJECTED: 3072, _GEOGRAPHIC: 2048}
_DATUMS = {4326: "+datum=WGS84", 4269: "+datum=NAD83", 4267: "+datum=NAD27"}
_UNITS = {"m": 1, "ft": 0.3048, "ftus": 1200 / 3937}
_METRES = {9001: _UNITS["m"], 9002: _UNITS["ft"], 9003: _UNITS["ftus"]}
_UNIT_KEY, _DATUM_SHIFT_KEY = 3076, 2062
_UTM_ZONES = {*range(32601, 32661), *range(32701, 32761)}  # of WGS 84, in metres
_OVERRIDING_KEYS = {2048, 2050, 2056, 2057, 3074, 3075}  # they outweigh a projection's code
_TRUE_AREAS = re.compile(r"UTM|tmerc|transverse.mercator|equal.area|albers|=(aea|laea|sinu)", re.I)
_PROJECTIONS = {1: "tmerc", 7: "merc", 8: "lcc", 9: "lcc", 10: "laea", 11: "aea", 12: "aeqd"}
_PROJECTIONS |= {15: "stere", 16: "sterea", 17: "eqc", 18: "cass", 22: "poly", 24: "sinu"}
# Each may be given for the natural origin, a false one or the centre.
_PROJECTION_PARAMETERS = {
    "lat_1": [3078],
    "lat_2": [3079],
    "lon_0": [3080, 3084, 3088, 3095],
    "lat_0": [3081, 3085, 3089],
    "x_0": [3082, 3086, 3090],
    "y_0": [3083, 3087, 3091],
    "k_0": [3092, 3093],
}

HOW_TO_INSTALL = f"Install {naming_extra('geo')}"
_EARTH_CENTRED = "EPSG:4978"
_filtering = Lock()

_MOST_SIDECAR_BYTES = 20_000
_AREA_TOLERANCE = 0.01  # a map that distorts less, as UTM does, keeps its own round figures
_AREA_SAMPLES = 5  # along each side


class _Crs(NamedTuple):
    """A coordinate reference system (CRS) says what a map's coordinates mean."""

    name: str | None  # as GDAL reads it: an EPSG code, WKT or PROJ's notation
    unit: str  # of the coordinates, in ASCII; "" for degrees, and "mapunit" if it is unknown
    keeps_areas: bool  # whether an area on the map is about that on the ground
    is_certain: bool = False  # so that GDAL need not be asked


def georeferenced(image: ImageData, path: Path, shape: tuple[int, ...]) -> ImageData:
    """Return a map with its georeferencing and pixel size. `shape` is the whole upright image's."""
    image = _with_world_file(image, path, shape)
    if not (tags := image.georeferencing):
        return image
    stated, placement = _crs_by_keys(geo_keys(tags)), _placement_of(tags)
    image = replace(image, placement=placement)
    system = stated if placement is None else _crs_of(tags)
    if not system.unit or (sides := _pixel_sides(tags)) is None:  # degrees make no area
        return replace(image, pixel_size=None)
    size: PixelSize | None = PixelSize(*sides, stated.unit or system.unit)
    steps, ratios = (np.arange(_AREA_SAMPLES) + 0.5) / _AREA_SAMPLES, None
    points = np.dstack(np.meshgrid(steps * shape[1], steps * shape[0])).reshape(-1, 2)
    if placement and system.name and system.is_certain and not system.keeps_areas:
        ratios = _ground_areas(system.name, placement.matrix, points)
    if ratios is not None and np.abs(ratios - 1).max() > _AREA_TOLERANCE:
        size = _on_the_ground(PixelSize(*sides, system.unit), points - 0.5, ratios)
    elif ratios is None and not (stated.keeps_areas or stated.unit == "mapunit"):
        size = None
    if size is None and is_installed():
        image = with_notes(image, "lies on a map from which areas on the ground cannot be told.")
    elif size is None:
        image = with_notes(
            image,
            "has a coordinate system that is passed on unchecked, and so gets no areas on the "
            f"ground. {HOW_TO_INSTALL}",
        )
    return replace(image, pixel_size=size)


def _on_the_ground(size: PixelSize, points: Array, ratios: Array) -> PixelSize | None:
    """Return the size corrected by area ratios at some pixels; None if no quadratic fits them."""
    terms = quadratic_terms(*points.T)
    norms = np.abs(terms).max(axis=0) + 1
    fit = np.linalg.lstsq(terms / norms, ratios)[0] / norms
    if np.abs(terms @ fit / ratios - 1).max() > _AREA_TOLERANCE:
        return None
    middle = float(np.sqrt(ratios[len(ratios) // 2]))
    uneven = UnevenPixelSize(size.width * middle, size.height * middle, size.unit)
    uneven.area_terms = fit * (size.width * size.height)
    return uneven


def _with_world_file(image: ImageData, path: Path, shape: tuple[int, ...]) -> ImageData:
    """Return the image georeferenced by a world file beside it, unless its own tags place it."""
    codes = {tag[0] for tag in image.georeferencing}
    if codes & {_TIE_POINTS, _TRANSFORM} or not (suffix := path.suffix.lower()):
        return image
    if (world := _sidecar(path, f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w", ".wld")) is None:
        return image
    try:
        numbers = [float(word.replace(",", ".")) for word in _text_of(world).split()]
        matrix = np.reshape(numbers, (3, 2)).T
    except ValueError:
        return with_notes(image, f"is not placed by {world.name}, which should hold six numbers.")
    if geo_keys(image.georeferencing).get(_RASTER_TYPE_KEY) != _PIXEL_IS_POINT:
        matrix[:, 2] -= matrix[:, :2].sum(axis=1) / 2  # it gives the first pixel's centre
    tags = _transform_tags(matrix @ _to_stored(image.orientation, shape))
    if _KEY_DIRECTORY not in codes and (system := _sidecar(path, ".prj")):
        tags += _crs_tags(_text_of(system).strip())
    others = (tag for tag in image.georeferencing if tag[0] != _PIXEL_SCALE)
    return replace(image, georeferencing=(*tags, *others))


def _sidecar(path: Path, *suffixes: str) -> Path | None:
    names = (path.with_suffix(case) for one in suffixes for case in (one, one.upper()))
    return next(filter(Path.is_file, names), None)


def _text_of(path: Path) -> str:
    with path.open("rb") as file:
        return decode(file.read(_MOST_SIDECAR_BYTES))[0]


def _to_stored(orientation: object, shape: tuple[int, ...]) -> Array:
    """Return the 3x3 matrix from upright coordinates to those of the pixels as they are stored."""
    height, width = shape[1::-1] if orientation in TRANSPOSED else shape[:2]
    corners = np.array([[[0, 0, 1], [width, 0, 1]], [[0, height, 1], [width, height, 1]]])
    (origin, right), (below, _) = upright(corners, orientation)
    return np.column_stack([(right - origin) / shape[1], (below - origin) / shape[0], origin])


def _transform_tags(matrix: Array) -> Tags:
    whole = np.diag([0.0, 0, 0, 1])
    whole[:2, [0, 1, 3]] = matrix
    return ((_TRANSFORM, _DOUBLE, 16, tuple(whole.ravel().tolist()), True),)


def _crs_tags(wkt: str) -> Tags:
    text = f"{_WKT_PREFIX}{wkt}|".encode("ascii", "replace")
    keys = [
        (1, 1, 0, 3),
        (_MODEL_KEY, 0, 1, _USER_DEFINED),
        (_RASTER_TYPE_KEY, 0, 1, _PIXEL_IS_AREA),
        (_CITATION_KEY, _ASCII_PARAMS, len(text), 0),
    ]
    directory = tuple(number for key in keys for number in key)
    return (
        (_KEY_DIRECTORY, _SHORT, len(directory), directory, True),
        (_ASCII_PARAMS, _ASCII, 0, text, True),
    )


def georeferencing_of(page: "TiffPage") -> Tags:
    codes = (
        _PIXEL_SCALE,
        _TIE_POINTS,
        _TRANSFORM,
        _KEY_DIRECTORY,
        _DOUBLE_PARAMS,
        _ASCII_PARAMS,
        _RPC,
    )
    tags = (page.tags[code] for code in codes if code in page.tags)
    # Text is copied as bytes, whatever its encoding; numbers as values, whatever their byte order.
    return tuple(
        tag.astuple()
        if tag.dtype == _ASCII
        else (tag.code, tag.dtype, tag.count, tuple(np.ravel(tag.value).tolist()), True)
        for tag in tags
    )


def georeferencing_in(geotiff: bytes) -> Tags:
    import tifffile

    with tifffile.TiffFile(io.BytesIO(geotiff)) as tiff:
        return georeferencing_of(tiff.pages.first)


def _placement_of(tags: Tags) -> Placement | None:
    """Return the affine placement; None if there is none, as with only control points or RPCs."""
    values = _by_code(tags)
    with suppress(ValueError, TypeError, LookupError), np.errstate(all="ignore"):
        if _TIE_POINTS in values and all(values.get(_PIXEL_SCALE, [0])[:2]):
            (column, row, _, x, y, *_), (width, height, *_) = (
                values[_TIE_POINTS],
                values[_PIXEL_SCALE],
            )
            height = abs(height)  # as in GDAL: whoever wrote a minus still meant north to be up
            matrix = np.array([[width, 0, x - column * width], [0, -height, y + row * height]])
        else:
            matrix = np.reshape(values[_TRANSFORM], (4, 4))[:2, [0, 1, 3]]
        matrix = matrix.astype(float)
        if geo_keys(tags).get(_RASTER_TYPE_KEY) == _PIXEL_IS_POINT:
            matrix[:, 2] -= matrix[:, :2].sum(axis=1) / 2
        if np.isfinite(matrix).all() and 0 < abs(np.linalg.det(matrix[:, :2])) < np.inf:
            return Placement(matrix, _crs_of(tags).name)
    return None


def _pixel_sides(tags: Tags) -> tuple[float, float] | None:
    """Return a pixel's width and height in the map's unit. Their product is its area."""
    values = _by_code(tags)
    with suppress(ValueError, TypeError, LookupError, ArithmeticError):
        if all(values.get(_PIXEL_SCALE, [0])[:2]):
            width, height = map(abs, values[_PIXEL_SCALE][:2])
        else:
            a, b, _, _, c, d, *_ = values[_TRANSFORM]
            width, height = math.hypot(a, c), abs(a * d - b * c) / math.hypot(a, c)
        if 0 < width * height < math.inf:
            return float(width), float(height)
    return None


def _crs_of(tags: Tags) -> _Crs:
    """Return the CRS by the keys, or by GDAL if it is installed and they leave anything open."""
    own = _crs_by_keys(keys := geo_keys(tags))
    if own.is_certain or not keys or not is_installed():
        return own
    stated = (tag for tag in tags if tag[0] in (_KEY_DIRECTORY, _DOUBLE_PARAMS, _ASCII_PARAMS))
    return _crs_by_gdal((*_ANYWHERE, *stated)) or own


def geo_keys(tags: Tags) -> _Keys:
    """Return the GeoKeys that can be read from a GeoTIFF's tags."""
    values = _by_code(tags)
    keys, directory = {}, values.get(_KEY_DIRECTORY, ())
    for start in range(4, len(directory) - 3, 4):
        key, location, count, value = directory[start : start + 4]
        with suppress(TypeError, LookupError, AttributeError):
            if location == _ASCII_PARAMS:
                text = values[_ASCII_PARAMS][value : value + count]
                keys[key] = text.decode(errors="replace").rstrip("|")
            else:
                keys[key] = values[location][value] if location else value
    return keys


def _by_code(tags: Tags) -> dict[int, Any]:
    return {code: value for code, _, _, value, _ in tags}


def _epsg_name(code: int) -> str:
    return f"urn:ogc:def:crs:EPSG::{code}"


def _unit_name(metres: float) -> str:
    alike = (name for name, its in _UNITS.items() if math.isclose(metres, its, rel_tol=1e-7))
    return next(alike, "mapunit")


def _crs_by_keys(keys: _Keys) -> _Crs:
    with suppress(TypeError, ValueError):  # a key holds text in place of a number, or the reverse
        return _parsed_crs(keys)
    return _Crs(None, "mapunit", keeps_areas=True)


def _parsed_crs(keys: _Keys) -> _Crs:
    model = keys.get(_MODEL_KEY, _PROJECTED if _CRS_KEYS[_PROJECTED] in keys else _GEOGRAPHIC)
    code, texts = keys.get(_CRS_KEYS.get(model, 3072), 0), " ".join(map(str, keys.values()))
    unit = _unit_name(_METRES.get(keys.get(_UNIT_KEY, 9001 if code in _UTM_ZONES else 0), 0))
    is_overridden = model != _GEOGRAPHIC and bool(_OVERRIDING_KEYS & keys.keys())
    if code in _UTM_ZONES and not is_overridden:
        if unit == "m":
            return _Crs(_epsg_name(code), unit, keeps_areas=True, is_certain=True)
        zone = {2048: 4326, 3074: 16000 + code - 32600}  # the same projection, in another unit
        return _Crs(_proj_string(keys | zone, model), unit, keeps_areas=True)
    if _WKT_PREFIX in texts and not 0 < code < _USER_DEFINED:
        wkt = next(one for one in keys.values() if _WKT_PREFIX in str(one))
        return _crs_in_wkt(wkt.partition(_WKT_PREFIX)[2].partition("|")[0])
    name = _epsg_name(code) if 0 < code < _USER_DEFINED else _proj_string(keys, model)
    if model == _GEOGRAPHIC and (_MODEL_KEY in keys or code):
        return _Crs(name, "", keeps_areas=False)
    is_projected = bool(code or 3075 in keys)
    return _Crs(name, unit, not is_projected or bool(_TRUE_AREAS.search(f"{name} {texts}")))


def _crs_in_wkt(wkt: str) -> _Crs:
    if re.match(r"\s*GEO[GD]", wkt, re.IGNORECASE):
        return _Crs(wkt, "", keeps_areas=False)
    metres = re.findall(r'UNIT\["[^"]*",\s*([\d.]+)', wkt)[-1:] or ["0"]
    return _Crs(wkt, _unit_name(float(metres[0])), bool(_TRUE_AREAS.search(wkt)))


def _proj_string(keys: _Keys, model: int) -> str | None:
    """Return the CRS in PROJ's notation, or None if some part of it would be lost."""
    with suppress(KeyError):
        projection = "+proj=longlat" if model == _GEOGRAPHIC else _projection(keys)
        return f"{projection} {_datum(keys)}"
    return None


def _projection(keys: _Keys) -> str:
    metres = keys.get(3077) or _METRES[keys.get(_UNIT_KEY, 9001)]
    hemisphere, zone = divmod(keys.get(3074, 0), 100)
    if hemisphere in (160, 161) and 1 <= zone <= 60:
        return f"+proj=utm +zone={zone}{' +south' * (hemisphere == 161)} +to_meter={metres}"
    name = _PROJECTIONS[keys[3075]]
    values = {
        one: keys[key] for one, its in _PROJECTION_PARAMETERS.items() for key in its if key in keys
    }
    values |= {one: values.get(one, 0) * metres for one in ("x_0", "y_0")}
    if name == "lcc" and "lat_1" not in values:
        values["lat_1"] = values["lat_0"]
    elif name in ("merc", "eqc") and "lat_1" in values:
        values["lat_ts"] = values.pop("lat_1")
    elif name == "stere":
        values |= {"lat_ts": values["lat_0"], "lat_0": 90 if values["lat_0"] > 0 else -90}
    words = " ".join(f"+{one}={value}" for one, value in values.items())
    return f"+proj={name} {words} +to_meter={metres}"


def _datum(keys: _Keys) -> str:
    if keys.get(2061) or keys.get(2054, 9102) != 9102:  # not degrees from Greenwich
        raise KeyError
    # A datum's code is 2000 above that of its longitudes and latitudes.
    if datum := _DATUMS.get(keys.get(2048, 0)) or _DATUMS.get(keys.get(2050, 0) - 2000):
        return datum
    if _DATUM_SHIFT_KEY in keys or any(
        0 < keys.get(key, 0) < _USER_DEFINED for key in (2048, 2050)
    ):
        raise KeyError  # the ellipsoid alone would put it up to some hundred metres off
    flattening = keys.get(2059)
    return f"+a={keys[2057]} " + (
        f"+rf={flattening}" if flattening else f"+b={keys.get(2058, keys[2057])}"
    )


def is_installed() -> bool:
    """Tell whether rasterio, and so GDAL, can be imported."""
    try:
        import rasterio  # noqa: F401
    except ImportError:
        return False
    return True


@lru_cache(maxsize=16)
def _crs_by_gdal(tags: Tags) -> _Crs | None:
    """Return the CRS that GDAL finds in a GeoTIFF with these tags."""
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
                name = _epsg_name(int(code))
            if crs.is_geographic:
                return _Crs(name, "", keeps_areas=False, is_certain=True)
            if crs.is_projected:
                return _Crs(name, _unit_name(crs.linear_units_factor[1]), False, True)
    return None


def _ground_areas(system: str, matrix: Array, points: Array) -> Array | None:
    """Return the area on the Earth over that on the map, at (n, 2) points of an image."""
    import rasterio
    from rasterio.crs import CRS
    from rasterio.warp import transform

    with suppress(Exception), rasterio.Env():
        crs = CRS.from_user_input(system)
        metre = 1 / crs.linear_units_factor[1]
        positions = points @ matrix[:, :2].T + matrix[:, 2]
        xs, ys = (positions + metre * np.array([[[0, 0]], [[1, 0]], [[0, 1]]])).reshape(-1, 2).T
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
        with _filtering, warnings.catch_warnings(action="ignore"):  # of no georeferencing
            image = file.open(driver=driver)
        with image:
            yield image
