"""Find the scenes among a user's images or frames, as `segshift.group` and `segshift.keyframes`."""

from collections.abc import Iterable
from contextlib import closing
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError
from segshift._options import require_positive, require_whole
from segshift._types import Array
from segshift.applications._groups import (
    GROUP_BANDWIDTH,
    THUMBNAIL_SIZE,
    Group,
    find_groups,
    signature,
)
from segshift.applications._keyframes import (
    DEFAULT_WINDOW,
    KEYFRAME_BANDWIDTH,
    LEAST_WINDOW,
    KeyFrame,
    KeyFrameSelector,
)
from segshift.io._images import load_image
from segshift.io._video import open_video, scan
from segshift.pixels._colour_spaces import to_srgb
from segshift.pixels._image import ImageData, as_image_data, as_pixels, sampled, with_mask
from segshift.pixels._ranges import Stretch


def group(
    images: Iterable[ArrayLike | str | PathLike[str]], *, bandwidth: float = GROUP_BANDWIDTH
) -> list[Group]:
    """Group photographs of the same scene by medoid shift (Sheikh, Khan and Kanade, ICCV 2007).

    Args:
        images: Images as for `segment`, or their files. They are taken one at a time.
        bandwidth: A distance, from 0 (the same) to 1 (no colour in common). Larger gives fewer
            groups.

    Returns:
        The groups, largest first.

    Examples:
        >>> import segshift
        >>> from skimage import data
        >>> cup, cat = data.coffee(), data.chelsea()
        >>> [one.members.tolist() for one in segshift.group([cup, cat, cup[20:, 20:]])]
        [[0, 2], [1]]
    """
    require_positive("bandwidth", bandwidth)
    if isinstance(images, (str, PathLike)):
        raise InputError("Give a list of images, or of their files.")
    signatures = []
    for index, one in enumerate(images):
        try:
            image = load_image(Path(one)) if isinstance(one, (str, PathLike)) else one
            signatures.append(shown_and_signature(as_image_data(image))[1])
        except InputError as error:
            raise InputError(f"images[{index}]: {error}") from error
    return find_groups(np.array(signatures), bandwidth) if signatures else []


def shown_and_signature(image: ImageData) -> tuple[Array, Array]:
    """Return an image as 8-bit sRGB that is black where it is ignored, and its signature."""
    pixels, usable = with_mask(image.pixels, image.mask)
    stretch = Stretch.of(pixels, usable).inverted(image.inverted)
    rgb = to_srgb(stretch.to_rgb8(pixels), image.profile)
    if usable is not None:
        rgb, usable = rgb * usable[..., None], sampled(usable, THUMBNAIL_SIZE)
    return rgb, signature(sampled(rgb, THUMBNAIL_SIZE), usable)


def keyframes(
    frames_or_path: Iterable[ArrayLike] | str | PathLike[str],
    *,
    bandwidth: float = KEYFRAME_BANDWIDTH,
    window: int = DEFAULT_WINDOW,
) -> list[KeyFrame]:
    """Pick one frame for each scene of a video (Sheikh, Khan and Kanade, ICCV 2007, section 5).

    Args:
        frames_or_path: What `read_frames` opens, or any frames that `Tracker` takes. 9 kB of each
            is kept until the end.
        bandwidth: A distance, from 0 (the same) to 1 (no colour in common). Larger gives fewer
            key frames.
        window: How many distinct views are remembered, to know a scene that comes back.

    Returns:
        The key frames, in the order in which their scenes first show.

    Examples:
        >>> import segshift
        >>> from skimage import data
        >>> cup, cat = data.coffee()[:300, :400], data.chelsea()[:, :400]
        >>> [one.spans for one in segshift.keyframes([cup] * 10 + [cat] * 10 + [cup] * 5)]
        [[(0, 9), (20, 24)], [(10, 19)]]
    """
    require_positive("bandwidth", bandwidth)
    require_whole("window", window, least=LEAST_WINDOW)
    thumbnails = _thumbnails(frames_or_path)
    if not thumbnails:
        raise InputError("There are no frames.")

    def fed(gain: float) -> KeyFrameSelector:
        selector = KeyFrameSelector(bandwidth, window, gain)
        for one in thumbnails:
            selector.update(one)
        return selector

    selector = fed(1)
    return (fed(gain) if (gain := selector.needed_gain()) > 1 else selector).finish()


def _thumbnails(source: Iterable[ArrayLike] | str | PathLike[str]) -> list[Array]:
    if isinstance(source, (str, PathLike)):
        with closing(scan(open_video(Path(source)), THUMBNAIL_SIZE).thumbnails()) as decoded:
            return [one.copy() for one in decoded]
    small = [sampled(as_pixels(one), THUMBNAIL_SIZE).copy() for one in source]
    if len({one.shape for one in small}) > 1:
        raise InputError("The frames differ in their number of channels.")
    # One stretch for all frames, so that their colours compare.
    return [*map(Stretch.of(np.vstack(small), None).to_rgb8, small)] if small else []
