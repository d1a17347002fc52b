"""The methods for images are ours, scikit-image's, and a user's own functions.

Each one's `run` takes an image and settings, and yields a label map and its seconds for each.
"""

import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from segshift._errors import InputError, OptionError
from segshift._runtime._timing import timed
from segshift._types import Array
from segshift.api._segment import segment_described
from segshift.comparison._specs import (
    Method,
    Setting,
    blaming,
    name_in,
    settings_in,
)
from segshift.pixels._image import BandChoice, ImageData, as_image_data
from segshift.segmentation._features import describe
from segshift.segmentation._options import ALGORITHMS, SegmentOptions, level_bandwidths
from segshift.segmentation._regions import Hierarchy, hierarchy_of, is_usual_cut

Runs = Iterator[tuple[Array, float]]

RIVALS = "slic", "felzenszwalb", "skimage-quickshift", "watershed"
SEGMENTERS = *ALGORITHMS, *RIVALS
# The rivals' own defaults make superpixels, so these were tuned on 50 images of BSDS500 train.
USUAL_FOR_PARTITIONS = (
    "regions",
    "gridshift:h=0.2,0.4,0.6",
    "meanshift++:h=0.2,0.4,0.6",
    "slic:n_segments=3:compactness=1",
    "felzenszwalb:scale=500:min_size=500",
)
USUAL_FOR_OBJECTS = "objects", "watershed"

_NOT_IN_A_SPEC = "algo", "bandwidths", "volume", "spacing"
_OURS = {
    one.name: one.default
    for one in fields(SegmentOptions)
    if one.init and one.name not in _NOT_IN_A_SPEC
} | dict.fromkeys(["bands", "nodata"])
_NOT_FOR_RIVALS = "image", "mask", "channel_axis", "return_tree"


def segmenter_of(spec: str, for_objects: bool) -> Method:
    """Return the method that a SPEC names, having checked all its settings."""
    if (name := name_in(spec)) not in SEGMENTERS:
        raise OptionError(f"There is no method {name!r}. The names are {', '.join(SEGMENTERS)}.")
    with blaming(spec):
        return _ours(name, spec) if name in ALGORITHMS else _rival(name, spec, for_objects)


def function_as_method(name: str, function: Callable[[Array], Any]) -> Method:
    return Method(name, [Setting()], partial(_run_function, function))


def _run_function(function: Callable[..., Any], image: ImageData, settings: list[Setting]) -> Runs:
    pixels = image.pixels[..., 0] if image.pixels.shape[2] == 1 else image.pixels
    for setting in settings:
        # A copy, or a function that draws on its input would spoil the other methods' results.
        result, seconds = timed(partial(function, pixels.copy(), **setting.options))
        yield np.asarray(getattr(result, "labels", result)), seconds


def _ours(name: str, spec: str) -> Method:
    settings = settings_in(spec, (_OURS | {"levels": None}) if name == "regions" else _OURS)
    settings = [level for one in settings for level in _levels_of(one)]
    for setting in settings:
        _options_of(name, setting)
    return Method(name, settings, partial(_run_ours, name))


def _levels_of(setting: Setting) -> list[Setting]:
    """Return a setting for each bandwidth that `levels=N` stands for, as in `segment --levels`."""
    options = dict(setting.options)
    if "levels" not in options:
        return [setting]
    if "bandwidth" in options:
        raise OptionError("h and levels both choose the cuts. Give only one.")
    others = [one for one in setting.label.split(":") if not one.startswith("levels")]
    return [
        Setting(":".join([f"h={one:.6g}", *others]), options | {"bandwidth": one})
        for one in level_bandwidths(options.pop("levels"))
    ]


def _options_of(algo: str, setting: Setting) -> tuple[SegmentOptions, BandChoice]:
    given = dict(setting.options)
    choice = BandChoice.checked(given.pop("bands", None), given.pop("nodata", None))
    options = SegmentOptions(algo=algo, **given)
    return options, choice._replace(bands=options.bands_or(choice.bands))


def _run_ours(algo: str, image: ImageData, settings: Sequence[Setting]) -> Runs:
    """Yield each setting's result. Cuts share a hierarchy, whose time counts for each of them."""
    trees: dict[object, tuple[Hierarchy, float]] = {}
    for setting in settings:
        options, choice = _options_of(algo, setting)
        description, describing = timed(
            partial(describe, options, as_image_data(image, None, choice))
        )
        tree, building = None, 0.0
        if algo == "regions" and is_usual_cut(options):
            if (key := (choice, options.standardize)) not in trees:
                trees[key] = timed(partial(hierarchy_of, options, description))
            tree, building = trees[key]
        result, segmenting = timed(partial(segment_described, options, description, usual=tree))
        yield result.labels, describing + building + segmenting


def _rival(name: str, spec: str, for_objects: bool) -> Method:
    from skimage import segmentation

    theirs = getattr(segmentation, name.removeprefix("skimage-"))
    own = (split_objects if for_objects else _flood_gradient) if name == "watershed" else theirs
    defaults = {
        one.name: one.default
        for function in (theirs, own)
        for one in inspect.signature(function).parameters.values()
        if one.default is not one.empty and one.name not in _NOT_FOR_RIVALS
    }
    function = partial(_call_rival, name, own)
    method = Method(name, settings_in(spec, defaults), partial(_run_function, function))
    speck = np.random.default_rng(0).integers(0, 256, (12, 12, 3), np.uint8)
    for _, options in method.settings:
        try:  # nothing but a call tells which values scikit-image takes
            with warnings.catch_warnings(action="ignore"):
                function(speck, **options)
        except InputError as error:
            raise OptionError(str(error)) from None
    return method


def _call_rival(name: str, function: Callable[..., Array], image: Array, **options: Any) -> Array:
    if name == "skimage-quickshift":
        image = np.atleast_3d(image)
        options = {"convert2lab": image.shape[2] == 3} | options
    elif name != "watershed" and image.ndim == 2:
        options["channel_axis"] = None
    try:
        return function(image, **options)
    except (ValueError, TypeError, ArithmeticError, LookupError, AttributeError) as error:
        raise InputError(f"scikit-image's {name.removeprefix('skimage-')} says: {error}") from None


def _grey(image: Array) -> Array:
    from skimage import color

    if image.ndim == 2:
        return image
    return np.asarray(color.rgb2gray(image) if image.shape[2] == 3 else image.mean(axis=2))


def _flood_gradient(image: Array, **options: Any) -> Array:
    """Return the watershed of the Sobel gradient, as in scikit-image's comparison of methods."""
    from skimage import filters, segmentation

    return np.asarray(segmentation.watershed(filters.sobel(_grey(image)), **options))


def split_objects(
    image: Array, sigma: float = 1, min_distance: int = 7, fill_holes: bool = True, **options: Any
) -> Array:
    """Return the rarer side of Otsu's threshold, split by a watershed from its distance's peaks.

    The defaults had the best `ap50` of seven settings on training images of nuclei.
    """
    from scipy import ndimage
    from skimage import feature, filters, segmentation

    smooth = partial(filters.gaussian, sigma=sigma) if sigma else np.asarray
    grey = smooth(_grey(image))
    inside = grey > filters.threshold_otsu(grey)
    inside = ~inside if inside.mean() > 0.5 else inside
    inside = ndimage.binary_fill_holes(inside) if fill_holes else inside
    distance = smooth(ndimage.distance_transform_edt(inside))
    peaks = feature.peak_local_max(distance, min_distance, labels=inside, exclude_border=False)
    markers = np.zeros(inside.shape, np.int32)
    markers[*peaks.T] = np.arange(1, len(peaks) + 1)
    options = {"markers": markers} | options
    return np.asarray(segmentation.watershed(-distance, mask=inside, **options))
