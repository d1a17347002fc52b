import numpy as np
import pytest
from pycocotools import mask as coco

import segshift

LABELS = np.zeros((20, 30), np.int64)
LABELS[2:8, 3:9], LABELS[10:18, 15:25] = 2**40, 7


def test_strips_give_what_the_whole_does(monkeypatch):
    image = np.ma.masked_less(np.random.default_rng(0).random((20, 30, 1)), 0.1)
    result = segshift.measure(LABELS, image, pixel_size="0.5x0.25um")
    whole = result.table()
    monkeypatch.setattr("segshift.segmentation._result._STRIP_PIXELS", 0)
    monkeypatch.setattr("segshift.segmentation._result._LEAST_ROWS", 3)
    for name, column in result.table().items():
        np.testing.assert_allclose(column, whole[name], err_msg=name)


def test_numbers_are_kept_in_table_shapes_and_labels():
    result = segshift.measure(LABELS, np.arange(600).reshape(20, 30))
    np.testing.assert_array_equal(result.labels, LABELS)
    assert (result.table()["label"].tolist(), result.counts.tolist()) == ([7, 2**40], [80, 36])
    features = result.shapes()["features"]
    assert [(one["properties"]["label"], one["properties"]["area"]) for one in features] == [
        (7, 80),
        (2**40, 36),
    ]
    for one in result.shapes("coco")["annotations"]:
        np.testing.assert_array_equal(coco.decode(one["segmentation"]), one["label"] == LABELS)
    assert result.shapes("qupath")["features"][0]["properties"]["name"] == "7"
    assert np.ptp(result.picture()[9, 20]) > 50  # an outline, on grey


@pytest.mark.parametrize("style", [None, "mean", "boundaries"])
def test_without_an_image_there_are_only_shapes(style):
    result = segshift.measure(LABELS.astype(float))
    assert not [name for name in result.table() if name.startswith(("mean", "min", "sum"))]
    assert result.picture(style).any()
    assert len(segshift.measure(0 * LABELS).table()["solidity"]) == 0


def test_a_volume_is_measured_in_units():
    labels = np.array([0 * LABELS, LABELS, LABELS])
    table = segshift.measure(labels, np.ones((3, 20, 30, 2)), pixel_size="0.5x0.25x2um").table()
    first = [table[one][0] for one in ("volume_um3", "sum_2", "centroid_z_um", "centroid_x_um")]
    assert first == [40, 160, 3, 9.75]


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ([LABELS, np.ones((20, 31))], {}, "but the image has"),
        ([LABELS / 3], {}, "fractions"),
        ([-LABELS], {}, "0 for the background"),
        ([[1, 2]], {}, "two or three axes"),
        ([LABELS], {"pixel_size": "2 furlongs"}, "unknown unit 'furlongs'"),
        ([LABELS], {"pixel_size": "0.5"}, "with its unit"),
        ([LABELS], {"pixel_size": "0,5um"}, "with its unit"),
        ([LABELS], {"pixel_size": "-1um"}, "with its unit"),
        ([LABELS[None]], {"pixel_size": "1um"}, "three numbers"),
    ],
)
def test_what_does_not_fit_is_refused(arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        segshift.measure(*arguments, **options)


@pytest.mark.parametrize(
    ("text", "column"), [("0.5 µm", "um"), (".5microns", "um"), ("5e-1nm/px", "nm")]
)
def test_units_are_read_as_people_spell_them(text, column):
    assert segshift.measure(LABELS, pixel_size=text).table()[f"area_{column}2"][0] == 20
