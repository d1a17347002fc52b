"""Write the manual's pictures into docs/, from our samples and scikit-image's."""

from pathlib import Path

import cv2
import numpy as np
from skimage import data

import segshift
from segshift._types import Array
from segshift.io.results._pictures import write_picture
from segshift.pictures._targets import draw_boxes
from segshift.tracking._boxes import window

ROOT = Path(__file__).parents[1]
SAMPLES, DOCS = ROOT / "sample_images", ROOT / "docs"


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


def tracking() -> Array:
    frames = [frame.pixels for frame in segshift.read_frames(SAMPLES / "clip.mp4")]
    tracker = segshift.Tracker(frames[0], (120, 80, 40, 60))
    drawn = [
        draw_boxes(frame, [window(tracker.update(frame).box)], [False], [1]) for frame in frames[1:]
    ]
    return side_by_side(drawn[::44])


write_picture(
    DOCS / "segmenting.jpg", np.vstack([*map(segmentations, ["coffee.png", "rocket.jpg"])])
)
write_picture(DOCS / "tracking.jpg", tracking())
write_picture(DOCS / "objects.jpg", counted(data.coins(), data.gravel(), data.hubble_deep_field()))
write_picture(DOCS / "objects-failure.jpg", counted(data.immunohistochemistry(), data.brick()))
