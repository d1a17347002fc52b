"""Score a result against its truth, as `segshift.evaluate`."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import zip_longest
from typing import Any

import numpy as np

from segshift._errors import InputError, OptionError
from segshift._options import require_choice
from segshift._types import Array
from segshift.io._labels import checked_labels
from segshift.metrics._boundaries import score_levels
from segshift.metrics._identities import Overlaps, score_identities, score_lineages
from segshift.metrics._partitions import score_objects
from segshift.metrics._tracking import curves, is_box, pool_masks, score_sequence
from segshift.pixels._image import ImageData

_KINDS = "segmentation", "objects", "tracking", "masks", "identities"


def evaluate(
    kind: str,
    result: Any,
    truth: Any,
    *,
    boundaries: bool = False,
    parents: Mapping[int, int] | None = None,
    true_parents: Mapping[int, int] | None = None,
) -> dict[str, float]:
    """Score the result for one image or one video, as `segshift evaluate` does.

    Args:
        kind: What `result` and `truth` are.

            - "segmentation": label maps, in which every value is a region. `truth` may be a list
              of several people's (Arbeláez, Maire, Fowlkes and Malik, TPAMI 2011).
            - "objects": label maps with a background of 0, in 2-D or 3-D.
            - "tracking": (frames, 4) boxes x, y, w, h in pixels; NaN where there is none (Wu, Lim
              and Yang, TPAMI 2015).
            - "masks": a label map for each frame, of which the first and the last do not count
              (Perazzi and others, CVPR 2016).
            - "identities": for each frame, a label map of track ids; or, as a pair, (n,) ids and
              their (n, 4) boxes.
        result: What was found.
        truth: What is right. Where a masked array hides a label map of the first two kinds,
            pixels do not count.
        boundaries: For "segmentation": also score the boundaries.
        parents, true_parents: For "identities" of label maps: the mother's id by each daughter's.

    Returns:
        The scores, under the keys of the command's `--json`.

    Raises:
        InputError: The two do not match in shape or length, or are not of that kind.

    Examples:
        >>> import segshift
        >>> scores = segshift.evaluate("objects", [[1, 1, 0, 0]], [[5, 5, 0, 9]])
        >>> scores["ap50"], scores["found"], scores["true"]
        (0.5, 1, 2)
    """
    require_choice("kind", kind, _KINDS)
    if boundaries and kind != "segmentation":
        raise OptionError(f"`boundaries` does not apply to {kind}.")
    if (parents or true_parents) and kind != "identities":
        raise OptionError(f"`parents` does not apply to {kind}.")
    if kind == "tracking":
        return _score_track(_boxes(result), _boxes(truth))
    if kind == "masks":
        scores = score_sequence(_numbered(*one) for one in _frames(result, truth))
        if not scores:
            raise InputError("The truth shows no object between its first and its last frame.")
        return pool_masks(list(scores.values()))._asdict()
    if kind == "identities":
        return _score_tracks(list(_frames(result, truth)), parents or {}, true_parents or {})
    labels = _labels(result)
    is_several = kind == "segmentation" and isinstance(truth, (list, tuple)) and len(truth) > 0
    given = truth if is_several and np.ndim(truth[0]) >= labels.ndim else [truth]
    truths = [_labels(one, labels.shape) for one in given]
    hidden = [np.ma.getmaskarray(one) for one in given if np.ma.is_masked(one)]
    void = np.any(hidden, axis=0) if hidden else None
    if void is not None and void.all():
        raise InputError("All of the truth is masked.")
    if kind == "objects":
        return score_objects(labels, truths[0], void)._asdict()
    return dict(score_levels([labels], truths, boundaries, void)[0].values())


def _labels(given: Any, shape: tuple[int, ...] | None = None) -> Array:
    labels = checked_labels(given.pixels) if isinstance(given, ImageData) else np.asarray(given)
    is_whole = labels.dtype.kind in "bui" or (labels.dtype.kind == "f" and not (labels % 1).any())
    if labels.ndim not in (2, 3) or not (labels.size and is_whole):
        raise InputError(
            f"A label map has whole numbers on two or three axes, not {labels.dtype} of the shape "
            f"{labels.shape}."
        )
    if shape and labels.shape != shape:
        raise InputError(f"The result has the shape {shape}, but the truth has {labels.shape}.")
    return labels.astype(np.int64, copy=False)


def _numbered(result: Any, truth: Any) -> tuple[Array, Array]:
    """Return one frame's two label maps, whose numbers are those of objects."""
    labels = _labels(result)
    true = _labels(truth, labels.shape)
    if labels.ndim != 2 or min(labels.min(), true.min()) < 0:
        raise InputError("Each frame needs a label map of two axes, with no number below 0.")
    return labels, true


def _boxes(given: Any) -> Array:
    try:
        boxes = np.asarray(given, float)
    except (TypeError, ValueError):
        boxes = np.zeros(1)
    if boxes.size and boxes.shape[1:] != (4,):
        raise InputError("Boxes are rows of four numbers: x, y, w and h.")
    return boxes.reshape(-1, 4)


def _frames(result: Iterable[Any], truth: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
    for number, (ours, theirs) in enumerate(zip_longest(result, truth)):
        if ours is None or theirs is None:
            raise InputError(f"The {'result' if ours is None else 'truth'} lacks frame {number}.")
        yield ours, theirs


def _score_track(boxes: Array, truth: Array) -> dict[str, float]:
    if len(boxes) != len(truth):
        raise InputError(f"The result has {len(boxes)} boxes, but the truth has {len(truth)}.")
    if not is_box(truth).any():
        raise InputError("Every box of the truth is empty.")
    found = curves(boxes, truth)
    return {"auc": found.auc, "precision": found.precision}


def _score_tracks(
    frames: list[tuple[Any, Any]], parents: Mapping[int, int], true_parents: Mapping[int, int]
) -> dict[str, float]:
    are_boxes = all(_is_pair(one) for frame in frames for one in frame)
    if are_boxes and (parents or true_parents):
        raise OptionError("`parents` is for label maps, and these are boxes.")
    overlaps = [
        Overlaps.of_boxes(*_identified(*theirs), *_identified(*ours))
        if are_boxes
        else Overlaps.of_labels(*_numbered(ours, theirs)[::-1])
        for ours, theirs in frames
    ]
    if not any(len(one.true) for one in overlaps):
        raise InputError("The truth has no object.")
    scores = score_identities(overlaps).values()
    if not are_boxes:
        scores |= score_lineages(overlaps, true_parents, parents).values()
    return scores


def _is_pair(frame: Any) -> bool:
    """Tell ids with their boxes from a label map of two rows."""
    is_two = isinstance(frame, (tuple, list)) and len(frame) == 2
    return is_two and (np.ndim(frame[1]) == 2 or not np.size(frame[1]))


def _identified(given: Any, rows: Any) -> tuple[Array, Array]:
    ids, boxes = np.asarray(given, np.int64), _boxes(rows)
    if ids.shape != (len(boxes),) or len(np.unique(ids)) < len(ids):
        raise InputError("Each box of a frame needs an id of its own.")
    return ids, boxes
