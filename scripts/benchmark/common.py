"""What the benchmarks share."""

from pathlib import Path

import cv2
import numpy as np

from segshift._types import Array


def val_images(data: Path) -> list[Path]:
    paths = sorted((data / "bsds500/images/val").glob("*.jpg"))
    if not paths:
        raise SystemExit(f"No images in {data / 'bsds500/images/val'}.")
    return paths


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
