"""Whether a file is worked in tiles or whole, decided from its header."""

import math

from segshift._errors import InputError
from segshift._runtime._process import memory_limit
from segshift.io._decoding import counted_times
from segshift.io._files import LIMITS
from segshift.io._image_writer import STREAMED_SUFFIXES, Layout, lay_out
from segshift.io._images import LARGE_PIXELS, Raster
from segshift.jobs.segment._job import Job, Settings
from segshift.pixels._windows import Window
from segshift.segmentation._options import DEFAULT_TILE

_MOST_TILED_PIXELS = 10**12
_LABEL_BYTES = 4
_REGIONS_BYTES = 10  # a pixel, besides the image; just below what was measured


def choose_layout(job: Job, raster: Raster, settings: Settings) -> Layout | None:
    """None to work it whole. Refuses what could be done in neither way."""
    height, width, bands = raster.shape
    times = counted_times(bands)
    if settings.tile is None and height * width * times <= LARGE_PIXELS:
        return None
    limit = settings.reading.max_pixels
    if limit is not None or height * width > _MOST_TILED_PIXELS:
        settings.reading._replace(max_pixels=limit or _MOST_TILED_PIXELS).require_size(
            width, height, bands
        )
    pixel_bytes = bands * raster.read(Window.whole((0, 0))).pixels.itemsize

    def require_room(pixels: int, bytes_each: int, cause: str) -> None:
        if limit is None and (
            pixels > LIMITS["max_pixels"] or pixels * bytes_each > memory_limit()
        ):
            raise InputError(
                f"At {width}x{height} pixels it is too large {cause}; or raise `max_pixels` to "
                "try all the same."
            )

    options = settings.options
    if obstacle := options.needs_whole_image:
        way_out = "Use `algo` gridshift" if obstacle.startswith("`algo`") else "Leave that out"
        if options.algo == "regions":
            way_out = "Give `segment_area`, or `algo` gridshift,"
        require_room(
            height * width * times,
            (pixel_bytes + (_REGIONS_BYTES if options.algo == "regions" else _LABEL_BYTES))
            // times,
            f"for {obstacle}, which needs all of it in memory. {way_out} to work in tiles",
        )
        return None

    side = settings.tile or DEFAULT_TILE // math.isqrt(times)
    layout = lay_out((height, width), raster.block_size, side**2)
    window = min(layout.window_size[0], height) * min(layout.window_size[1], width)
    require_room(
        window, pixel_bytes + _LABEL_BYTES, "for the strips that it is stored in. Save it in tiles"
    )
    for option, path, bytes_each in ("-o", job.picture, 6), ("`labels`", job.labels, 4):
        if path is not None and path.suffix.lower() not in STREAMED_SUFFIXES:
            cause = f"for a {path.suffix}, which is written whole. Name a .tif with {option}"
            require_room(height * width, bytes_each, cause)
    return layout
