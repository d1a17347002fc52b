"""Small made-up files for the rehearsals."""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image


def write_inputs() -> None:
    """Into the current folder. Images are discs on a noisy ground, in the common types."""
    rng = np.random.default_rng(0)
    rows, columns = np.indices((48, 60))
    discs = np.hypot(rows % 24 - 12, columns % 15 - 7) < 7
    rgb = np.uint8(discs[..., None] * [150, 90, 20] + rng.integers(30, 60, (48, 60, 3)))
    picture = Image.fromarray(rgb)
    for folder in "bytes", "deep", "frames":
        Path(folder).mkdir(exist_ok=True)
    for suffix in "png", "jpg":
        picture.save(f"bytes/rgb.{suffix}")
        picture.convert("L").save(f"bytes/grey.{suffix}")
    Image.fromarray(np.dstack([rgb, np.uint8(255) * (rows > 3)])).save("bytes/clear.png")
    picture.resize((600, 480)).save("large.png")
    Image.fromarray(rows > 3).save("mask.png")

    measured = rgb * 50.0 + rng.random(rgb.shape) * 50
    for kind in "uint16", "float32":
        for bands in 1, 3, 4, 6:
            values = measured[..., np.arange(bands) % 3].astype(kind).squeeze()
            layout = {"photometric": "minisblack", "planarconfig": "contig" if bands > 1 else None}
            tifffile.imwrite(f"deep/{kind}-{bands}.tif", values, **layout)  # type: ignore[arg-type]
    tifffile.imwrite("deep/widened.tif", rgb * np.uint16(257))
    tifffile.imwrite("deep/scaled.tif", rgb / np.float32(255), photometric="rgb")
    tifffile.imwrite("deep/signed.tif", measured[..., 0].astype(np.int16) - 999)
    tifffile.imwrite("deep/double.tif", measured[..., 0])
    tifffile.imwrite("stack.tif", np.array([measured[..., 0]] * 8, np.uint16))
    for number in range(6):  # the target moves, and then vanishes
        Image.fromarray(np.roll(rgb, number, 1) // (1 + 99 * (number > 3))).save(
            f"frames/{number}.png"
        )

    points = rng.normal(size=(60, 5)) + 9 * rng.integers(0, 2, (60, 1))
    np.savetxt("points.csv", points, delimiter=",")
    np.save("many.npy", rng.normal(size=(2**19, 3)))
