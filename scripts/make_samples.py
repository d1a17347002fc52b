"""Write sample_images/ (from scikit-image, and a clip), and the other, drawn samples."""

from fractions import Fraction
from pathlib import Path

import cv2
import numpy as np
import tifffile
from skimage import data

from segshift._types import Array
from segshift.io._image_writer import write_picture
from segshift.io._tables import write_table
from segshift.io._video_writer import video_writer

FOLDER = Path(__file__).parents[1] / "sample_images"
YEAST = FOLDER.with_name("sample_yeast")
CELLS = FOLDER.with_name("sample_cells")
PLATE = FOLDER.with_name("sample_plate")
WIDTH, HEIGHT, FRAMES = 480, 320, 90


def true_box(number: int) -> tuple[int, int, int, int]:
    """The target swings across the frame and grows by a fifth."""
    phase = number / (FRAMES - 1)
    size = 1 + 0.2 * phase
    x, y = 120 + 250 * phase, 80 + 150 * np.sin(np.pi * phase) ** 2
    return round(x), round(y), round(40 * size), round(60 * size)


def compose(background: Array, target: Array, number: int) -> Array:
    """An oval cut from the target, over a slow pan across the background."""
    frame = background[30 : 30 + HEIGHT, number : number + WIDTH].copy()
    x, y, w, h = true_box(number)
    ys, xs = np.ogrid[-1 : 1 : h * 1j, -1 : 1 : w * 1j]
    opacity = np.clip((1.08 - np.hypot(xs, ys)) * 15, 0, 1)[..., None]
    patch = cv2.resize(target, (w, h), interpolation=cv2.INTER_AREA)
    frame[y : y + h, x : x + w] = opacity * patch + (1 - opacity) * frame[y : y + h, x : x + w]
    return frame


def write_points() -> None:
    """Five round clusters of different sizes and widths."""
    rng = np.random.default_rng(0)
    centres = np.array([[2, 2], [7, 1.5], [4.5, 5.5], [9, 6], [1, 8]])
    label = rng.choice(5, 500, p=[0.3, 0.25, 0.2, 0.15, 0.1])
    x, y = rng.normal(centres[label], 0.55 - 0.05 * label[:, None]).round(3).T
    write_table(FOLDER / "points.csv", {"x": x, "y": y, "label": np.array(list("abcde"))[label]})


def draw_yeast(seed: int, side: int = 256) -> tuple[Array, Array]:
    """Budding cells, in which a mother and her bud are one object, amid bright beads."""
    rng, (ys, xs) = np.random.default_rng(seed), np.indices((side, side))
    light, labels = np.zeros((side, side)), np.zeros((side, side), np.uint8)
    taken = np.zeros((side, side), bool)
    for _ in range(70):
        (x, y), radius = rng.uniform(14, side - 14, 2), rng.uniform(8, 11)
        is_cell, depths = rng.random() < 0.6, [1 - np.hypot(xs - x, ys - y) / radius]
        if is_cell and rng.random() < 0.8:
            angle, bud = rng.uniform(0, 2 * np.pi), radius * rng.uniform(0.6, 0.85)
            x, y = [x, y] + (radius + bud - 2) * np.array([np.cos(angle), np.sin(angle)])
            depths.append(1 - np.hypot(xs - x, ys - y) / bud)
        depth = np.max(depths, axis=0)
        if taken[depth > -0.3].any():
            continue
        taken |= (inside := depth > 0)
        grain = cv2.GaussianBlur(rng.normal(0, 45, (side, side)), (0, 0), 1)
        light[inside] = (np.where(depth < 0.25, -55, 20) + grain)[inside] if is_cell else 75
        labels[inside] = (labels.max() + 1) * is_cell
    image = 125 + 0.08 * (xs - ys) + cv2.GaussianBlur(light, (0, 0), 0.8)
    return np.uint8(image + rng.normal(0, 3, image.shape)), labels


def write_yeast() -> None:
    for seed in range(1, 5):
        folders = ("few", "labels") if seed < 4 else ("new", "truth")
        for folder, pixels in zip(folders, draw_yeast(seed), strict=True):
            (YEAST / folder).mkdir(parents=True, exist_ok=True)
            (YEAST / folder / f"{seed}.png").write_bytes(cv2.imencode(".png", pixels)[1].tobytes())


def write_cells(frames: int = 20, side: int = 176) -> None:
    """Nuclei that wander, push each other aside and divide, with the challenge's kind of truth."""
    rng, grid = np.random.default_rng(1), np.indices((side, side))[::-1]
    places = {
        own: np.add(one, rng.normal(0, 6, 2))
        for own, one in enumerate(np.mgrid[38:140:50, 38:140:50].reshape(2, -1).T, 1)
    }
    radii, lineage = dict.fromkeys(places, 10.0), {own: [own, 0, 0, 0] for own in places}
    mothers, pages = {4: 5, 8: 1, 11: 9, 15: 3}, []  # by the frame of the division
    (CELLS / "truth").mkdir(parents=True, exist_ok=True)
    for frame in range(frames):
        if mother := mothers.get(frame):
            place, angle = places.pop(mother), rng.uniform(0, np.pi)
            for sign in 1, -1:
                own = len(lineage) + 1
                places[own] = place + sign * 9 * np.array([np.cos(angle), np.sin(angle)])
                radii[own], lineage[own] = 7.0, [own, frame, frame, mother]
        light, labels = np.zeros((side, side)), np.zeros((side, side), np.uint16)
        for own, place in places.items():
            away = place - np.array([one for other, one in places.items() if other != own])
            push = (away * np.exp(-(away**2).sum(axis=1, keepdims=True) / 400)).sum(axis=0)
            place[:] = (place + 0.4 * push + rng.normal(0, 1.8, 2)).clip(13, side - 13)
            radii[own], lineage[own][2] = min(radii[own] + 0.2, 10), frame
            depth = 1 - ((grid - place[:, None, None]) ** 2).sum(axis=0) / radii[own] ** 2
            light += (110 + 17 * (own % 5)) * depth.clip(0) ** 0.3
            labels[depth > 0] = own
        pages.append(rng.poisson(4 * (12 + cv2.GaussianBlur(light, (0, 0), 0.8))) // 4)
        tifffile.imwrite(CELLS / f"truth/man_track{frame:03}.tif", labels, compression="zlib")
    np.savetxt(CELLS / "truth/man_track.txt", [*lineage.values()], "%d")
    tifffile.imwrite(
        CELLS / "time_lapse.tif",
        np.array(pages, np.uint8),
        imagej=True,
        resolution=(1 / 0.65, 1 / 0.65),
        metadata={"axes": "TYX", "unit": "um", "finterval": 600},
        compression="zlib",
    )


def write_plate(side: int = 192) -> None:
    """Wells with a nuclear stain, and a marker that moves into the nuclei of treated cells."""
    wells = {"blank": (0, 0), "control_1": (24, 50), "control_2": (21, 50)}
    wells |= {"treated_1": (17, 200), "treated_2": (15, 200)}  # nuclei, and their marker
    rng, grid = np.random.default_rng(0), np.indices((side, side)).transpose(1, 2, 0)
    PLATE.mkdir(exist_ok=True)
    for name, (count, marker) in wells.items():
        light, places = np.zeros((side, side, 2)), []
        while len(places) < count:
            place = rng.uniform(8, side - 8, 2)
            if any(np.hypot(*place - one) < 19 for one in places):
                continue
            places.append(place)
            cosine, sine = np.cos(angle := rng.uniform(0, np.pi)), np.sin(angle)
            turned = (grid - place) @ [[cosine, sine], [-sine, cosine]] / rng.uniform([7, 9], 11)
            radii = np.linalg.norm(turned, axis=2)
            light[..., 1] = np.maximum(light[..., 1], 70 * (radii < 1.7))  # the cytoplasm
            light[radii < 1] = rng.normal([300, marker], [40, marker / 8])
        light[..., 0] *= 1 + cv2.GaussianBlur(rng.normal(0, 0.6, (side, side)), (0, 0), 1.5)
        pixels = rng.poisson(20 + cv2.GaussianBlur(light, (0, 0), 0.8)).astype(np.uint16)
        about = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}, "UUID": ""}
        about |= {"PhysicalSizeX": 0.65, "PhysicalSizeY": 0.65}
        planes = pixels.transpose(2, 0, 1)
        tifffile.imwrite(
            PLATE / f"{name}.tif", planes, ome=True, metadata=about, compression="zlib"
        )


def main() -> None:
    write_plate()
    write_cells()
    write_yeast()
    write_picture(FOLDER / "coffee.png", data.coffee())
    write_picture(FOLDER / "astronaut.jpg", data.astronaut())
    write_picture(FOLDER / "rocket.jpg", data.rocket())
    (FOLDER / "coins.png").write_bytes(cv2.imencode(".png", data.coins())[1].tobytes())  # grey
    write_points()
    background, cat = data.rocket(), data.chelsea()[40:295, 150:340]
    with video_writer(FOLDER / "clip.mp4", Fraction(30), WIDTH, HEIGHT, is_compact=True) as write:
        for number in range(FRAMES):
            write(compose(background, cat, number))
    boxes = np.array([true_box(number) for number in range(FRAMES)])
    boxes[:, :2] += 1  # OTB's format counts from 1
    np.savetxt(FOLDER / "clip_boxes.txt", boxes, fmt="%d", delimiter=",")


if __name__ == "__main__":
    main()
