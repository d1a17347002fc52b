"""Read a TIFF's scales of length, time and intensity, from OME, ImageJ or its own tags.

A scale that cannot be made out counts as none: the pixels are sound all the same.
"""

import math
import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from tifffile import RESUNIT

from segshift._types import Array
from segshift.io._decoding import NUMBERING, Axes
from segshift.io._tiff_pages import Page, Tiff, named
from segshift.io._units import METRES, converted, in_seconds, unit_symbol
from segshift.pixels._image import PixelSize

_PARSE_ERRORS = ValueError, TypeError, LookupError, ArithmeticError
_NO_UNITS = "", "pixel", "px", "referenceframe"
_DEFAULT_DPI = 1, 72, 96  # what programs write that do not know
_STRAIGHT_LINE = 0  # among ImageJ's calibration functions
SIGNED_CALIBRATION = -32768.0, 1.0  # the line by which ImageJ keeps signed values in unsigned ones


def stated_pixel_size(tiff: Tiff, page: Page) -> PixelSize | None:
    """Return a microscope's or scanner's pixel size. A map's follows from its georeferencing."""
    with suppress(*_PARSE_ERRORS):
        width, height, unit = _by_ome(tiff, page) if page.ome is not None else _by_tags(tiff, page)
        if min(width, height) > 0 and 0 < width * height < math.inf and unit not in _NO_UNITS:
            return PixelSize(float(width), float(height), unit)
    return None


def _by_ome(tiff: Tiff, page: Page) -> tuple[float, float, str]:
    """Return a pixel's width, height and unit: the first scene's unit, so all can share a table."""
    assert page.ome is not None
    own, first = page.ome.attrib, tiff.pages[0].ome
    unit = unit_symbol(own.get("PhysicalSizeXUnit", "um"))
    if first is not None and unit in METRES:
        shared = unit_symbol(first.get("PhysicalSizeXUnit", "um"))
        unit = shared if shared in METRES else unit
    width = _ome_length(own, "X", unit)
    return width, _ome_length(own, "Y", unit) if "PhysicalSizeY" in own else width, unit


def _ome_length(pixels: Mapping[str, str], axis: str, unit: str) -> float:
    name = f"PhysicalSize{axis}"
    return converted(float(pixels[name]), pixels.get(f"{name}Unit", "um"), unit)


def _by_tags(tiff: Tiff, page: Page) -> tuple[float, float, str]:
    tags, metadata = page.planes[0].tags, tiff.description
    if tags.is_svs:
        side = float(re.findall(r"\|\s*MPP = ([\d.]+)", tags.description)[0])
        return side, side, "um"
    if "unit" in metadata:
        first, unit = tiff.file.pages.first, unit_symbol(metadata["unit"])
        across, down = first.resolution
        # ImageJ converts in this one case, and otherwise ignores the tag's own unit.
        per = 1e4 if (metadata["unit"], first.resolutionunit) == ("um", RESUNIT.CENTIMETER) else 1
        return per / across, converted(per / down, metadata.get("yunit", unit), unit), unit
    (across, down), kind = tags.resolution, RESUNIT(tags.resolutionunit)
    dpi = across * (2.54 if kind == RESUNIT.CENTIMETER else 1)
    is_real = kind != RESUNIT.NONE and across != 1 and round(dpi) not in _DEFAULT_DPI
    return 1 / across, 1 / down, unit_symbol(kind.name) if is_real else ""


def stated_axes(tiff: Tiff) -> Axes:
    pages, metadata = tiff.pages, tiff.description
    times, depths = {page.time for page in pages}, {page.depth for page in pages}
    names = "T" * (len(times) > 1) + "Z" * (len(depths) > 1)
    timing = {key: metadata[key] for key in metadata if key in ("finterval", "tunit", "fps")}
    if pages[0].ome is not None and len(times) > 1 and (stated := stated_times(tiff, len(times))):
        timing = {"finterval": stated[-1] / (len(stated) - 1)}
    is_by_page = all(metadata.get(key) == value for key, value in NUMBERING.items())
    size = stated_pixel_size(tiff, pages[0])
    about = _z_step(tiff), timing, is_by_page, size.unit if size else ""
    return Axes(len(pages), names, len(depths), tiff.scenes, *about)


def stated_band_names(tiff: Tiff, page: Page) -> tuple[str, ...]:
    """Return the channels' names in OME, or ImageJ's labels of their planes."""
    count = len(page.planes)
    if page.planes[0].tags.samplesperpixel > 1:
        return ()
    if page.ome is not None:
        names = [one.get("Name", "") for one in named(page.ome, "Channel")]
    else:
        # A label may go on for lines, and differs from page to page unless it names a channel.
        labels = tiff.description.get("Labels") if tiff.file.is_imagej and count > 1 else None
        names = [str(one).partition("\n")[0] for one in labels] if isinstance(labels, list) else []
        names = names[:count] if names == names[:count] * (len(names) // count) else []
    return tuple(names) if len(names) == count and any(names) else ()


def _z_step(tiff: Tiff) -> float | None:
    """Return the distance from one slice to the next, in the unit of the pixels' size."""
    with suppress(*_PARSE_ERRORS):
        if (pixels := tiff.pages[0].ome) is not None:
            step = _ome_length(
                pixels.attrib, "Z", unit_symbol(pixels.get("PhysicalSizeXUnit", "um"))
            )
        else:
            metadata = tiff.description
            unit = unit_symbol(metadata.get("unit", ""))
            # ImageJ leaves a step of 1 out.
            step = abs(float(metadata.get("spacing", 1 if unit and "slices" in metadata else 0)))
            step = converted(step, metadata.get("zunit", unit), unit)
        if 0 < step < math.inf:
            return step
    return None


def stated_times(tiff: Tiff, count: int) -> list[float] | None:
    """Return the seconds since the start for the first scene's `count` time points, if stated."""
    with suppress(*_PARSE_ERRORS):
        times = (_imagej_times if tiff.pages[0].ome is None else _ome_times)(tiff, count)
        if np.isfinite(times).all() and (np.diff(times) > 0).all():
            return [time - times[0] for time in times]
    return None


def _imagej_times(tiff: Tiff, count: int) -> list[float]:
    metadata = tiff.description
    interval = (
        in_seconds(metadata.get("finterval", 0), metadata.get("tunit", "s")) or 1 / metadata["fps"]
    )
    return [interval * point for point in range(count)]


def _ome_times(tiff: Tiff, count: int) -> list[float]:
    """Return the time points in seconds, by the planes' own times or else by the increment."""
    first = tiff.pages[0]
    assert first.ome is not None
    time_points = sorted({page.time or 0 for page in tiff.pages if page.scene == first.scene})
    time_points = time_points if len(time_points) == count else list(range(count))
    own = {
        int(plane.attrib["TheT"]): in_seconds(plane.get("DeltaT"), plane.get("DeltaTUnit", "s"))
        for plane in reversed(list(named(first.ome, "Plane")))
        if "DeltaT" in plane.attrib
    }
    if len({own[point] for point in time_points if point in own}) == count:
        return [own[point] for point in time_points]
    step = first.ome.attrib["TimeIncrement"], first.ome.get("TimeIncrementUnit", "s")
    return [in_seconds(*step) * point for point in time_points]


def stated_calibration(tiff: Tiff) -> tuple[float, float] | None:
    """Return the offset and slope by which ImageJ turns stored values into measured ones."""
    with suppress(*_PARSE_ERRORS):
        metadata = tiff.description
        offset, slope = float(metadata["c0"]), float(metadata["c1"])
        if metadata["cf"] == _STRAIGHT_LINE and slope and abs(offset) + abs(slope) < 1e30:
            return offset, slope
    return None


def calibrated(samples: Array, calibration: tuple[float, float] | None) -> Array:
    """Return unsigned samples with a calibration's offset and slope applied; others as they are."""
    if calibration is None or samples.dtype.kind != "u":
        return samples
    if calibration == SIGNED_CALIBRATION and samples.dtype == np.uint16:
        return (samples ^ np.uint16(0x8000)).view(np.int16)
    return np.asarray(samples * np.float32(calibration[1]) + np.float32(calibration[0]))
