"""Write the manual's pictures into docs/pictures, from our samples and scikit-image's."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np
from skimage import data
from skimage.color import label2rgb

import segshift
from segshift._types import Array
from segshift.io._image_writer import write_picture
from segshift.pictures._targets import TrackPainter, draw_boxes
from segshift.pixels._windows import window

ROOT = Path(__file__).parents[1]
SAMPLES, YEAST, DOCS = ROOT / "sample_images", ROOT / "sample_yeast", ROOT / "docs/pictures"


def side_by_side(pictures: list[Array]) -> Array:
    border = (3, 3, 3, 3, cv2.BORDER_CONSTANT)
    return np.hstack([cv2.copyMakeBorder(one, *border, value=(255, 255, 255)) for one in pictures])


def segmentations(name: str) -> Array:
    image = cv2.resize(
        segshift.read_image(SAMPLES / name).pixels, (420, 280), interpolation=cv2.INTER_AREA
    )
    regions, colours = segshift.segment(image), segshift.segment(image, algo="gridshift")
    return side_by_side([image, regions.picture("boundaries"), colours.picture()])


def counted(*images: Array) -> Array:
    """Each is shown up to the size of the coins."""
    pictures = [segshift.segment(image, algo="objects").picture() for image in images]
    return side_by_side([picture[:303, :384] for picture in pictures])


def superpixels(name: str) -> Array:
    image = segshift.read_image(SAMPLES / name).pixels
    results = (segshift.segment(image, segment_area=area) for area in (1500, 300))
    return side_by_side([one.picture("boundaries") for one in results])


def on_chequerboard(rgba: Array) -> Array:
    board = 200 + 40 * (np.indices(rgba.shape[:2]) // 16).sum(axis=0)[..., None] % 80
    return np.uint8(board + rgba[..., 3:] / 255 * (rgba[..., :3] - board))


def cut_out(name: str, box: tuple[int, int, int, int], *drop: tuple[int, int]) -> Array:
    """The box and the dropped points, and the cut-out on a chequerboard."""
    image = segshift.read_image(SAMPLES / name).pixels
    shown = on_chequerboard(segshift.cut(image, box, drop=drop).picture())
    size = round(220 * image.shape[1] / len(image)), 220
    pictures = draw_boxes(image.copy(), [window(box)], [False], [1]), shown
    for point in drop:
        cv2.drawMarker(pictures[0], point, (255, 255, 255), cv2.MARKER_TILTED_CROSS, 20, 4)
    return side_by_side([cv2.resize(one, size, interpolation=cv2.INTER_AREA) for one in pictures])


def tracked_frames() -> list[Array]:
    frames = [frame.pixels for frame in segshift.read_frames(SAMPLES / "clip.mp4")]
    tracker = segshift.Tracker(frames[0], (120, 80, 40, 60))
    return [
        draw_boxes(frame, [window(tracker.update(frame).box)], [False], [1]) for frame in frames[1:]
    ]


def four_tasks() -> Array:
    """What the README's first commands give."""
    coffee, coins, astronaut = (
        segshift.read_image(SAMPLES / name) for name in ("coffee.png", "coins.png", "astronaut.jpg")
    )
    pictures = {
        "segment": segshift.segment(coffee).picture(),
        "segment --algo objects": segshift.segment(coins, algo="objects").picture(),
        "cut": on_chequerboard(segshift.cut(astronaut, (18, 12, 350, 500)).picture())[:, :400],
        "track": tracked_frames()[44],
    }
    panels = []
    for title, picture in pictures.items():
        size = round(240 * picture.shape[1] / len(picture)), 240
        panel = np.full((268, size[0], 3), 255, np.uint8)
        panel[:240] = cv2.resize(picture, size, interpolation=cv2.INTER_AREA)
        cv2.putText(
            panel, title, (2, 260), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (0, 0, 0), 1, cv2.LINE_AA
        )
        panels.append(panel)
    return side_by_side(panels)


def taught() -> Array:
    """One of the labelled images, and a new one before and after. It needs the extra `train`."""
    images, labels = (
        [segshift.read_image(one).pixels for one in sorted(YEAST.glob(f"{folder}/*.png"))]
        for folder in ("few", "labels")
    )
    new, model = segshift.read_image(YEAST / "new/4.png"), segshift.train(images, labels, steps=200)
    shown = label2rgb(labels[0][..., 0], images[0][..., 0], saturation=1, alpha=0.35)
    counts = (segshift.segment(new, algo="objects", model=one).picture() for one in (None, model))
    return side_by_side([np.uint8(255 * shown), *counts])


def linked() -> Array:
    frames = [one.pixels for one in segshift.read_frames(ROOT / "sample_cells/time_lapse.tif")]
    maps = (segshift.segment(one, algo="objects").labels for one in frames)
    large = [cv2.resize(one, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC) for one in frames]
    painter, pictures = TrackPainter(), []
    for pixels, one in zip(large, segshift.link(maps, frames).frames, strict=True):
        labels = one.labels.repeat(2, axis=0).repeat(2, axis=1)
        pictures.append(painter.picture(pixels, one.ids, 2 * one.boxes, labels, one.parents))
    return side_by_side([pictures[number] for number in (3, 9, 19)])


def plate() -> None:
    sheet = "--contact-sheet", DOCS / "plate.jpg"
    sheet[1].unlink(missing_ok=True)
    with TemporaryDirectory() as folder:
        count = "count", ROOT / "sample_plate", "--bands=1", *sheet
        subprocess.run([sys.executable, "-m", "segshift", *count], cwd=folder, check=True)


plate()
write_picture(DOCS / "linking.jpg", linked())
write_picture(DOCS / "training.jpg", taught())
write_picture(DOCS / "tasks.jpg", four_tasks())
write_picture(
    DOCS / "segmenting.jpg", np.vstack([*map(segmentations, ["coffee.png", "rocket.jpg"])])
)
write_picture(DOCS / "superpixels.jpg", superpixels("coffee.png"))
astronaut = cut_out("astronaut.jpg", (18, 12, 350, 500))
coffee = cut_out("coffee.png", (75, 15, 410, 378), (120, 350), (455, 350))
write_picture(DOCS / "cutting.jpg", np.hstack([astronaut, coffee]))
write_picture(DOCS / "tracking.jpg", side_by_side(tracked_frames()[::44]))
write_picture(DOCS / "objects.jpg", counted(data.coins(), data.gravel(), data.hubble_deep_field()))
write_picture(DOCS / "objects-failure.jpg", counted(data.immunohistochemistry(), data.brick()))
