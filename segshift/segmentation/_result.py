"""The result of segmenting an image."""

from dataclasses import dataclass

from segshift._types import Array, Labels


@dataclass(frozen=True, eq=False)
class Segmentation:
    """An image's K segments, labelled from 1, largest first. Row i describes label i + 1.

    Attributes:
        labels: (height, width) int32; 0 marks an ignored pixel.
        colors: (K, channels) each segment's mean colour, in the image's own units.
        counts: (K,) each segment's area in pixels.
        bandwidth: The bandwidth that gave this result; if a number of segments did, the
            bandwidth at which the last merger took place; of bandwidths that vary, the median.
    """

    labels: Labels
    colors: Array
    counts: Array
    bandwidth: float
