"""What a GeoTIFF's keys say of its coordinate system, as far as that is clear without GDAL."""

import math
import re
from contextlib import suppress
from typing import Any, NamedTuple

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
