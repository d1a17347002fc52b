"""A raster of a gigapixel."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import tifffile
from common import print_header, print_row, val_images
from measuring import measured_run

from segshift._types import Array
from segshift.io._images import load_image

SIDE = 32_768
TILE = 512


def gigapixel(data: Path) -> None:
    photos = [cv2.resize(load_image(path).pixels, (TILE, TILE)) for path in val_images(data)]
    across = SIDE // TILE

    def tiles() -> Iterator[Array]:
        return (photos[number % len(photos)] for number in range(across**2))

    print_header("Features", "Seconds", "Peak memory, MB")
    with tempfile.TemporaryDirectory() as folder:
        layout = {"shape": (SIDE, SIDE, 3), "dtype": np.uint8, "tile": (TILE, TILE)}
        packing = {"compression": "zlib", "compressionargs": {"level": 1}, "predictor": True}
        tifffile.imwrite(path := Path(folder, "in.tif"), tiles(), **layout, **packing, bigtiff=True)
        tifffile.imwrite(small := Path(folder, "small.tif"), photos[0])
        for features in "rgb", "lab":
            options = "--algo=gridshift", f"--features={features}", f"--labels={folder}/labels.tif"
            measured_run("segment", small, "--tile", *options)  # compiles
            seconds, peak = measured_run("segment", path, *options)
            print_row(features, f"{seconds:.0f}", f"{peak / 1e6:.0f}")
