"""`segshift.segment`: an image in, a Segmentation out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import OptionError
from segshift._runtime._dask_arrays import in_memory, is_dask_array
from segshift._runtime._parallel import Progress, unseen
from segshift.modes._options import GRID_SEEKERS, is_auto
from segshift.pixels._image import BandChoice, particulars_of, with_mask
from segshift.segmentation._colour import segment_by_seeker
from segshift.segmentation._features import conditioned
from segshift.segmentation._labels import no_segments
from segshift.segmentation._measures import Volume, as_tall, checked_spacing
from segshift.segmentation._options import DEFAULT_ALGORITHM, DEFAULT_BANDWIDTH, SegmentOptions
from segshift.segmentation._result import Segmentation, Source


def segment(
    image: ArrayLike,
    *,
    algo: str = DEFAULT_ALGORITHM,
    bandwidth: float | str | None = None,
    bandwidths: ArrayLike | None = None,
    units: str | None = None,
    features: str | None = None,
    spatial_bandwidth: float | None = None,
    segments: int | None = None,
    min_size: int | None = None,
    connected: bool = False,
    mask: ArrayLike | None = None,
    kernel: str | None = None,
    exact: bool = False,
    alpha: float | None = None,
    merge_distance: float | None = None,
    max_distance: float | None = None,
    max_memory: float | None = None,
    bands: Sequence[int] | None = None,
    nodata: float | None = None,
    standardize: bool = False,
    diameter: float | None = None,
    segment_area: float | None = None,
    volume: bool = False,
    spacing: Sequence[float] | None = None,
) -> Segmentation:
    """Segment an image.

    Args:
        image: (height, width) or (height, width, channels), RGB, of any real type; or what
            `read_image` gives. A Dask array gives lazy labels, if `algo` is a seeker on a grid and
            neither `connected`, `min_size` nor "auto" is asked for; otherwise it is loaded whole.
        algo: "regions" merges fine GridShift pieces into regions like those that people draw.
            "objects" finds and separates many small things, and labels their background 0.
            "gridshift" (Kumar, Ajani, Das and Mallipeddi, CVPR 2022) and the other seekers of
            `cluster` cluster the colours.
        bandwidth: Larger is coarser; 0.2 if left out. For regions, the cut through its hierarchy;
            for a seeker, the side of a colour cell or the kernel's width. "auto" chooses it as
            `select_bandwidth` does.
        bandwidths: For "balloon" and "sample-point", in place of `bandwidth`: (height, width) or
            (height, width, axes), in 8-bit levels for the colours and then in pixels for x and y.
            With neither, they are chosen as by `select_bandwidth` with `method="adaptive"`.
        units: Of a seeker's bandwidth. "spread" (the default) is the root of the mean of the
            channels' variances. "range" is the range of an integer type, or 1 for floats.
        features: What a seeker clusters: "rgb" (the channels as given; the default), "lab", or
            either with position, "rgbxy" (the default with `bandwidths`) and "labxy".
        spatial_bandwidth: The bandwidth in pixels, for features with position. If left out,
            an eighth of the root of the image's area.
        segments: For regions, in place of a bandwidth: exactly this many segments, up to one for
            25 pixels.
        min_size: No segment, and no connected part of one, has fewer pixels than this, unless the
            image or an island of the mask is smaller. Smaller objects join the background.
        connected: Make each label one 4-connected region, as those of regions always are.
        mask: (height, width). Pixels where it is 0 take no part, nor do NaN or infinite ones,
            nor those that a masked array hides.
        kernel: One of `cluster`'s; "gaussian" if left out.
        exact, alpha, merge_distance, max_distance, max_memory: As for `cluster`.
        bands: The channels to use, in this order, counting from 1.
        nodata: Pixels with this value take no part. It counts in any band, unless it is 0 or the
            image has 8 bits: then it must fill all.
        standardize: Measure each band in its own standard deviations, so that all count alike.
        diameter: For objects, their typical size in pixels. If left out, it is found.
        segment_area: For regions, in place of a bandwidth: superpixels of about this mean area,
            which is at least 25 pixels.
        volume: For objects and the seekers on a grid: the image is (depth, height, width) or
            (depth, height, width, channels), and so are the labels. A mask may cover one slice.
        spacing: The distances between a volume's voxels along z, y and x. Equal if left out.
    """
    particulars, grid = particulars_of(image), None
    if volume:
        voxels = np.asanyarray(in_memory(image))
        grid = Volume(voxels.shape[:3], checked_spacing((1, 1, 1) if spacing is None else spacing))
        image, mask = as_tall(voxels), grid.tall_mask(in_memory(mask))
    elif spacing is not None:
        raise OptionError("`spacing` needs `volume`.")
    choice = BandChoice.checked(bands, nodata)
    numbers, image = choice.numbers_in(image), choice.applied_to(image)
    options = SegmentOptions(
        algo=algo,
        bandwidth=None if is_auto(bandwidth) else cast(float | None, bandwidth),
        auto=is_auto(bandwidth),
        bandwidths=bandwidths,
        units=units,
        features=features,
        spatial_bandwidth=spatial_bandwidth,
        segments=segments,
        min_size=min_size,
        connected=connected,
        kernel=kernel,
        exact=exact,
        alpha=alpha,
        merge_distance=merge_distance,
        max_distance=max_distance,
        max_memory=max_memory,
        standardize=standardize,
        diameter=diameter,
        segment_area=segment_area,
        volume=volume,
    )
    if grid is not None:
        source = Source.of(options, image, mask, numbers)._replace(volume=grid)
        return source.made(segment_volume(options, image, mask, grid))
    is_lazy = (
        is_dask_array(image) and algo in GRID_SEEKERS and not (options.auto or options.is_tidied)
    )
    image = image if is_lazy else np.asanyarray(in_memory(image))
    source = Source.of(options, image, mask, numbers, *particulars)
    if is_lazy:
        from segshift.segmentation._colour import segment_lazily

        return source.made(segment_lazily(options, image, mask))
    return source.made(segment_with(options, image, mask))


def segment_with(
    options: SegmentOptions, image: ArrayLike, mask: ArrayLike | None, progress: Progress = unseen
) -> Segmentation:
    pixels, usable = with_mask(image, mask)
    if options.algo == "objects":
        from segshift.segmentation._objects import find_objects

        return find_objects(options, pixels, usable)
    if usable is not None and not usable.any():
        return no_segments(pixels).finished(float(options.bandwidth or DEFAULT_BANDWIDTH))
    if options.algo == "regions" and not options.auto:
        from segshift.segmentation._regions import find_regions  # only it needs OpenCV

        return find_regions(options, pixels, usable)
    if options.auto or (options.is_varying and options.bandwidths is None):
        from segshift.bandwidth._images import settled

        return segment_with(settled(options, pixels, usable, progress), pixels, usable)
    return segment_by_seeker(options, pixels, conditioned(options, pixels, usable), usable)


def segment_volume(
    options: SegmentOptions, tall: ArrayLike, mask: ArrayLike | None, volume: Volume
) -> Segmentation:
    pixels, usable = with_mask(tall, mask)
    if usable is not None and not usable.any():
        result = segment_with(options, pixels, usable)
    elif options.algo == "objects":
        from segshift.segmentation._objects import find_in_volume

        result = find_in_volume(options, pixels, usable, volume)
    else:
        from segshift.segmentation._colour import seek_in_volume

        result = seek_in_volume(options, pixels, usable, volume)
    return replace(result, labels=volume.slices(result.labels))
