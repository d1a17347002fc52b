"""Define the result of segmenting an image, with its table, picture and shapes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from segshift._options import require_choice
from segshift._runtime._dask_arrays import in_memory
from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Labels, Mask
from segshift.pictures._segments import STYLES, Painter, usual_style
from segshift.pixels._image import ImageData, as_pixels
from segshift.pixels._ranges import Stretch
from segshift.pixels._windows import Window, cover
from segshift.segmentation._measures import (
    Volume,
    segment_table,
    values_in,
    volume_table,
    with_about,
)
from segshift.segmentation._moments import PERIMETER_MARGIN, Moments, moments_of
from segshift.segmentation._options import DOUBTFUL
from segshift.shapes._documents import Layer, ShapeOptions, document

_NO_IMAGE = ImageData(np.empty(0))
_STRIP_PIXELS, _LEAST_ROWS = 1 << 20, 64  # of what is measured at once


class SourceImage:
    """A source image keeps what a result's table, picture and shapes need of its input.

    It is no dataclass, so that `dataclasses.asdict` of a result leaves it whole.

    Attributes:
        image: The image; of a volume, its slices one below the other. Its pixels may be a Dask
            array. If it is None, the segments' mean colours stand in for it.
        standardized: Whether each band was measured in its own standard deviations.
        has_background: Whether label 0 is a background, and not only the ignored pixels.
        volume: The shape and spacing of a volume.
    """

    def __init__(
        self,
        image: ImageData | None = None,
        standardized: bool = False,
        has_background: bool = False,
        volume: Volume | None = None,
    ) -> None:
        self.image, self.volume = image, volume
        self.standardized, self.has_background = standardized, has_background


@dataclass(frozen=True, eq=False)
class Segmentation:
    """A segmentation has K segments, labelled from 1, largest first. Row i describes label i + 1.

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
        source: What it was made from, which `table`, `picture` and `shapes` draw on.
        confidence: Of "objects", (K,) from 0 to 1: an estimate of each one's IoU with the truth.
        doubt: Of "objects", why their count cannot be trusted, and what may help; or else None.
        numbers: Of `measure`, whose labels keep their numbers: (K,) each row's label, rising.

    Examples:
        >>> import numpy as np, segshift
        >>> result = segshift.segment(np.uint8([[10, 10, 200]]), algo="gridshift")
        >>> result.colors[result.labels - 1, 0].tolist(), result.table()["area"].tolist()
        ([[10.0, 10.0, 200.0]], [2, 1])
    """

    labels: Labels
    colors: Array
    counts: Array
    bandwidth: float
    diameter: float | None = None
    source: SourceImage = field(default_factory=SourceImage, repr=False)
    confidence: Array | None = None
    doubt: str | None = None
    numbers: Array | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        former = state.pop("_source", None)  # as earlier releases pickled it
        vars(self).update({"source": former or SourceImage()} | state)

    def table(self) -> dict[str, Array]:
        """Return the columns of `segment --table`, a row for each segment, as pandas takes them."""
        labels, image = np.asarray(self.labels), self.source.image
        if image is not None:
            image = replace(image, pixels=as_pixels(in_memory(image.pixels)))
        if labels.ndim == 3:
            volume, labels = self.source.volume or Volume(labels.shape), self._numbered(labels)
            table = volume_table(self.counts, self.colors, labels, self._shown(image), volume)
        else:
            about, shown, width = image or _NO_IMAGE, self._shown(image), labels.shape[1]

            def moments(strip: Window) -> Moments:
                seen = strip.around(PERIMETER_MARGIN, labels.shape)
                own, values = self._numbered(labels[seen]), shown and values_in(shown, seen)
                return moments_of(own, strip, seen.corner, values, self.counts, about.pixel_size)

            strips = cover(labels.shape, (max(_STRIP_PIXELS // width, _LEAST_ROWS), width))
            parts = in_parallel(moments, strips)
            table = segment_table(self.counts, self.colors, parts, labels.shape, about)
        table |= {} if self.numbers is None else {"label": self.numbers}
        return with_about(table, confidence=self.confidence)

    def _shown(self, image: ImageData | None) -> ImageData | None:
        """Return the image, unless it only stands in for one and has no colours to measure."""
        return image if self.colors.shape[1] else None

    def _numbered(self, labels: Array) -> Labels:
        """Return some of the labels, so that label i + 1 is that of row i."""
        if self.numbers is None:
            return np.ascontiguousarray(labels, np.int32)
        return rows_of(np.asarray(labels), self.numbers)

    def picture(self, style: str | None = None) -> Array:
        """Return the (height, width, 3) 8-bit RGB of `segment -o`. Ignored pixels are black.

        Doubtful objects are dashed or chequered. A volume gives (depth, height, width, 3).

        Args:
            style: "mean" fills each segment with its mean colour, "boundaries" outlines the
                segments on the image, and "labels" uses false colours. If left out, "boundaries"
                for objects and else "mean". The result refers to the image that it was made from,
                so draw before that array is overwritten.
        """
        shape, source = np.shape(self.labels), self.source
        labels = self._numbered(self.labels).reshape(-1, shape[-1])  # a volume's source is tall
        usual = usual_style(source.has_background) if self.colors.shape[1] else "labels"
        style = usual if style is None else style
        require_choice("style", style, STYLES)
        image = source.image or ImageData(
            np.insert(np.asarray(self.colors, float), 0, 0, axis=0)[labels]
        )
        pixels, usable = as_pixels(image.pixels), image.mask if source.has_background else None
        shown, size = (usable, self.diameter or 0) if source.has_background else (labels, None)
        stretch = Stretch.of(pixels, shown, band_by_band=source.standardized)
        painter = Painter.of(style, self.colors, stretch.inverted(image.inverted), shape[-2:], size)
        painter = painter._replace(is_doubtful=doubtful(self.confidence))
        if len(shape) == 2:
            return painter.picture(labels, pixels, usable)
        slices = map(Volume(shape).slices, (labels, pixels, usable))
        return np.array(list(map(painter.picture, *slices)))

    def shapes(
        self, format: str = "geojson", *, polygons: bool = False, simplify: float | None = None
    ) -> dict[str, Any]:
        """Return the content of `segment --shapes`, for `json.dump`, shapely or pycocotools.

        Args:
            format: "geojson" has a feature for each segment, with its row of `table`; in map
                coordinates if `read_image` found any. "coco" is a data set of one image, and
                "plain-coco" one with polygons and the standard's keys alone. "qupath" is GeoJSON as
                QuPath reads it.
            polygons: For "coco": polygons in place of run-length masks.
            simplify: Leave corners out, moving no border by more than so many pixels.
        """
        form = ShapeOptions.checked(format, polygons, simplify)
        return document(
            layers_of(self, form, cache(self.table)), form, noun_for(self.source.has_background)
        )


def layers_of(
    result: Segmentation, form: ShapeOptions, measure: Callable[[], dict[str, Array]]
) -> Iterator[Layer]:
    """Return a result's shapes, slice by slice if it is a volume. `measure` gives its table."""
    labels, placement = (
        result._numbered(result.labels),
        (result.source.image or _NO_IMAGE).placement,
    )

    def layer(part: Labels, z: int = 0, **about: object) -> Layer:
        own = Layer.of(part, form, measure, placement, **about)
        return own._replace(scores=result.confidence, numbers=result.numbers, plane=(0, z))

    if labels.ndim == 2:
        return iter([layer(labels)])
    return (layer(one, page - 1, page=page) for page, one in enumerate(labels, 1))


def rows_of(labels: Array, numbers: Array) -> Labels:
    """Return the labels as places, from 1, among their rising `numbers`. 0 stays."""
    if (highest := int(numbers.max(initial=0))) > 4 * labels.size:
        return np.searchsorted(numbers, labels, "right").astype(np.int32, "C")
    places = np.zeros(highest + 1, np.int32)
    places[numbers] = np.arange(1, len(numbers) + 1)
    return np.ascontiguousarray(places[labels])


def doubtful(confidence: Array | None) -> Mask | None:
    return None if confidence is None else confidence < DOUBTFUL


def noun_for(has_background: bool) -> str:
    return "object" if has_background else "segment"


class Source(tuple[Any, ...]):
    """Earlier releases pickled this tuple where there is now a `SourceImage`, and it gives one."""

    def __new__(cls, *fields: Any) -> Any:
        defaults = None, None, False, None, False, None, None, None, False
        pixels, bands, standardized, size, has_background, usable, volume, placement, inverted = (
            fields + defaults[len(fields) :]
        )
        image = ImageData(
            pixels, usable, bands, pixel_size=size, placement=placement, inverted=inverted
        )
        return SourceImage(None if pixels is None else image, standardized, has_background, volume)
