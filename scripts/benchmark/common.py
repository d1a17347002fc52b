"""What the benchmarks share."""

from pathlib import Path

import cv2

from segshift._types import Array


def val_images(data: Path) -> list[Path]:
    paths = sorted((data / "bsds500/images/val").glob("*.jpg"))
    if not paths:
        raise SystemExit(f"No images in {data / 'bsds500/images/val'}.")
    return paths


def enlarged(image: Array, pixels: float) -> Array:
    scale = (pixels / (image.shape[0] * image.shape[1])) ** 0.5
    return cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_CUBIC)


def print_header(*names: str) -> None:
    print_row(*names)
    print_row(*["---"] * len(names))


def print_row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)
