import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from PIL import Image
from scipy.ndimage import gaussian_filter

SAMPLES = Path(__file__).parents[1] / "sample_images"
YEAST = SAMPLES.with_name("sample_yeast")
YEAST_MODEL = Path(__file__).parent / "released/models/version-1.onnx"  # of 100 steps on those


def python(*arguments, check=True, **options):
    """Runs a new interpreter to its end."""
    command = [sys.executable, *map(str, arguments)]
    outcome = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert not (check and outcome.returncode), outcome.stderr
    return outcome


def same_partition(first, second):
    """Whether two labellings group their items alike, whatever the numbers."""
    first, second = np.ravel(first).tolist(), np.ravel(second).tolist()
    return len(set(zip(first, second, strict=True))) == len(set(first)) == len(set(second))


def overlap(first, second):
    """The intersection over union of two boxes."""
    first, second = np.array(first, float), np.array(second, float)
    far = np.minimum(first[:2] + first[2:], second[:2] + second[2:])
    common = np.clip(far - np.maximum(first[:2], second[:2]), 0, None).prod()
    return common / (first[2:].prod() + second[2:].prod() - common)


def scene(*squares, size=(120, 160)):
    """A dark blue, noisy frame with 20-pixel squares given as (x, y, colour)."""
    frame = np.random.default_rng(0).integers(20, 30, (*size, 3)) + np.array([0, 0, 60])
    for x, y, colour in squares:
        frame[max(y, 0) : max(y + 20, 0), max(x, 0) : max(x + 20, 0)] = colour
    return frame.astype(np.uint8)


def blobs(count=150, dimensions=2, seed=0):
    """Three groups of unit width and unequal size that lie far apart, and each point's group."""
    rng = np.random.default_rng(seed)
    truth = rng.choice(3, count, p=[0.5, 0.3, 0.2])
    return rng.uniform(-0.5, 0.5, (count, dimensions)) + 10 * truth[:, None] - 7, truth


def labelled_points(data, name):
    table = np.loadtxt(data / "points" / f"{name}.csv", delimiter=",", skiprows=1)
    return table[:, :-1], table[:, -1]


def write_photos(folder, count):
    """Different parts of a sample, as 0.jpg and so on."""
    Path(folder).mkdir()
    paths = [Path(folder, f"{number}.jpg") for number in range(count)]
    with Image.open(SAMPLES / "coffee.png") as image:
        for number, path in enumerate(paths):
            image.crop((5 * number, 40, 200 + 5 * number, 200)).save(path)
    return paths


def rows_of(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def contents(folder):
    """The bytes of every file below a folder, hidden ones too."""
    files = (path for path in Path(str(folder)).rglob("*") if path.is_file())
    return {path.relative_to(str(folder)).as_posix(): path.read_bytes() for path in files}


def small_integers(shapes, count):
    """Arrays of 0 to `count` - 1. Drawn as bytes, which is many times quicker than one by one."""

    def of(shape):
        size = int(np.prod(shape))
        draws = st.binary(min_size=size, max_size=size)
        return draws.map(
            lambda data: np.frombuffer(data, np.uint8).reshape(shape).astype(np.int32) % count
        )

    return shapes.flatmap(of)


def pairs_of_discs(shape, diameter, seed=0):
    """A noisy grey image of bright discs that touch in twos, and their labels."""
    rng, pitch = np.random.default_rng(seed), 2.7 * diameter
    rows, columns = np.indices(shape)
    depth, labels = np.full(shape, -9.0), np.zeros(shape, np.int32)
    for place in np.ndindex(*(int(side / pitch) for side in shape)):
        middle = (np.add(place, 0.5) + rng.uniform(-0.08, 0.08, 2)) * pitch
        arm = 0.45 * diameter * np.exp(1j * rng.uniform(0, 7))
        near = tuple(slice(int(pitch * one), int(pitch * (one + 1))) for one in place)
        for end in middle[1] + 1j * middle[0] + np.array([arm, -arm]):
            own = diameter / 2 - np.abs(columns[near] + 1j * rows[near] - end)
            labels[near][(own > 0) & (own > depth[near])] = labels.max() + 1
            depth[near] = np.maximum(depth[near], own)
    shade = np.clip(depth + 0.5, 0, 1) * (100 + 120 * np.clip(depth / diameter, 0, 1))
    return np.uint8(40 + shade + rng.normal(0, 4, shape)), labels


def mask_overlap(first, second):
    return np.count_nonzero(first & second) / np.count_nonzero(first | second)


def star(middle, radius, shape, turn=0.0):
    """How much of each pixel a plump star with five arms covers."""
    rows, columns = np.indices(shape)
    places = columns - middle[0] + 1j * (rows - middle[1])
    reach = radius * (0.8 + 0.2 * np.cos(5 * (np.angle(places) - turn)))
    return np.clip(reach - np.abs(places) + 0.5, 0, 1)


def laid_over(ground, cover, colour):
    shaded = np.multiply(colour, np.linspace(0.85, 1, len(cover))[:, None, None])
    return np.uint8(ground + cover[..., None] * (shaded - ground) + 0.5)


def balls():
    """A noisy volume of 18 balls, which touch those above and below them; and their labels."""
    places, truth = np.moveaxis(np.indices((36, 72, 78)), 0, -1), np.zeros((36, 72, 78), int)
    for number, place in enumerate(np.ndindex(2, 3, 3), 1):
        centre = np.add(np.multiply(place, (14, 23, 25)), (11, 13, 14))
        truth[np.linalg.norm(places - centre, axis=-1) < 7.3] = number
    noise = np.random.default_rng(0).normal(200, 15, truth.shape)
    return np.uint16(gaussian_filter(500.0 * (truth > 0), 1) + noise), truth


def with_holes(image):
    image = image.astype(np.float32) ** 0.7
    image[:30, :40] = np.nan
    return image


def write_data_set(count, images="images", truths="truth", size=(48, 64)):
    """Noisy images of three stripes, and their label maps."""
    for folder in images, truths:
        Path(folder).mkdir(parents=True)
    for number in range(count):
        rng = np.random.default_rng(number)
        truth = np.digitize(np.indices(size)[1], np.sort(rng.choice(range(8, 56, 8), 2, False)))
        colours = np.array([[60, 70, 150], [90, 150, 60], [190, 70, 60]])[truth]
        image = colours + rng.normal(0, 4 + 3 * number, (*size, 3))
        Image.fromarray(image.clip(0, 255).astype(np.uint8)).save(f"{images}/{number}.png")
        Image.fromarray(truth.astype(np.uint8)).save(f"{truths}/{number}.png")


def write_sequence(folder, frames=8, step=3, targets=1, layout="otb"):
    """Squares that move to the right, with their truth as OTB, VOT or GOT-10k has it."""
    pictures = Path(folder, {"otb": "img", "vot": "color", "got": ""}[layout])
    pictures.mkdir(parents=True)
    colours, rows = [(250, 40, 40), (40, 250, 40)][:targets], [[] for _ in range(targets)]
    for number in range(frames):
        squares = [(20 + step * number, 20 + 50 * one, its) for one, its in enumerate(colours)]
        Image.fromarray(scene(*squares)).save(pictures / f"{number + 1:04}.png")
        for own, (x, y, _) in zip(rows, squares, strict=True):
            corners = f"{x},{y},{x + 20},{y},{x + 20},{y + 20},{x},{y + 20}\n"
            own.append(corners if layout == "vot" else f"{x + 1},{y + 1},20,20\n")
    for number, own in enumerate(rows, 1):
        name = "groundtruth" + "_rect" * (layout == "otb") + f".{number}" * (targets > 1)
        Path(folder, f"{name}.txt").write_text("".join(own))


def yeast(number):
    """A sample image of budding cells, and its labels. The fourth is not for training."""
    folders = ("few", "labels") if number < 4 else ("new", "truth")
    return tuple(np.array(Image.open(YEAST / one / f"{number}.png")) for one in folders)


def two_kinds(ours, others, seed=0, side=150):
    """Noisy discs of two colours on a grid, and the labels of the first kind."""
    rng, places = np.random.default_rng(seed), np.moveaxis(np.indices((side, side)), 0, -1)
    image, labels = rng.normal(110, 4, (side, side, len(ours))), np.zeros((side, side), np.int32)
    for cell in np.ndindex(side // 30, side // 30):
        centre = 30 * np.array(cell) + rng.uniform(12, 18, 2)
        disc, is_ours = np.linalg.norm(places - centre, axis=2) < 9, rng.random() < 0.5
        image[disc] += ours if is_ours else others
        labels[disc] = (labels.max() + 1) * is_ours
    return image.astype(np.float32), labels
