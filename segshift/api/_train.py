"""Teach `objects` from images and labels that are arrays."""

import warnings
from collections.abc import Iterable, Sequence
from os import PathLike
from threading import Event
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError, counted
from segshift._runtime._parallel import no_progress
from segshift.io._labels import checked_labels
from segshift.networks._model import Model, as_model
from segshift.pixels._image import BandChoice, as_image_data
from segshift.training._examples import Labelled
from segshift.training._options import DEFAULT_STEPS, TrainOptions, require_training


def train(
    images: Iterable[ArrayLike],
    labels: Iterable[ArrayLike],
    *,
    model: Model | str | PathLike[str] | None = None,
    bands: Sequence[int] | None = None,
    partial: bool = False,
    steps: int | None = None,
    seed: int = 0,
) -> Model:
    """Teach `segment`'s algorithm "objects" your own objects, from a few labelled images.

    It takes a few minutes, and needs the extra `train`. Ctrl-C returns the best model so far.
    While it runs, PyTorch is held to one thread for each operation.

    Args:
        images: Each as `segment` takes it. All have the same bands, of any number.
        labels: A (height, width) array for each, with 0 for the background and a number for each
            object. In a binary mask, each connected part is an object. Where a masked array hides
            them, the labels are unknown.
        model: An earlier model or its file, to go on from. The shipped one if left out.
        bands: The channels to use, counting from 1. The model remembers them.
        partial: Only some objects are labelled, and the rest of each image is unknown.
        steps: How long to train; 3,000 if left out.
        seed: The same one gives the same model on the same kind of CPU.

    Returns:
        The model, with its `scores` before and after on the objects that were held out. Its
        `notes` are also given as warnings.

    Examples:
        >>> import segshift
        >>> from skimage import data
        >>> labels = segshift.segment(data.coins(), algo="objects").labels
        >>> model = segshift.train([data.coins()], [labels], steps=2)  # far too few for real use
        >>> segshift.segment(data.coins(), algo="objects", model=model).labels.shape
        (303, 384)
    """
    require_training()
    start = as_model(model)
    choice = BandChoice.checked(start.bands if start and bands is None else bands, None)
    steps = DEFAULT_STEPS if steps is None else steps
    options = TrainOptions(start, choice.bands, bool(partial), steps, seed)
    images, labels = _listed("images", images), _listed("labels", labels)
    if len(images) != len(labels) or not images:
        counts = counted(len(images), "image"), counted(len(labels), "label map")
        raise InputError(
            "Training needs images with labels for each, not {} and {}.".format(*counts)
        )
    labelled = []
    for place, (image, own) in enumerate(zip(images, labels, strict=True)):
        name = f"images[{place}]"
        try:
            numbers = np.ma.asarray(own)
            page = checked_labels(numbers.filled(0))
            void = np.ma.getmaskarray(numbers).reshape(*page.shape, -1)[..., 0]
            labelled.append(Labelled.of(name, as_image_data(image, None, choice), page, void))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    from segshift.training._teaching import Teacher  # needs PyTorch

    trained = Teacher(labelled, options, lambda message: None).run(Event(), no_progress)
    for note in trained.notes:
        warnings.warn(note, stacklevel=2)
    return trained


def _listed(name: str, arrays: Any) -> list[Any]:
    if (
        getattr(arrays, "ndim", 3) < 3
        or not isinstance(arrays, Iterable)
        or isinstance(arrays, str)
    ):
        raise InputError(f"The {name} must be a list of arrays. Put a single one in a list too.")
    return list(arrays)
