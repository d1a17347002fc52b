"""Let SAM 2.1 tiny mark more things in the training photographs, for fit_outline.py.

    python scripts/fit/teach_outline.py DATA_FOLDER LESSONS_FOLDER

People marked one object in each photograph. The teacher (Ravi and others, 2024; Apache-2.0) adds
the small, thin and partly hidden things around it. It needs `transformers` and a download, and none
of its weights are kept. A run that was cut off goes on where it stopped.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import torch
from numpy.random import Generator
from scenes.photographs import stills, training_videos
from transformers import Sam2Config, Sam2Model

import segshift
from segshift._runtime._parallel import in_parallel
from segshift._types import Array
from segshift.networks._sam import Sam, fast_type
from segshift.segmentation._outline import corners_of

PRETRAINED = "facebook/sam2.1-hiera-tiny"
SIDE = 512  # half of its own, for a quarter of the time
PIXELS_FOR_A_PROMPT = 70**2
SUGGESTED, CONFIRMED = 0.45, 0.8  # the IoU that SAM expects, from a point and from a box
LEAST_AREA = 100
SAME = 0.7  # the IoU at which two masks are one
FRAME_STRIDES = {"davis": 25, "mot": 70}
# These photographs of BSDS500 are in the GrabCut set too, on which others judge a cut.
IN_GRABCUT = """21077 24077 37073 65019 69020 86016 106024 124084 153077 153093 181079 189080
    208001 209070 227092 271008 304074 326038 376043 388016""".split()


def photographs(data: Path) -> Iterator[Array]:
    for path in sorted((data / "bsds500/images/train").glob("*.jpg")):
        if path.stem not in IN_GRABCUT:
            yield segshift.read_image(path).pixels
    videos = {"davis": training_videos(data), "mot": sorted(data.glob("mot/*/video.mp4"))}
    for name, paths in videos.items():
        for path in paths:
            frames = islice(segshift.read_frames(path), 0, None, FRAME_STRIDES[name])
            yield from (one.pixels for one in frames)
    for name in "coco", "ecssd":
        yield from (one.image for one in stills(data / name, SIDE**2))


def teacher() -> Sam:
    config = Sam2Config.from_pretrained(PRETRAINED)
    config.prompt_encoder_config.image_size = SIDE
    config.vision_config.backbone_feature_sizes = [[SIDE // step] * 2 for step in (4, 8, 16)]
    return Sam(Sam2Model.from_pretrained(PRETRAINED, config=config, dtype=fast_type()))


def busy_points(image: Array, count: int, rng: Generator) -> Array:
    """Shares of the width and height, mostly where there is more to see than sky or wall."""
    small = cv2.resize(image, (64, 64), interpolation=cv2.INTER_AREA).astype(np.float32)
    detail = cv2.GaussianBlur(np.abs(small - cv2.blur(small, (7, 7))).sum(axis=2), (0, 0), 1.5) + 1
    chosen = rng.choice(detail.size, count, replace=False, p=detail.ravel() / detail.sum())
    return (np.column_stack([chosen % 64, chosen // 64]) + 0.5) / 64


def things(sam: Sam, image: Array, rng: Generator) -> list[Array]:
    """The log odds of what points suggest, where the box around that gives the same again.

    A box drawn at random would be no use: SAM fills it, whether a thing is there or not.
    """
    count = int(np.clip(image.size / 3 / PIXELS_FOR_A_PROMPT, 10, 32))
    embedding, points = sam.encode(image), busy_points(image, count, rng)
    odds, scores = sam.decode(embedding, points[:, None], np.ones((count, 1), int), several=True)
    suggested: list[Array] = []
    for index in np.argsort(-scores.ravel())[: np.count_nonzero(scores > SUGGESTED)]:
        mask = without_specks(odds[divmod(index, 3)] > 0)
        if is_thing(mask) and all(overlap(mask, one) < SAME for one in suggested):
            suggested.append(mask)
    if not suggested:
        return []
    boxes = np.array([corners_of(cv2.boundingRect(one.view(np.uint8))) for one in suggested])
    boxes = boxes.reshape(-1, 2, 2) / len(suggested[0])
    odds, scores = sam.decode(embedding, boxes, np.tile([2, 3], (len(boxes), 1)))
    return [
        one
        for mask, (one,), (score,) in zip(suggested, odds, scores, strict=True)
        if score > CONFIRMED and overlap(mask, one > 0) > SAME
    ]


def overlap(first: Array, second: Array) -> float:
    return np.count_nonzero(first & second) / np.count_nonzero(first | second)


def is_thing(mask: Array) -> bool:
    """It does not run on past the photograph, as the ground or the sky does."""
    borders = sum(side.mean() for side in (mask[0], mask[-1], mask[:, 0], mask[:, -1]))
    return bool(mask.sum() >= 24 and borders < min(0.5, 1.2 * mask.mean() ** 0.5))


def label(sam: Sam, folder: Path, numbered: tuple[int, Array]) -> None:
    number, image = numbered
    if (path := folder / f"{number:05}.npz").exists():
        return
    found = things(sam, image, np.random.default_rng(number))
    masks = [without_specks(cv2.resize(one, image.shape[1::-1]) > 0) for one in found]
    masks = [one for one in masks if one.sum() >= LEAST_AREA]
    with (draft := path.with_suffix(".draft")).open("wb") as file:
        np.savez_compressed(file, image=image, masks=np.array(masks, bool))
    draft.replace(path)


def without_specks(mask: Array) -> Array:
    """Without the crumbs and pinholes, which would widen its box or pass for openings."""
    area = np.count_nonzero(mask)
    for share in 0.05, 0.005:  # of the thing's components, and then of its surroundings'
        _, components = cv2.connectedComponents(mask.view(np.uint8))
        mask = ~(mask & (np.bincount(components.ravel()) > share * area)[components])
    return mask


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("lessons", type=Path)
    arguments = parser.parse_args()

    arguments.lessons.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)  # a photograph for each core is faster
    work = partial(label, teacher(), arguments.lessons)
    in_parallel(work, list(enumerate(photographs(arguments.data))))


if __name__ == "__main__":
    main()
