"""Run the algorithm that `segshift.segment` names, on an image in memory or in tiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from segshift._options import keywords_from
from segshift._runtime._dask_arrays import in_memory, is_dask_array
from segshift._runtime._parallel import Progress, no_progress
from segshift.modes._options import GRID_SEEKERS
from segshift.pixels._image import BandChoice, ImageData, as_image_data
from segshift.segmentation._colour import (
    TiledSegmentation,
    seek_in_volume,
    segment_by_seeker,
    segment_lazily,
    segment_tiles,
    tidy_tiles,
)
from segshift.segmentation._features import Description, describe
from segshift.segmentation._labels import no_segments
from segshift.segmentation._measures import Volume, as_tall
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._result import Segmentation, SourceImage
from segshift.segmentation._stitching import Stitched
from segshift.segmentation._tiles import FirstPass, Windows

if TYPE_CHECKING:
    from segshift.segmentation._regions import Hierarchy


@dataclass(kw_only=True, slots=True, eq=False)
class _Keywords(SegmentOptions):
    """These keywords are not `SegmentOptions`, as the command applies them while it reads."""

    mask: ArrayLike | None = None
    bands: Sequence[int] | None = None
    nodata: float | None = None


@keywords_from(_Keywords)
def segment(image: ArrayLike, options: _Keywords) -> Segmentation:
    """Segment an image.

    Args:
        image: (height, width) or (height, width, channels), RGB, of any real type; or what
            `read_image` gives. A Dask array gives lazy labels, if `algo` is a seeker on a grid and
            neither `connected`, `min_size` nor "auto" is asked for; otherwise it is loaded whole.
        algo: "regions" merges GridShift superpixels into regions like those that people draw.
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
        min_confidence: For objects, from 0 to 1: those with less join the background. 0.4 if left
            out; 0 keeps every one.
        model: For objects, what `train` returned or its file, in place of the shipped model.
            Unless `bands` are given, it chooses those that it was trained on.
        segment_area: For regions, in place of a bandwidth: superpixels of about this mean area,
            which is at least 25 pixels.
        volume: For objects and the seekers on a grid: the image is (depth, height, width) or
            (depth, height, width, channels), and so are the labels. A mask may cover one slice.
        spacing: The distances between a volume's voxels along z, y and x. Equal if left out.

    Returns:
        A `Segmentation` with the label map, and each segment's mean colour and area, largest first.
        Of objects, it has each one's `confidence`, and a `doubt` if the count cannot be trusted.

    Examples:
        >>> import segshift
        >>> from skimage import data
        >>> segshift.segment(data.coffee(), segments=5).labels.shape
        (400, 600)
        >>> len(segshift.segment(data.coins(), algo="objects").counts)
        24
    """
    choice, mask, volume = BandChoice.checked(options.bands, options.nodata), options.mask, None
    if not (isinstance(image, ImageData) and image.bands):  # or they were chosen on reading
        choice = choice._replace(bands=options.bands_or(choice.bands))
    goes_by_chunks = options.algo in GRID_SEEKERS and not (options.auto or options.is_tidied)
    if options.volume:
        voxels = np.asanyarray(in_memory(image))
        volume = Volume(voxels.shape[:3], options.spacing or (1.0, 1.0, 1.0))
        image, mask = as_tall(voxels), volume.tall_mask(in_memory(mask))
    elif is_dask_array(image) and goes_by_chunks:
        lazy = ImageData(choice.applied_to(image), bands=choice.bands)
        result = segment_lazily(options, lazy.pixels, mask)
        return replace(result, source=SourceImage(lazy, options.standardize))
    return segment_described(options, describe(options, as_image_data(image, mask, choice)), volume)


def segment_described(
    options: SegmentOptions,
    description: Description,
    volume: Volume | None = None,
    progress: Progress = no_progress,
    usual: "Hierarchy | None" = None,
) -> Segmentation:
    """Run the algorithm on an image in memory, or on the tall form of a `volume`.

    `usual` is the image's usual hierarchy, if the caller has built it.
    """
    if options.algo == "objects":
        if volume is None or description.is_empty:
            from segshift.segmentation._objects import find_objects  # needs OpenCV

            result = find_objects(options, description)
        else:
            from segshift.segmentation._volumes import find_in_volume

            result = find_in_volume(options, description, volume)
    elif description.is_empty:
        result = no_segments(description.levels).finished(options.fixed_bandwidth)
    elif volume is not None:
        result = seek_in_volume(options, description, volume)
    elif options.auto or (options.is_varying and options.bandwidths is None):
        from segshift.bandwidth._images import ImageSelector, with_chosen_bandwidth

        selector = ImageSelector(options, description, usual)
        options = with_chosen_bandwidth(options, selector, progress)
        usual = selector.tree if options.algo == "regions" else None
        return segment_described(options, description, usual=usual)
    elif options.algo == "regions":
        from segshift.segmentation._regions import find_regions  # needs OpenCV

        result = find_regions(options, description, usual)
    else:
        result = segment_by_seeker(options, description)
    source = SourceImage(description.image, options.standardize, options.has_background, volume)
    labels = result.labels if volume is None else volume.slices(result.labels)
    return replace(result, labels=labels, source=source)


def segment_in_tiles(
    options: SegmentOptions, image: Windows, first_pass: FirstPass
) -> TiledSegmentation | Stitched:
    """Run the algorithm on an image that is read in windows. The result labels one at a time."""
    if options.algo == "objects":
        from segshift.segmentation._objects import find_objects_in_tiles
        from segshift.segmentation._votes import CELL_SIDE

        if first_pass.sample is None:
            nothing = segment_tiles(image, options, first_pass)
            return nothing._replace(bandwidth=CELL_SIDE, confidence=np.empty(0))
        return find_objects_in_tiles(image, options, first_pass.sample)
    if options.algo == "regions" and not first_pass.is_empty:
        from segshift.segmentation._regions import segment_in_blocks

        return segment_in_blocks(image, options, first_pass)
    found = segment_tiles(image, options, first_pass)
    return (
        tidy_tiles(image, options, found)
        if options.is_tidied and not first_pass.is_empty
        else found
    )
