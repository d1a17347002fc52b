"""Mask files, and `evaluate masks`."""

from pathlib import Path

import cv2
import numpy as np
import pytest
from helpers import SAMPLES, small_integers
from hypothesis import given
from hypothesis import strategies as st
from oracles.cutting import boundary_f
from PIL import Image

from segshift import InputError
from segshift.io._labels import read_object_ids, write_mask
from segshift.metrics._tracking import score_mask

LABELS = np.zeros((40, 60), np.uint8)
LABELS[5:15, 10:30], LABELS[20:30, 30:50] = 1, 3
INSIDE = np.uint8(LABELS > 0)


@given(
    small_integers(st.tuples(st.just(2), st.integers(1, 5), st.integers(1, 5)), 2),
    st.integers(1, 30),
)
def test_the_boundary_score(blocks, side):
    mask, truth = (np.kron(one, np.ones((side, 3))) > 0 for one in blocks)
    truth = np.roll(truth, 2, axis=0)
    assert score_mask(mask, truth).f == pytest.approx(boundary_f(mask, truth))


def test_a_written_mask_is_indexed_and_coloured_as_in_davis(tmp_path):
    write_mask(tmp_path / "m.png", LABELS)
    with Image.open(tmp_path / "m.png") as image:
        np.testing.assert_array_equal(image, LABELS)
        assert image.getpalette()[:15] == [0, 0, 0, 128, 0, 0, 0, 128, 0, 128, 128, 0, 0, 0, 128]
        image.convert("RGB").save(tmp_path / "rgb.png")
    for name in "m.png", "rgb.png":
        np.testing.assert_array_equal(read_object_ids(tmp_path / name), LABELS)


def white_first():
    image = Image.fromarray(1 - INSIDE)
    image.putpalette([255, 255, 255, 0, 0, 0])
    return image


@pytest.mark.parametrize(
    ("name", "image", "wanted"),
    [
        ("bits.png", Image.fromarray(LABELS > 0), INSIDE),
        ("white.png", Image.fromarray(INSIDE * 255).convert("RGB"), INSIDE),
        ("palette.png", white_first(), INSIDE),
        ("white.jpg", Image.fromarray(INSIDE * 255), INSIDE),
        ("red.png", Image.fromarray(INSIDE[..., None] * np.uint8([250, 9, 9])), INSIDE),
        ("cut.png", Image.fromarray(INSIDE[..., None] * np.uint8([0, 0, 0, 255])), INSIDE),
        ("numbers.png", Image.fromarray(np.uint16(LABELS)), LABELS),
        ("undecided.png", Image.fromarray(np.where(np.arange(60) < 3, 255, LABELS)), LABELS),
    ],
)
def test_other_kinds_of_mask(tmp_path, name, image, wanted):
    image.save(tmp_path / name)
    np.testing.assert_array_equal(read_object_ids(tmp_path / name), wanted)


def test_a_soft_mask_is_cut_at_the_middle(tmp_path):
    soft = cv2.GaussianBlur(INSIDE * 255, (0, 0), 1.3)
    Image.fromarray(soft).save(tmp_path / "soft.png")
    np.testing.assert_array_equal(read_object_ids(tmp_path / "soft.png"), soft > 127)


def test_a_photograph_is_no_mask():
    with pytest.raises(InputError, match="a picture, not a mask"):
        read_object_ids(SAMPLES / "coffee.png")


def write(folder, frames):
    for number, labels in enumerate(frames):
        write_mask(Path(folder, f"{number:05}.png"), labels)


def test_means_go_over_inner_frames_and_then_over_objects(cli):
    empty, half = 0 * LABELS, np.where(np.arange(60) < 20, 0, LABELS)
    write("truth/two", [LABELS, LABELS, LABELS * (LABELS == 1), LABELS])
    write("found/two", [empty, half, LABELS * (LABELS == 1), empty])
    write("truth/one", [INSIDE] * 3)
    write("found/one", [INSIDE, empty, INSIDE])
    *rows, overall = cli("evaluate", "masks", "found", "truth", "--json").records
    assert [(row["id"], row["j"]) for row in rows] == [(1, 0), (1, 0.75), (3, 1)]
    assert (overall["objects"], overall["j"]) == (3, pytest.approx(1.75 / 3))
    assert overall["f"] == pytest.approx((1.5 + boundary_f(half == 1, LABELS == 1) / 2) / 3)
    for pair in ("found/two", "truth/two"), ("found/two", "truth"), ("found", "truth/two"):
        assert cli("evaluate", "masks", *pair, "--json").records[-1]["j"] == 0.875


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        ([LABELS] * 2, "no mask for the frame 00002"),
        ([LABELS.T] * 4, "is 40x60 pixels"),
        ([], "no result"),
    ],
)
def test_a_faulty_sequence_is_reported_and_the_rest_scored(cli, frames, message):
    for folder in "truth/good", "truth/bad", "found/good":
        write(folder, [LABELS] * 4)
    write("found/bad", frames)
    outcome = cli("evaluate", "masks", "found", "truth")
    assert outcome.status == 1
    assert message in outcome.err
    assert "overall (2 objects, 1 left out)" in outcome.out


def test_an_object_that_appears_late_earns_nothing_before_that(cli):
    first = LABELS * (LABELS == 1)
    write("truth", [first] * 7 + [LABELS] * 2)
    write("found", [first] * 9)
    rows = cli("evaluate", "masks", "found", "truth", "--json").records[:-1]
    assert [(row["id"], row["j"], row["f"]) for row in rows] == [(1, 1, 1), (3, 0, 0)]


def squares(numbers, gap=2):
    return np.kron(np.reshape(numbers, (1, -1)), np.pad(np.ones((4, 4), int), gap))


@pytest.mark.parametrize(
    "labels",
    [
        np.uint8(squares(range(1, 141))),
        np.uint8(squares(range(1, 256), gap=0)),
        np.uint8(squares([85, 170, 255])),
        np.uint16(squares(range(1, 301))),
    ],
)
def test_many_or_bright_labels_stay_apart(tmp_path, labels):
    Image.fromarray(labels).save(tmp_path / "a.png")
    np.testing.assert_array_equal(read_object_ids(tmp_path / "a.png"), labels)
    write_mask(tmp_path / "b.png", labels, labels.max())
    np.testing.assert_array_equal(read_object_ids(tmp_path / "b.png"), labels)


@pytest.mark.parametrize("colour", [[1], [1, 0.2, 0], None], ids=["grey", "orange", "alpha"])
def test_a_smooth_edge_in_few_shades_is_one_object(tmp_path, colour):
    disc = np.hypot(*np.indices((160, 160)) - 80) < 50
    cover = (255 * disc.reshape(40, 4, 40, 4).mean(axis=(1, 3))).round()
    pixels = np.dstack([0 * cover + 9, cover]) if colour is None else cover[..., None] * colour
    Image.fromarray(np.uint8(pixels).squeeze()).save(tmp_path / "a.png")
    np.testing.assert_array_equal(read_object_ids(tmp_path / "a.png"), cover > 127.5)
