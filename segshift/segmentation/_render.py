"""Pictures and tables of a segmentation."""

import cv2
import numpy as np

from segshift._palette import distinct_colours
from segshift._pixels import channel_names, display_range, to_rgb8
from segshift._types import Array, Labels
from segshift.segmentation._labels import geometry
from segshift.segmentation._result import Segmentation

_BOUNDARY_COLOUR = (255, 230, 0)
_PIXELS_PER_LINE_WIDTH = (
    1000  # so that lines stay visible when a large picture is fitted to a screen
)


def render(result: Segmentation, pixels: Array, style: str) -> Array:
    """8-bit RGB in the style "mean", "boundaries" or "labels". Ignored pixels are black."""
    if style == "labels":
        return paint(result.labels, distinct_colours(len(result.counts)))
    value_range = display_range(pixels, result.labels)
    if style == "mean":
        return paint(result.labels, to_rgb8(result.colors, value_range))
    picture = to_rgb8(pixels, value_range).copy()
    picture[result.labels == 0] = 0
    picture[_boundaries(result.labels) > 0] = _BOUNDARY_COLOUR
    return picture


def paint(labels: Labels, colours: Array) -> Array:
    """Label i + 1 in colour i, and label 0 in black."""
    return np.vstack([np.zeros((1, 3), np.uint8), colours]).take(labels, axis=0)


def _boundaries(labels: Labels) -> Array:
    lines = np.zeros(labels.shape, np.uint8)
    lines[:, :-1] = labels[:, 1:] != labels[:, :-1]
    lines[:-1] |= labels[1:] != labels[:-1]
    width = max(1, round(min(labels.shape) / _PIXELS_PER_LINE_WIDTH))
    return cv2.dilate(lines, np.ones((width, width), np.uint8))


def segment_table(result: Segmentation) -> dict[str, Array]:
    """Columns of each segment's label, area, mean colour, centroid and bounding box."""
    count, channels = result.colors.shape
    centroids, boxes = geometry(result.labels, count)
    names = channel_names(channels)
    return {
        "label": np.arange(1, count + 1),
        "area": result.counts,
        **dict(zip((f"mean_{name}" for name in names), result.colors.T, strict=True)),
        **dict(zip(("centroid_x", "centroid_y"), centroids.T, strict=True)),
        **dict(zip("xywh", boxes.T, strict=True)),
    }
