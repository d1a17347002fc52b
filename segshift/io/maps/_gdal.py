"""What GDAL knows of coordinate systems, through rasterio, which the extra `geo` installs.

It sees copies in memory alone, so it opens no other file. Each function gives None where it fails.
"""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from threading import Lock
from typing import Any

import numpy as np

from segshift._types import Array
from segshift.io.images._decoded import Tags
from segshift.io.maps._systems import System, code_name, unit_name

HOW_TO_INSTALL = 'Install the extra geo: pip install ".[geo]" in segshift\'s folder.'
_EARTH_CENTRED = "EPSG:4978"
_filtering = Lock()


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
