"""`cut --model`, with the real SAM 2.1 tiny wherever it can be had."""

import json
import os
import shutil
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
from helpers import SAMPLES, laid_over, mask_overlap, python, star
from PIL import Image
from pycocotools.coco import COCO

import segshift
from segshift import InputError
from segshift.networks import _sam

NAME = "facebook/sam2.1-hiera-tiny"
GROUND = np.array(Image.open(SAMPLES / "coffee.png"))
COVERS = [star((90, 110), 70, GROUND.shape[:2]), star((510, 90), 50, GROUND.shape[:2])]
IMAGE = laid_over(laid_over(GROUND, COVERS[0], (40, 170, 90)), COVERS[1], (60, 90, 220))
BOXES = [cv2.boundingRect(np.uint8(one > 0.5)) for one in COVERS]


@pytest.fixture(scope="module")
def sam():
    pytest.importorskip("transformers", reason="needs the extra sam")
    try:
        return _sam.load_sam(NAME)
    except InputError as error:
        if "not on this machine" not in str(error):
            raise
        pytest.skip(f"the model cannot be had: {error}")


def test_one_encoding_serves_all_boxes_and_clicks(sam, monkeypatch):
    encodings, encode = [], sam._model.get_image_embeddings
    monkeypatch.setattr(sam, "_last", (None, None))
    monkeypatch.setattr(
        sam._model, "get_image_embeddings", lambda one: encodings.append(1) or encode(one)
    )
    cutout = segshift.cut(IMAGE, BOXES, model=NAME)
    for label, cover in enumerate(COVERS, 1):
        assert mask_overlap(cutout.labels == label, cover > 0.5) > 0.96
    assert (cutout.confidence > 0.9).all()
    assert np.abs(cutout.alpha - sum(COVERS)).sum() < 0.05 * np.sum(COVERS)

    clicked = segshift.cut(IMAGE, keep=[(510, 90)], model=NAME)
    assert mask_overlap(clicked.mask, COVERS[1] > 0.5) > 0.95
    obeyed = segshift.cut(IMAGE, BOXES[0], keep=[(200, 300)], drop=[(90, 110)], model=NAME).mask
    assert (obeyed[300, 200], obeyed[110, 90]) == (True, False)
    assert len(encodings) == 1


def test_the_command_is_the_same_with_a_model(sam, cli):
    Image.fromarray(IMAGE).save("a.png")
    boxes = [{"id": n, "image_id": 1, "bbox": box} for n, box in enumerate(BOXES)]
    boxes[1] |= {"bbox": [460, 40, 100, 100], "attributes": {"rotation": 40}}
    Path("b.json").write_text(
        json.dumps({"images": [{"id": 1, "file_name": "a.png"}], "annotations": boxes})
    )
    outcome = cli("cut", ".", "--detections", "b.json", "--shapes", "m.json", "--model", NAME)
    assert (outcome.status, outcome.err) == (0, "")
    first = "--bbox", ",".join(map(str, BOXES[0]))
    (record,) = cli("cut", "a.png", *first, "--model", NAME, "--json").records
    found = COCO("m.json")
    for one, cover in zip(found.anns.values(), COVERS, strict=True):
        assert mask_overlap(found.annToMask(one) > 0, cover > 0.5) > 0.95
    assert record["confidence"] == [found.anns[0]["score"]]
    assert record["confidence"] != segshift.cut(IMAGE, BOXES[0]).confidence.tolist()


def test_a_small_box_stays_with_the_shipped_network(sam, monkeypatch):
    monkeypatch.setattr(sam, "encode", None)
    own, shipped = (segshift.cut(IMAGE, (80, 100, 20, 30), model=one) for one in (NAME, None))
    np.testing.assert_array_equal(own.alpha, shipped.alpha)


def test_one_click_gives_the_whole_thing_rather_than_a_part(sam):
    image, box = np.array(Image.open(SAMPLES / "astronaut.jpg")), (18, 12, 350, 500)
    whole = segshift.cut(image, box, model=NAME).mask
    assert mask_overlap(segshift.cut(image, keep=(190, 330), model=NAME).mask, whole) > 0.8


def test_a_large_image_gets_an_edge_finer_than_the_models(sam):
    cover = star((1500, 900), 700, (2000, 3000))
    image = laid_over(cv2.resize(GROUND, (3000, 2000)), cover, (40, 170, 90))
    cutout = segshift.cut(image, cv2.boundingRect(np.uint8(cover > 0.5)), model=NAME)
    assert np.abs(cutout.alpha - cover).sum() < np.count_nonzero((cover > 0) & (cover < 1))


def test_a_folder_loads_and_none_of_its_code_runs(sam, tmp_path):
    folder = shutil.copytree(_sam._downloaded(NAME), tmp_path / "own")
    settings = json.loads((folder / "config.json").read_text())
    settings["auto_map"] = {"AutoConfig": "theirs.Config", "AutoModel": "theirs.Model"}
    (folder / "config.json").write_text(json.dumps(settings))
    (folder / "theirs.py").write_text("raise SystemExit('it ran')")
    assert _sam.load_sam(folder).side == sam.side

    (folder / "model.safetensors").rename(folder / "pytorch_model.bin")
    _sam._loaded.cache_clear()
    with pytest.raises(InputError, match="cannot be loaded as SAM 2"):
        _sam.load_sam(folder)
    (folder / "config.json").write_text('{"model_type": "bert"}')
    with pytest.raises(InputError, match="Its type is bert"):
        _sam.load_sam(folder)


def test_without_a_network_the_error_says_so(tmp_path):
    pytest.importorskip("transformers", reason="needs the extra sam")
    offline = os.environ | {"HF_HUB_OFFLINE": "1", "HF_HUB_CACHE": str(tmp_path)}
    command = "cut", SAMPLES / "coffee.png", "--keep", "9,9", "--model", NAME
    outcome = python("-m", "segshift", *command, check=False, env=offline, cwd=tmp_path)
    assert (outcome.returncode, outcome.stderr.count("\n")) == (1, 1)
    assert "no network" in outcome.stderr


@pytest.mark.parametrize("name", ["sam2", "./a/b", "/a/b", "a/b/c", "", Path("a/b"), __file__])
def test_only_a_hub_name_is_ever_downloaded(name, monkeypatch):
    monkeypatch.delattr(_sam, "_loaded")
    with pytest.raises(InputError, match="neither the folder"):
        segshift.cut(IMAGE, BOXES[0], model=name)


def test_without_the_extra_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(InputError, match=r"segshift\[sam]"):
        segshift.cut(IMAGE, BOXES[0], model="some/other")
