"""`segshift.segment`: an image in, a Segmentation out."""

from numpy.typing import ArrayLike

from segshift._pixels import as_pixels, usable_pixels
from segshift.segmentation._colour_modes import colour_modes
from segshift.segmentation._features import lay_grid
from segshift.segmentation._labels import no_segments
from segshift.segmentation._options import DEFAULT_ALGORITHM, DEFAULT_BANDWIDTH, SegmentOptions
from segshift.segmentation._result import Segmentation
from segshift.segmentation._tidy import tidy


def segment(
    image: ArrayLike,
    *,
    algo: str = DEFAULT_ALGORITHM,
    bandwidth: float | None = None,
    units: str | None = None,
    features: str | None = None,
    spatial_bandwidth: float | None = None,
    segments: int | None = None,
    min_size: int | None = None,
    connected: bool = False,
    mask: ArrayLike | None = None,
) -> Segmentation:
    """Segment an image.

    Args:
        image: (height, width) or (height, width, channels), RGB, of any real type.
        algo: "regions" merges fine GridShift pieces into regions like those that people draw.
            "gridshift" clusters the colours (Kumar, Ajani, Das and Mallipeddi, CVPR 2022).
        bandwidth: Larger is coarser; 0.2 if left out. For regions, the cut through its hierarchy;
            for gridshift, the side of a colour cell.
        units: Of gridshift's bandwidth. "spread" (the default) is the root of the mean of the
            channels' variances. "range" is the range of an integer type, or 1 for floats.
        features: What gridshift clusters: "rgb" (the channels as given; the default), "lab", or
            either with position, "rgbxy" and "labxy".
        spatial_bandwidth: The side of a cell in pixels, for features with position. If left out,
            an eighth of the root of the image's area.
        segments: For regions, in place of a bandwidth: exactly this many segments.
        min_size: No segment, and no connected part of one, has fewer pixels than this, unless the
            image or an island of the mask is smaller.
        connected: Make each label one 4-connected region, as those of regions always are.
        mask: (height, width). Pixels where it is 0 take no part, nor do NaN or infinite ones.
    """
    options = SegmentOptions(
        algo=algo,
        bandwidth=bandwidth,
        units=units,
        features=features,
        spatial_bandwidth=spatial_bandwidth,
        segments=segments,
        min_size=min_size,
        connected=connected,
    )
    return segment_with(options, image, mask)


def segment_with(options: SegmentOptions, image: ArrayLike, mask: ArrayLike | None) -> Segmentation:
    if options.algo == "regions":
        from segshift.segmentation.regions._hierarchy import hierarchy  # only it needs OpenCV

        return hierarchy(image, mask=mask).cut(
            bandwidth=options.bandwidth, segments=options.segments, min_size=options.min_size
        )
    pixels = as_pixels(image)
    usable = usable_pixels(pixels, mask)
    bandwidth = float(options.bandwidth or DEFAULT_BANDWIDTH)
    if usable is not None and not usable.any():
        return no_segments(pixels).finished(bandwidth)
    partition = colour_modes(pixels, usable, lay_grid(pixels, usable, bandwidth, options.grid))
    if options.connected or options.min_size:
        partition = tidy(
            partition, pixels, connected=options.connected, min_size=options.min_size or 1
        )
    return partition.finished(bandwidth)
