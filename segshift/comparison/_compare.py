"""`segshift.compare` scores and times several methods on a set of images."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice, zip_longest
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError, OptionError
from segshift._types import Array
from segshift.comparison._ranking import Scoring, Trial, image_scoring, rank
from segshift.comparison._segmenters import (
    USUAL_FOR_OBJECTS,
    USUAL_FOR_PARTITIONS,
    function_as_method,
    segmenter_of,
)
from segshift.comparison._specs import Method, name_in
from segshift.io._images import load_image
from segshift.io._labels import LabelPage, checked_labels, read_truth
from segshift.pixels._image import ImageData, as_image_data

_Given = str | Callable[[Array], Any]
_File = str | PathLike[str]


def compare(
    images: Iterable[ArrayLike | _File],
    truths: Iterable[ArrayLike | Sequence[ArrayLike] | _File],
    methods: Mapping[str, _Given] | Iterable[_Given] | None = None,
    *,
    boundaries: bool = False,
    objects: bool = False,
    score: str | None = None,
) -> list[dict[str, Any]]:
    """Run several methods on the same images, and score them as `segshift evaluate` does.

    Args:
        images: Images as for `segment`, or their files. They are taken one at a time.
        truths: For each image a label map, a list of several people's, or a file of either.
        methods: By name, or in a list: functions from an image to its labels, and SPECs such as
            "gridshift:h=0.2,0.3:features=lab" or "felzenszwalb:scale=500". A list of values is a
            sweep. If left out, a usual set. Each runs once more on the first image, as a warm-up.
        boundaries: Also score the boundaries.
        objects: Score objects on a background of 0 rather than partitions. The method "objects"
            implies it.
        score: The score that chooses a sweep's setting and ranks the methods; "covering" or "ap50"
            if left out. "each" gives every score at its own best setting.

    Returns:
        A dict for each method, in order. It has `algo`; the best single `setting` and its scores
        (ODS); the scores at each image's best setting (OIS), whose keys end in `_ois`; the mean
        `seconds` for an image; a 95% bootstrap interval, as in `covering_low` and `covering_high`;
        `tied`, if it is one of several that may be the best; and every setting's scores, as
        `sweep`. A setting that is chosen on the scored images flatters its method.

    Examples:
        >>> import numpy as np, segshift
        >>> truth = np.indices((40, 60))[1] // 20
        >>> methods = {"grid": "gridshift:h=0.2,5", "halves": lambda image: image > 50}
        >>> rows = segshift.compare([np.uint8(100 * truth)], [truth], methods)
        >>> [(row["algo"], row["setting"], round(row["covering"], 2)) for row in rows]
        [('grid', 'h=0.2', 1.0), ('halves', 'default', 0.67)]
    """
    if isinstance(images, (str, PathLike)) or isinstance(truths, (str, PathLike)):
        raise InputError("Give lists of images and of truths, or of their files.")
    named = _named(usual_specs(objects) if methods is None else methods)
    objects = objects or wants_objects([one for _, one in named if isinstance(one, str)])
    scoring = image_scoring(objects, boundaries)
    scoring.lead(score)
    built = [
        segmenter_of(one, objects)._replace(name=name)
        if isinstance(one, str)
        else function_as_method(name, one)
        for name, one in named
    ]
    trials: list[list[Trial]] = []
    for index, (given, true) in enumerate(zip_longest(images, truths)):
        if given is None or true is None:
            lacking = "image" if given is None else "truth"
            raise InputError(f"There is no {lacking} after the first {index}. Give one for each.")
        try:
            image = load_image(Path(given)) if isinstance(given, (str, PathLike)) else given
            image = as_image_data(image)
            truth = _as_truth(true, image.pixels.shape)
            if not trials:
                try_methods([one.only(0) for one in built], image)  # a warm-up
            trials.append(try_methods(built, image, truth, scoring))
        except InputError as error:
            raise InputError(f"images[{index}]: {error}") from error
    if not trials:
        raise InputError("There are no images.")
    return [row.record() for row in rank(built, trials, scoring, score)]


def usual_specs(objects: bool) -> Sequence[str]:
    return USUAL_FOR_OBJECTS if objects else USUAL_FOR_PARTITIONS


def wants_objects(specs: Iterable[str]) -> bool:
    return "objects" in map(name_in, specs)


def try_methods(
    methods: Sequence[Method],
    image: ImageData,
    truth: LabelPage | None = None,
    scoring: Scoring | None = None,
) -> list[Trial]:
    """Return each method's trial on an image; without a truth, only its times.

    Few label maps are held at once, and none is scored while a method runs.
    """
    size, seconds = image.pixels.shape[:2], list[float]()

    def maps() -> Iterator[Array]:
        for method in methods:
            for labels, taken in method.run(image, method.settings):
                seconds.append(taken)
                yield _of_size(labels, size, f"The result of {method.name}")

    if truth is None or scoring is None or scoring.score is None:
        scores: list[Any] = [None for _ in maps()]
    else:
        trues = [_of_size(one, size, "Its ground truth") for one in truth.maps]
        scores = scoring.score(maps(), trues, truth.void)
    columns = iter(scores), iter(seconds)
    return [Trial(*([*islice(its, len(one.settings))] for its in columns)) for one in methods]


def _of_size(labels: Array, size: tuple[int, ...], subject: str) -> Array:
    try:
        labels = checked_labels(labels)
    except InputError as error:
        raise InputError(subject + str(error).removeprefix("It")) from None
    if labels.shape != size:
        its, own = (f"{width}x{height}" for height, width in (labels.shape, size))
        raise InputError(f"{subject} is {its} pixels, but the image is {own}.")
    return labels


def _named(methods: Mapping[str, _Given] | Iterable[_Given]) -> list[tuple[str, _Given]]:
    if isinstance(methods, Mapping):
        named = [*methods.items()]
    else:
        listed = [methods] if isinstance(methods, str) or callable(methods) else methods
        named = [
            (name_in(one) if isinstance(one, str) else getattr(one, "__name__", repr(one)), one)
            for one in listed
        ]
    if not named or not all(isinstance(one, str) or callable(one) for _, one in named):
        raise OptionError("`methods` must be one or more SPECs or functions.")
    return named


def _as_truth(given: Any, shape: tuple[int, ...]) -> LabelPage:
    if isinstance(given, (str, PathLike)):
        return read_truth(Path(given), None, shape)
    if isinstance(given, ImageData):
        return LabelPage([given.pixels])
    if isinstance(given, (list, tuple)):
        is_several = bool(given) and np.ndim(given[0]) > 1
    else:
        is_several = np.ndim(given) == 3 and np.shape(given)[:2] != shape[:2]
    return LabelPage([*map(np.asarray, given if is_several else [given])])
