"""The result of segmenting an image."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import require_choice
from segshift._types import Array, Labels, Mask
from segshift.pictures._segments import STYLES, Painter, usual_style
from segshift.pixels._image import PixelSize, Placement, as_pixels, with_mask
from segshift.pixels._ranges import Stretch
from segshift.pixels._windows import Window
from segshift.segmentation._measures import Volume, moments_of, segment_table, volume_table
from segshift.segmentation._options import SegmentOptions
from segshift.shapes._documents import Form, Sheet, document


@dataclass(frozen=True, eq=False)
class Segmentation:
    """An image's K segments, labelled from 1, largest first. Row i describes label i + 1.

    Attributes:
        labels: (height, width) int32, or (depth, height, width) for a volume; 0 marks an ignored
            pixel, and the background of "objects".
        colors: (K, channels) each segment's mean colour, in the image's own units.
        counts: (K,) each segment's area in pixels.
        bandwidth: The bandwidth that gave this result; if a number of segments did, the
            bandwidth at which the last merger took place; of bandwidths that vary, the median;
            of "objects", the side in pixels of the cells in which their centres were sought.
        diameter: Of "objects", their typical size in pixels, as given or found; None if there
            was nothing to find it from, and for other algorithms.
    """

    labels: Labels
    colors: Array
    counts: Array
    bandwidth: float
    diameter: float | None = None

    def table(self) -> dict[str, Array]:
        """The columns of `segment --table`, with a row for each segment, as pandas takes them."""
        labels, source = np.ascontiguousarray(self.labels, np.int32), self._source
        if labels.ndim == 3:
            volume = source.volume or Volume(labels.shape)
            return volume_table(self.counts, self.colors, labels, source.bands, volume)
        parts = [moments_of(labels, Window.whole(labels.shape))]
        about = labels.shape, source.bands, source.pixel_size
        return segment_table(self.counts, self.colors, parts, *about)

    def picture(self, style: str | None = None) -> Array:
        """The (height, width, 3) 8-bit RGB of `segment -o`. Ignored pixels are black.

        Args:
            style: "mean" fills each segment with its mean colour, "boundaries" outlines the
                segments on the image, and "labels" uses false colours. If left out, "boundaries"
                for objects and else "mean". The result refers to the image that it was made from,
                so draw before that array is overwritten.
        """
        shape, source = np.shape(self.labels), self._source
        labels = np.asarray(self.labels).reshape(-1, shape[-1])  # a volume's source is tall
        style = usual_style(source.has_background) if style is None else style
        require_choice("style", style, STYLES)
        if (image := source.image) is None:
            image = np.vstack([np.zeros((1, self.colors.shape[1])), self.colors])[labels]
        pixels = as_pixels(image)
        shown: Array | None = labels
        size = None
        if source.has_background:
            shown, size = source.usable, self.diameter or 0
        stretch = Stretch.of(pixels, shown, band_by_band=source.standardized)
        stretch = stretch.inverted(source.is_inverted)
        painter = Painter.of(style, self.colors, stretch, shape[-2:], size)
        if len(shape) == 2:
            return painter.picture(labels, pixels, source.usable)
        slices = map(Volume(shape).slices, (labels, pixels, source.usable))
        return np.array(list(map(painter.picture, *slices)))

    def shapes(
        self, format: str = "geojson", *, polygons: bool = False, simplify: float | None = None
    ) -> dict[str, Any]:
        """The content of `segment --shapes`, for `json.dump`, shapely or pycocotools.

        Args:
            format: "geojson" has a feature for each segment, with its row of `table`; in map
                coordinates if `read_image` found any. "coco" is a data set of one image, and
                "plain-coco" one with polygons and the standard's keys alone.
            polygons: For "coco": polygons in place of run-length masks.
            simplify: Leave corners out, moving no border by more than so many pixels.
        """
        form = Form.checked(format, polygons, simplify)
        return document(sheets_of(self, form), form, noun_for(self._source.has_background))

    @property
    def _source(self) -> "Source":
        """Not a field, so that `asdict` and the like give the results alone."""
        source: Source = vars(self).get("_source", Source())
        return source


def sheets_of(result: Segmentation, form: Form) -> Iterator[Sheet]:
    """Its shapes: of a volume, slice by slice."""
    labels, about = np.asarray(result.labels), (form, cache(result.table), result._source.placement)
    if labels.ndim == 2:
        return iter([Sheet.of(labels, *about)])
    return (Sheet.of(one, *about, page=page) for page, one in enumerate(labels, 1))


def noun_for(has_background: bool) -> str:
    return "object" if has_background else "segment"


class Source(NamedTuple):
    """What a result was made from. For one that lacks it, the mean colours stand in."""

    image: Any = None  # a NumPy or Dask array
    bands: tuple[int, ...] | None = None  # the channels' numbers
    standardized: bool = False
    pixel_size: PixelSize | None = None
    has_background: bool = False
    usable: Mask | None = None  # only beside a background; otherwise the labels tell
    volume: Volume | None = None  # if the image is the tall form of one
    placement: Placement | None = None
    is_inverted: bool = False

    @classmethod
    def of(
        cls,
        options: SegmentOptions,
        image: Any,
        mask: ArrayLike | None,
        bands: tuple[int, ...] | None,
        pixel_size: PixelSize | None = None,
        placement: Placement | None = None,
        is_inverted: bool = False,
    ) -> "Source":
        usable = with_mask(image, mask)[1] if options.has_background else None
        image = np.ma.getdata(image) if isinstance(image, np.ndarray) else image
        about = options.standardize, pixel_size, options.has_background, usable
        return cls(image, bands, *about, placement=placement, is_inverted=is_inverted)

    def made(self, result: Segmentation) -> Segmentation:
        vars(result)["_source"] = self
        return result
