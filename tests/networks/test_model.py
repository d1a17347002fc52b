"""A trained model's file, and its use wherever the shipped model works."""

import json
import pickle
import zlib
from pathlib import Path

import cv2
import numpy as np
import onnx
import pytest
import tifffile
from helpers import SAMPLES, YEAST, YEAST_MODEL, python, yeast
from hypothesis import given
from hypothesis import strategies as st

import segshift
from segshift.metrics._partitions import best_ious, score_objects
from segshift.networks._model import FORMAT_KEY, shipped_voter, voter_of

OBJECTS = "--algo", "objects"
IMAGE, TRUTH = yeast(4)


@pytest.fixture(scope="module")
def model():
    return segshift.load_model(YEAST_MODEL)


def found(image, model, **options):
    return segshift.segment(image, algo="objects", model=model, **options)


def edited(change=lambda proto: None, **properties):
    """The model's bytes after a change, with the checksum that a forger would give it."""
    proto = onnx.load(YEAST_MODEL)
    change(proto)
    properties["graph_crc32"] = zlib.crc32(proto.graph.SerializeToString())
    for one in proto.metadata_props:
        one.value = json.dumps(properties[one.key]) if one.key in properties else one.value
    return proto.SerializeToString()


def test_the_first_format_opens_whole_and_counts(model, tmp_path):
    assert (model.diameter, model.bands, model.band_count) == (22.3, None, 1)
    assert model.scores["ap50_after"] == 1 > model.scores["ap50_before"]
    assert (model.settings["steps"], model.settings["objects"]) == (100, 54)
    result = found(IMAGE, model)
    assert (score_objects(result.labels, TRUTH).ap50, result.doubt) == (1, None)
    assert result.confidence.mean() == pytest.approx(
        best_ious(result.labels, TRUTH, 24).mean(), 0.1
    )
    model.save(tmp_path / "copy.onnx")
    assert (tmp_path / "copy.onnx").read_bytes() == YEAST_MODEL.read_bytes()
    onnx.checker.check_model(YEAST_MODEL, full_check=True)


def test_a_path_and_a_pickle_stand_for_it(model):
    for same in YEAST_MODEL, str(YEAST_MODEL), pickle.loads(pickle.dumps(model)):
        assert np.array_equal(found(IMAGE, same).labels, found(IMAGE, model).labels)
    assert pickle.loads(pickle.dumps(shipped_voter())) is shipped_voter()
    sent = pickle.dumps(voter_of(model))
    assert pickle.loads(sent) is pickle.loads(sent)


@pytest.mark.parametrize("factor", [0.6, 2])
def test_it_finds_another_magnification(model, factor):
    image = cv2.resize(IMAGE, None, fx=factor, fy=factor, interpolation=cv2.INTER_AREA)
    truth = cv2.resize(TRUTH, image.shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)
    result = found(image, model)
    assert result.diameter == pytest.approx(22.3 * factor, 0.15)
    assert score_objects(result.labels, truth).ap50 > 0.9


def test_a_size_far_from_the_labels_is_doubted(model):
    assert "outside 8.9 to 55.8" in found(cv2.resize(IMAGE, None, fx=3, fy=3), model).doubt


def test_type_and_tint_do_not_matter_but_other_bands_are_refused(model, coffee):
    for image in IMAGE * np.uint16(200), IMAGE / 255, np.uint8(IMAGE[..., None] * [0.2, 1, 0.5]):
        assert score_objects(found(image, model).labels, TRUTH).ap50 == 1
    two = np.dstack([IMAGE.T, IMAGE])
    for image in two, coffee:
        with pytest.raises(segshift.InputError, match=r"bands in use, but the model .* on 1\."):
            found(image, model)
    assert len(found(two, model, bands=[2]).counts) == 24


def test_it_chooses_its_own_bands(cli):
    Path("m.onnx").write_bytes(edited(bands=[2]))
    np.save("two.npy", two := np.dstack([IMAGE.T, IMAGE]))
    assert cli("segment", "two.npy", *OBJECTS, "--model=m.onnx", "--labels=l.npy").status == 0
    assert score_objects(np.load("l.npy"), TRUTH).ap50 == 1
    for image in two, segshift.read_image("two.npy"), segshift.read_image("two.npy", bands=[2]):
        assert np.array_equal(found(image, "m.onnx").labels, np.load("l.npy"))
    assert score_objects(found(two, "m.onnx", bands=[1]).labels, TRUTH.T).ap50 == 1
    rows = segshift.compare([two], [TRUTH], {"mine": "objects:model=m.onnx"})
    assert rows[0]["ap50"] == 1


def test_tiles_give_the_whole_image(cli):
    tifffile.imwrite("big.tif", np.tile(IMAGE, (2, 3)), tile=(128, 128))
    for name, options in ("whole", []), ("tiles", ["--tile", 256]):
        arguments = "segment", "big.tif", *OBJECTS, "--model", YEAST_MODEL, "--json", *options
        assert cli(*arguments, "--labels", f"{name}.tif").records[0]["segments"] == 6 * 24
    assert np.array_equal(tifffile.imread("whole.tif"), tifffile.imread("tiles.tif"))


def test_volumes(model):
    stack = np.array([IMAGE[:128, :128]] * 3)
    flat, deep = found(stack[0], model), found(stack, model, volume=True)
    assert score_objects(deep.labels[1], flat.labels).ap50 > 0.8
    assert len(segshift.segment(stack, algo="objects", volume=True).counts) > len(deep.counts)


def test_a_folder_needs_neither_pytorch_nor_onnx(tmp_path):
    arguments = "segment", YEAST / "few", *OBJECTS, "--model", YEAST_MODEL, "--json"
    outcome = python("-X", "importtime", "-m", "segshift", *arguments, cwd=tmp_path)
    counts = [json.loads(line)["segments"] for line in outcome.stdout.splitlines()]
    assert counts == [yeast(number)[1].max() for number in (1, 2, 3)]
    assert not {line.split("|")[-1].strip() for line in outcome.stderr.splitlines()} & {
        "torch",
        "onnx",
    }


def pointing_elsewhere(tensor):
    tensor.ClearField("raw_data")
    tensor.data_location = onnx.TensorProto.EXTERNAL
    tensor.external_data.add(key="location", value="secret.bin")
    return tensor


def in_a_constant(proto):
    tensor = pointing_elsewhere(proto.graph.initializer.pop(0))
    proto.graph.node.insert(0, onnx.helper.make_node("Constant", [], [tensor.name], value=tensor))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: b"", "not a model that segshift train wrote"),
        (lambda: (SAMPLES / "coins.png").read_bytes(), "not a model"),
        (lambda: pickle.dumps({"weights": 1}), "not a model"),
        (lambda: shipped_voter().network.content(), "not a model"),
        (lambda: YEAST_MODEL.read_bytes()[:900_000], "cut short"),
        (lambda: YEAST_MODEL.read_bytes().replace(b"Relu", b"Tanh"), "damaged"),
        (
            lambda: edited(**{FORMAT_KEY: 2}),
            "format version 2, and this segshift reads those up to 1",
        ),
        (lambda: edited(diameter=0), "settings are damaged"),
        (lambda: edited(axes=[[]]), "settings are damaged"),
        (lambda: edited(bands=[0]), "settings are damaged"),
        (lambda: edited(confidence=[[1]]), "settings are damaged"),
        (lambda: edited(axes=np.eye(5).tolist()), "does not fit its settings"),
        (lambda: edited(lambda one: one.graph.node.pop()), "does not fit its settings"),
        (lambda: edited(lambda one: pointing_elsewhere(one.graph.initializer[0])), "other files"),
        (lambda: edited(in_a_constant), "other files"),
    ],
)
def test_what_is_no_model_is_refused_before_any_image(cli, content, cause):
    Path("m.onnx").write_bytes(content())
    Path("secret.bin").write_bytes(bytes(4 * 16 * 6 * 9))
    outcome = cli("segment", YEAST / "few", *OBJECTS, "--model", "m.onnx")
    assert (outcome.status, outcome.err.count("Error: m.onnx: "), outcome.out) == (1, 1, "")
    assert cause in outcome.err


@given(st.integers(0, 4000), st.integers(0, 255), st.booleans())
def test_a_changed_byte_gives_a_model_or_a_clear_error(place, value, is_at_the_end):
    content = bytearray(YEAST_MODEL.read_bytes())
    content[-1 - 2 * place if is_at_the_end else place] = value
    try:
        model = segshift.Model(bytes(content))
    except segshift.InputError:
        return
    assert found(IMAGE[:40, :40], model).labels.shape == (40, 40)


def test_options_that_do_not_go_with_it(cli):
    for options, cause in ([], "does not apply"), ([*OBJECTS, "--standardize"], "does not go"):
        outcome = cli("segment", YEAST / "new", "--model", YEAST_MODEL, *options)
        assert (outcome.status, cause in outcome.err) == (2, True)
    assert "No such file" in cli("segment", YEAST / "new", *OBJECTS, "--model=no.onnx").err
    outcome = cli("compare", YEAST / "new", YEAST / "truth", "--algo", "objects:model=no.onnx")
    assert (outcome.status, "objects:model=no.onnx: " in outcome.err) == (2, True)
    with pytest.raises(segshift.OptionError, match="must be a Model"):
        found(IMAGE, 3)
