"""What the benchmarks share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

import segshift
from segshift._runtime._parallel import thread_count
from segshift._types import Array

# The sequences of DAVIS that nothing was fitted on.
KEPT_OUT = "bmx-bumps", "dog-agility", "drift-turn", "flamingo", "lucia", "scooter-gray"


def val_images(data: Path) -> list[Path]:
    paths = sorted((data / "bsds500/images/val").glob("*.jpg"))
    if not paths:
        raise SystemExit(f"No images in {data / 'bsds500/images/val'}.")
    return paths


def davis(folder: Path, name: str) -> tuple[list[Array], list[Array]]:
    """A sequence's frames, and their labels."""
    frames = [frame.pixels for frame in segshift.read_frames(folder / f"videos/{name}.mp4")]
    paths = sorted((folder / "truth" / name).glob("*.png"))
    return frames, [np.array(Image.open(path)).astype(np.uint8) for path in paths]


@contextmanager
def one_thread() -> Iterator[None]:
    threads = thread_count()
    segshift.set_threads(1)
    yield
    segshift.set_threads(threads)


def labelled(data: Path, name: str) -> tuple[Array, Array]:
    cells = np.loadtxt(data / "points" / f"{name}.csv", str, delimiter=",", skiprows=1)
    return cells[:, :-1].astype(float), cells[:, -1]


def enlarged(image: Array, pixels: float) -> Array:
    scale = (pixels / (image.shape[0] * image.shape[1])) ** 0.5
    return cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_CUBIC)


def print_header(*names: str) -> None:
    print_row(*names)
    print_row(*["---"] * len(names))


def print_row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)
