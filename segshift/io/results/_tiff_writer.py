"""Writing TIFF, with the georeferencing of its source."""

from pathlib import Path

from segshift._runtime._parallel import thread_count
from segshift._types import Array
from segshift.io._writing import replacing
from segshift.io.images._decoded import NODATA_TAG, PROFILE_TAG, Tags

TIFF_SUFFIXES = (".tif", ".tiff")


def label_tags(georeferencing: Tags) -> Tags:
    """On a map, the ignored pixels are shown as having no data."""
    return (*georeferencing, (NODATA_TAG, 2, 0, "0", True)) if georeferencing else ()


def picture_tags(georeferencing: Tags, profile: bytes | None) -> Tags:
    return (*georeferencing, *([(PROFILE_TAG, 7, len(profile), profile, True)] if profile else []))


def write_tiff(path: Path, array: Array, tags: Tags) -> None:
    """Write (height, width) values, or RGB or RGBA along a third axis."""
    import tifffile

    with replacing(path) as temporary:
        tifffile.imwrite(
            temporary,
            array,
            photometric="rgb" if array.ndim == 3 else "minisblack",
            extrasamples=["unassalpha"] if array.shape[2:] == (4,) else None,
            compression="zlib",
            extratags=tags,
            maxworkers=thread_count(),
        )
