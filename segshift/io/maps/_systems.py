"""Naming a GeoTIFF's coordinate system in words that GDAL, and so QGIS, understands."""

from contextlib import suppress
from typing import Any

Keys = dict[int, Any]  # by their numbers in the GeoTIFF standard

MODEL, CITATION, OWN = 1024, 3073, 32767
SPELLED_OUT = "ESRI PE String = "  # before WKT in a citation
_PROJECTED, _GEOGRAPHIC = 1, 2
_SYSTEM_KEYS = {_PROJECTED: 3072, _GEOGRAPHIC: 2048}
_DATUMS = {4326: "+datum=WGS84", 4269: "+datum=NAD83", 4267: "+datum=NAD27"}
_METRES = {9001: 1, 9002: 0.3048, 9003: 1200 / 3937}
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


def system_name(keys: Keys) -> str | None:
    """An EPSG code if it has one, and else WKT or PROJ's notation. None if it cannot be told."""
    model = keys.get(MODEL, _PROJECTED if _SYSTEM_KEYS[_PROJECTED] in keys else _GEOGRAPHIC)
    if 0 < (code := keys.get(_SYSTEM_KEYS.get(model, 3072), 0)) < OWN:
        return f"urn:ogc:def:crs:EPSG::{code}"
    for text in keys.values():
        if isinstance(text, str) and SPELLED_OUT in text:
            return text.partition(SPELLED_OUT)[2].partition("|")[0]
    with suppress(KeyError):
        projection = "+proj=longlat" if model == _GEOGRAPHIC else _projection(keys)
        return f"{projection} {_earth(keys)}"
    return None


def _projection(keys: Keys) -> str:
    metres = keys.get(3077) or _METRES[keys.get(3076, 9001)]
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
    if datum := _DATUMS.get(keys.get(2048, 0)):
        return datum
    flattening = keys.get(2059)
    return f"+a={keys[2057]} " + (
        f"+rf={flattening}" if flattening else f"+b={keys.get(2058, keys[2057])}"
    )
