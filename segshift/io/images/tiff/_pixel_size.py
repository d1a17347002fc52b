"""How large a TIFF's pixels are, in each of the ways in which that is stated."""

import math
import re
from contextlib import suppress

from tifffile import RESUNIT, TiffFile, TiffPage

from segshift.io.images.tiff._pages import ome_elements
from segshift.pixels._image import PixelSize

_NAMES = {"micron": "um", "micrometer": "um", "micrometre": "um", "inch": "in", "centimeter": "cm"}
_NAMES |= {"millimeter": "mm", "nanometer": "nm", "meter": "m", "å": "angstrom"}
_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "angstrom": 1e-10}
_NO_UNITS = "", "pixel", "px"
_DEFAULT_DPI = 1, 72, 96  # what programs write that do not know
_MAP_UNITS = {9001: "m", 9002: "ft", 9003: "ftus"}
_UTM_ZONES = range(32601, 32761)  # of WGS 84, in metres
_GEOGRAPHIC = 2  # in degrees, which make no area


def stated_pixel_size(tiff: TiffFile, page: TiffPage) -> PixelSize | None:
    """A size that cannot be made out counts as none: the pixels are sound all the same."""
    with suppress(ValueError, TypeError, LookupError, ZeroDivisionError):
        width, height, unit = _stated(tiff, page)
        unit = _in_ascii(unit)
        if 0 < width * height < math.inf and unit.removesuffix("s") not in _NO_UNITS:
            return PixelSize(float(width), float(height), unit)
    return None


def stated_step(tiff: TiffFile) -> float | None:
    """From one slice to the next, in the unit of the pixels' size."""
    with suppress(ValueError, TypeError, LookupError):
        if tiff.is_ome:
            about = ome_elements(tiff.ome_metadata or "", "Pixels")[0]
            step = float(about["PhysicalSizeZ"])
            own, usual = (about.get(f"PhysicalSize{axis}Unit", "um") for axis in "ZX")
        else:
            about = tiff.imagej_metadata or {}
            usual = about.get("unit", "")
            # ImageJ leaves a step of 1 out.
            step = abs(float(about.get("spacing", 1 if usual and "slices" in about else 0)))
            own = about.get("zunit", usual)
        if (own := _in_ascii(own)) != (usual := _in_ascii(usual)):
            step *= _METRES[own] / _METRES[usual]
        if 0 < step < math.inf:
            return step
    return None


def _in_ascii(unit: object) -> str:
    name = re.sub(r"[µμ]|\\u00b5|&#181;|&#xb5;", "u", str(unit).lower())
    return re.sub(r"\W", "", _NAMES.get(name.removesuffix("s"), name), flags=re.ASCII)


def _stated(tiff: TiffFile, page: TiffPage) -> tuple[float, float, str]:
    if any(code in page.tags for code in (33550, 34264)):
        return _on_the_map(page)
    if tiff.is_ome:
        images = ome_elements(tiff.ome_metadata or "", "Pixels")
        own = [one for one in images if int(one["SizeX"]) == page.imagewidth][0]  # noqa: RUF015
        width, unit = float(own["PhysicalSizeX"]), own.get("PhysicalSizeXUnit", "um")
        return width, float(own.get("PhysicalSizeY", width)), unit
    if page.is_svs:
        side = float(re.findall(r"\|\s*MPP = ([\d.]+)", page.description)[0])
        return side, side, "um"
    across, down = page.resolution
    if tiff.is_imagej and "unit" in (about := tiff.imagej_metadata or {}):
        return 1 / across, 1 / down, about["unit"]
    per = RESUNIT(page.resolutionunit)
    dpi = across * (2.54 if per == RESUNIT.CENTIMETER else 1)
    is_real = per != RESUNIT.NONE and across != 1 and round(dpi) not in _DEFAULT_DPI
    return 1 / across, 1 / down, per.name if is_real else ""


def _on_the_map(page: TiffPage) -> tuple[float, float, str]:
    """A map whose unit is only implied by its coordinate system is measured in "mapunit"."""
    if scale := page.tags.valueof(33550):
        width, height = abs(scale[0]), abs(scale[1])
    else:
        matrix = page.tags.valueof(34264)
        width = math.hypot(matrix[0], matrix[4])
        height = abs(matrix[0] * matrix[5] - matrix[1] * matrix[4]) / width
    directory = page.tags.valueof(34735, ())
    keys = dict(zip(directory[4::4], directory[7::4], strict=False))
    implied = "m" if keys.get(3072) in _UTM_ZONES else "mapunit"
    unit = _MAP_UNITS.get(keys.get(3076, 0), implied)
    return width, height, "" if keys.get(1024) == _GEOGRAPHIC else unit
