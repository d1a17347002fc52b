"""Read OME-Zarr 0.4 and 0.5 a window at a time, and write label maps as 0.4."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from segshift._errors import InputError
from segshift._types import Array
from segshift.io._decoding import NUMBERING
from segshift.io._files import replacing_folder
from segshift.io._image_writer import Stack
from segshift.io._scenes import Scene
from segshift.io._units import METRES, converted, in_seconds, unit_symbol
from segshift.pixels._windows import Window

_MARK = "segshift"  # the key of our own attributes
_UNIT_NAMES = {"um": "micrometer", "nm": "nanometer", "pm": "picometer", "mm": "millimeter"}
_UNIT_NAMES |= {
    "cm": "centimeter",
    "m": "meter",
    "km": "kilometer",
    "in": "inch",
    "angstrom": "angstrom",
}
_CHUNK_SIDE = 1024
_DEEPEST = 3  # groups: a plate, its wells and their fields

Place = tuple[int, Window]  # a page from 0, and a window in it


def zarr_scenes(zarr: Any, path: Path, _: ExitStack) -> Iterator[Scene]:
    return _scenes_in(zarr.open_group(zarr.storage.LocalStore(path, read_only=True), mode="r"), 0)


def _scenes_in(group: Any, level: int) -> Iterator[Scene]:
    """Yield an image, or those of a plate, of a well, or of bioformats2raw's numbered series."""
    about = dict(group.attrs.get("ome", group.attrs))
    if "multiscales" in about:
        yield _scene(group, about)
        return
    listed = about.get("plate", {}).get("wells") or about.get("well", {}).get("images") or []
    names = [one["path"] for one in listed] or sorted(
        filter(str.isdecimal, group.group_keys()), key=int
    )
    if not names or level == _DEEPEST:
        raise InputError("It is Zarr, but has no OME image: no group names any multiscales.")
    for name in names:
        yield from _scenes_in(group[name], level + 1)


def _scene(group: Any, about: Mapping[str, Any]) -> Scene:
    pyramid = about["multiscales"][0]
    finest = pyramid["datasets"][0]
    array = group[finest["path"]]
    axes: list[Any] = [
        {"name": one} if isinstance(one, str) else one for one in pyramid.get("axes", "tczyx")
    ]
    by_type = {"time": "t", "channel": "c"}
    order = [by_type.get(one.get("type"), str(one["name"]).lower()) for one in axes]
    if (
        len(order) != array.ndim
        or len({*order} & {*"tczyx"}) != len(order)
        or not {*"yx"} <= {*order}
    ):
        raise InputError(f"Its axes {', '.join(order)} are not among t, c, z, y and x.")
    factors = np.ones(len(order))
    for step in [
        *finest.get("coordinateTransformations", []),
        *pyramid.get("coordinateTransformations", []),
    ]:
        factors *= step.get("scale", 1)
    sizes, chunks = (dict(zip(order, one, strict=True)) for one in (array.shape, array.chunks))
    scales = dict(zip(order, factors.tolist(), strict=True))
    units = {name: unit_symbol(one.get("unit", "")) for name, one in zip(order, axes, strict=True)}
    unit, sides, seconds = units["x"] * (units["x"] in METRES), dict[str, float](), None
    for axis in "xyz":
        with suppress(KeyError):
            sides[axis] = converted(scales[axis], units[axis], unit)
    with suppress(KeyError):
        seconds = [in_seconds(scales["t"], units["t"]) * one for one in range(sizes["t"])]
    names = [str(one.get("label") or "") for one in about.get("omero", {}).get("channels", [])]
    return Scene(
        (sizes["y"], sizes["x"], sizes.get("c", 1)),
        partial(_read, array, order),
        sizes.get("t", 1),
        sizes.get("z", 1),
        [sides.get(axis) if unit else None for axis in "xyz"],
        unit,
        seconds,
        names if len(names) == sizes.get("c", 1) else (),
        (chunks["y"], chunks["x"]),
        group.attrs.get(_MARK) == NUMBERING,
    )


def _read(array: Any, order: list[str], t: int, z: int, window: Window) -> Array:
    wanted = {"t": t, "z": z, "y": window.rows, "x": window.columns, "c": slice(None)}
    left = [one for one in order if one in "yxc"]
    values = array[tuple(wanted[one] for one in order)]
    return np.atleast_3d(values.transpose([left.index(one) for one in "yxc" if one in left]))


def is_our_zarr(path: Path) -> bool:
    with suppress(OSError):
        return f'"{_MARK}":'.encode() in (path / ".zattrs").read_bytes()
    return False


def write_zarr(
    zarr: Any,
    path: Path,
    parts: Iterable[tuple[Place, Array]],
    stack: Stack,
    dtype: type[np.generic],
) -> None:
    """Write a label image at one resolution, from windows of its pages."""
    (pages, height, width), size, axes = stack
    is_regular = axes.scenes == 1 and pages % axes.depth == 0
    outer = ((axes.names if is_regular else axes.names[:1]) or "Z" * (pages > 1)).lower()
    counts = (pages // axes.depth, axes.depth) if outer == "tz" else (pages,) * len(outer)
    unit = _UNIT_NAMES.get(size.unit) if size else None
    interval = None
    with suppress(KeyError):
        interval = in_seconds(axes.timing["finterval"], axes.timing.get("tunit", "s"))
    steps = {"t": interval, "z": axes.step, "y": size and size.height, "x": size and size.width}
    units = {name: steps[name] and ("second" if name == "t" else unit) for name in outer + "yx"}
    pyramid = {
        "version": "0.4",
        "name": path.name.partition(".")[0],
        "axes": [
            {"name": name, "type": "time" if name == "t" else "space"}
            | ({"unit": one} if one else {})
            for name, one in units.items()
        ],
        "datasets": [
            {
                "path": "0",
                "coordinateTransformations": [
                    {"type": "scale", "scale": [steps[one] or 1.0 for one in units]}
                ],
            }
        ],
    }
    about = {"multiscales": [pyramid], "image-label": {"version": "0.4"}}
    about[_MARK] = NUMBERING if axes.is_numbered_by_page else {}
    with replacing_folder(path) as temporary:
        group = zarr.open_group(temporary, mode="w", zarr_format=2, attributes=about)
        array = group.create_array(
            "0",
            shape=(*counts, height, width),
            chunks=(*[1] * len(counts), min(height, _CHUNK_SIDE), min(width, _CHUNK_SIDE)),
            dtype=dtype,
            fill_value=0,
            chunk_key_encoding={"name": "v2", "separator": "/"},
        )
        for (page, window), values in parts:
            array[*(map(int, np.unravel_index(page, counts)) if counts else ()), *window] = values
