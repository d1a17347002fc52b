"""The command `train`: labels as users have them, and its errors."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import roifile
import tifffile
from helpers import SAMPLES, YEAST, YEAST_MODEL, contents, same_partition, yeast
from PIL import Image
from skimage.measure import find_contours

import segshift
from segshift.shapes._documents import Layer, ShapeOptions
from segshift.shapes._exports import shape_writer

NUMBERS = 1, 2, 3
TRUTHS = [yeast(number)[1] for number in NUMBERS]


def test_without_pytorch_the_error_says_how_to_get_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    outcome = cli("train", YEAST / "few", YEAST / "labels")
    assert (outcome.status, 'pip install "segshift[train]"' in outcome.err) == (2, True)


@pytest.fixture
def train(cli):
    pytest.importorskip("torch", reason="needs the extra train")
    shutil.copytree(YEAST / "few", "few")
    Path("labels").mkdir()
    return lambda *arguments: cli("train", *arguments, "-o", "m.onnx")


@pytest.fixture
def taught(train, monkeypatch):
    """The images that a training would have learnt from. It takes no step."""
    seen = []

    def run(teacher, *_):
        seen[:] = teacher._images
        return segshift.load_model(YEAST_MODEL)

    monkeypatch.setattr("segshift.training._teaching.Teacher.run", run)
    return seen


def write_maps(pattern, convert=np.asarray):
    for number, truth in zip(NUMBERS, TRUTHS, strict=True):
        path = Path(pattern.format(number))
        path.parent.mkdir(exist_ok=True)
        if path.suffix == ".npy":
            np.save(path, convert(truth))
        else:
            Image.fromarray(convert(truth)).save(path)


def write_shapes(pattern, form, name="{}.png"):
    options, files = ShapeOptions.checked(form, False, None), {}
    for number, truth in zip(NUMBERS, TRUTHS, strict=True):
        layer = Layer.of(np.int32(truth), options, lambda: {"label": np.arange(99)})
        files.setdefault(pattern.format(number), []).append((layer, name.format(number)))
    for path, layers in files.items():
        with shape_writer(Path(path), options, "cell") as add:
            for layer in layers:
                add(*layer)


def rois_of(truth, **position):
    outlines = (find_contours(np.pad(truth == n, 1), 0.5)[0] for n in range(1, truth.max() + 1))
    return [roifile.ImagejRoi.frompoints(one[:, ::-1] - 0.5, **position) for one in outlines]


def write_rois(pattern):
    for number, truth in zip(NUMBERS, TRUTHS, strict=True):
        roifile.roiwrite(pattern.format(number), rois_of(truth))


class Bomb:
    def __reduce__(self):
        return Path.touch, (Path("exploded"),)


def write_pickles(folder):
    write_maps(f"{folder}/{{}}_seg.npy", lambda truth: {"masks": truth, "more": Bomb()})


FORMS = {
    "label maps": ("labels", lambda: write_maps("labels/{}.png")),
    "_masks": ("labels", lambda: write_maps("labels/{}_masks.tif", np.uint16)),
    "_label": ("labels", lambda: write_maps("labels/{}_label.png")),
    "_seg": ("labels", lambda: write_maps("labels/{}_seg.npy")),
    "beside the images": ("few", lambda: write_maps("few/{}_masks.png")),
    "below the images": ("few/truth", lambda: write_maps("few/truth/{}.png")),
    "above the images": (".", lambda: write_maps("{}.png")),
    "as Cellpose leaves them": (
        "few",
        lambda: [write_maps("few/{}_cp_masks.png"), write_pickles("few")],
    ),
    "black and white": ("labels", lambda: write_maps("labels/{}.png", lambda one: one > 0)),
    "COCO": ("a.json", lambda: write_shapes("a.json", "coco")),
    "COCO from elsewhere": (
        "few",
        lambda: write_shapes("few/a.json", "plain-coco", "C:\\x\\{}.jpg"),
    ),
    "GeoJSON": ("labels", lambda: write_shapes("labels/{}.png.geojson", "geojson", "")),
    "one GeoJSON": ("a.geojson", lambda: write_shapes("a.geojson", "geojson")),
    "ImageJ": ("labels", lambda: write_rois("labels/{}_RoiSet.zip")),
}


@pytest.mark.parametrize("form", FORMS)
def test_labels_as_users_have_them(train, taught, form):
    labels, write = FORMS[form]
    write()
    outcome = train("few", labels)
    assert (outcome.status, len(taught)) == (0, 3), outcome.err
    assert all(map(same_partition, (one.labels for one in taught), TRUTHS))
    assert ("each connected white part counts" in outcome.err) == (form == "black and white")
    assert not Path("exploded").exists()


def test_images_without_labels_are_left_out_and_one_image_will_do(train, taught):
    write_maps("labels/{}.png")
    shutil.copy(YEAST / "new/4.png", "few")
    assert "has 1 image without labels, left out: 4.png" in train("few", "labels").err
    write_shapes("a.json", "coco")
    for labels in "labels", "labels/2.png", "a.json":
        assert train("few/2.png", labels).status == 0
        assert [same_partition(one.labels, TRUTHS[1]) for one in taught] == [True]


def test_the_labelled_pages_of_a_stack(train, taught):
    as_pages = {"imagej": True, "metadata": {"axes": "TYX"}}
    tifffile.imwrite("a.tif", np.array([yeast(number)[0] for number in NUMBERS]), **as_pages)
    tifffile.imwrite("b.tif", np.array([TRUTHS[0] * 0, *TRUTHS[1:]]), **as_pages)
    roifile.roiwrite("b.zip", rois_of(TRUTHS[1], position=1) + rois_of(TRUTHS[2], t=2))
    for labels in "b.tif", "b.zip":
        assert train("a.tif", labels).status == 0
        assert [one.name for one in taught] == ["a.tif, page 2", "a.tif, page 3"]
        assert all(map(same_partition, (one.labels for one in taught), TRUTHS[1:]))
    assert "It has 3 pages, but" in train("a.tif", YEAST / "labels/1.png").err


@pytest.mark.parametrize(
    ("write", "options", "cause"),
    [
        (lambda: None, [], "few: No image has labels in labels. Those of 1.png would be named"),
        (lambda: Path("labels").rmdir(), [], "labels: No such file"),
        (
            lambda: write_maps("labels/{}.png", lambda one: one[:99]),
            [],
            "but labels/3.png is 256x99",
        ),
        (lambda: write_maps("labels/{}.png", np.zeros_like), [], "labels: The labels are empty"),
        (lambda: write_maps("labels/{}.jpg"), [], "JPEG, which cannot hold exact labels"),
        (lambda: write_pickles("labels"), [], "It is a pickle"),
        (lambda: [write_maps(f"labels/{{}}.{one}") for one in ("png", "tif")], [], "have one name"),
        (lambda: Path("labels/1.geojson").write_text("{"), [], "1.geojson: It is neither JSON"),
        (lambda: Path("labels/1.zip").write_bytes(b"PK\3\4"), [], "labels/1.zip: "),
        (lambda: write_maps("labels/{}.png"), ["--bands", "2"], "--bands names band 2"),
        (lambda: write_maps("labels/{}.png"), ["--model", SAMPLES / "coins.png"], "not a model"),
    ],
)
def test_bad_input_is_named_before_any_training(train, taught, write, options, cause):
    write()
    before, outcome = contents("."), train("few", "labels", *options)
    assert (outcome.status, taught, contents(".")) == (1, [], before)
    assert cause in outcome.err


def test_only_a_model_of_ours_is_replaced_and_never_the_start(train, taught, cli):
    Path("m.onnx").write_text("someone's network")
    assert "not a result of segshift" in train("few", YEAST / "labels").err
    shutil.copy(YEAST_MODEL, "m.onnx")
    assert "is an input" in train("few", YEAST / "labels", "--model", "m.onnx").err
    assert "must end in" in cli("train", "few", YEAST / "labels", "-o", "m.pt").err
    assert not taught
    assert train("few", YEAST / "labels").status == 0


def test_the_summary_and_the_bands_go_into_the_model(train, cli):
    for number in NUMBERS:
        image = yeast(number)[0]
        tifffile.imwrite(f"labels/{number}.tif", np.array([image.T, image]), imagej=True)
    (record,) = train("labels", YEAST / "labels", "--bands=2", "--steps=2", "--json").records
    model = segshift.load_model("m.onnx")
    assert (record["bands"], record["steps"], record["objects"]) == ([2], 2, 54)
    assert (model.bands, model.scores.items() <= record.items()) == ((2,), True)
    outcome = cli("train", "labels", YEAST / "labels", "--model=m.onnx", "--steps=1")
    assert f"ap50 {record['ap50_after']:.2f} before and " in outcome.out
    assert segshift.load_model("model.onnx").bands == (2,)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal")
def test_ctrl_c_leaves_the_best_model_so_far(train):
    command = sys.executable, "-m", "segshift", "train", "few", YEAST / "labels", "--json"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}

    def heed_ctrl_c():  # a background job ignores it
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    options = "--model", YEAST_MODEL, "--steps", "250"
    with subprocess.Popen([*command, *options], preexec_fn=heed_ctrl_c, **pipes) as process:
        assert any(line.startswith("Step 25 of 250") for line in process.stderr)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=200)
    assert (process.returncode, "stopped at step" in err) == (-signal.SIGINT, True)
    assert 25 <= json.loads(out)["steps"] < 250
    assert len(segshift.segment(yeast(4)[0], algo="objects", model="model.onnx").counts) == 24
