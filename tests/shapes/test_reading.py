"""Outlines as other tools write them, filled as labels."""

import json
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import roifile
from helpers import small_integers, yeast
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pycocotools import mask as coco_mask

import segshift
from segshift.pixels._image import ImageData, Placement
from segshift.shapes._documents import Layer, ShapeOptions, document
from segshift.shapes._reading import filled, notes_on, read_drawings

in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
SIZE = 40, 60


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def drawing_of(content):
    Path("a.json").write_text(json.dumps(content))
    (drawing,) = read_drawings(Path("a.json")).values()
    return drawing


def labels_of(drawing, size=SIZE, **about):
    return filled(drawing.shapes, ImageData(np.zeros((*size, 1)), **about))[0].maps[0]


def box(x, y, side):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]


def feature(*rings, kind="Polygon", **properties):
    geometry = {"type": kind, "coordinates": list(rings)}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def data_set(*annotations, size=SIZE):
    image = {"id": 7, "file_name": "a.png", "height": size[0], "width": size[1]}
    return {"images": [image], "annotations": [{"image_id": "7", **one} for one in annotations]}


@pytest.mark.parametrize("form", ["geojson", "coco", "plain-coco"])
def test_our_own_shapes_come_back_exactly(form):
    labels, options = np.int32(yeast(1)[1]), ShapeOptions.checked(form, False, None)
    labels[np.where(labels == 1)[0].mean().astype(int), :] *= np.arange(256) % 3 > 0  # holes
    layer = Layer.of(labels, options, lambda: {"label": np.arange(1, labels.max() + 1)})
    assert np.array_equal(
        labels_of(drawing_of(document([layer], options, "x")), (256, 256)), labels
    )


@in_one_folder
@given(small_integers(st.tuples(st.integers(1, 9), st.integers(1, 9)), 2), st.integers(1, 30))
def test_run_lengths_agree_with_pycocotools(mask, zoom):
    mask = np.asfortranarray(np.uint8(mask).repeat(zoom, 0).repeat(zoom, 1))
    mask[-1, -1] = 1
    runs = coco_mask.encode(mask)
    runs["counts"] = runs["counts"].decode()
    drawing = drawing_of(data_set({"segmentation": runs}, size=mask.shape))
    assert np.array_equal(labels_of(drawing, mask.shape), mask)


def test_a_crowd_is_void_unless_all_are_crowds():
    crowd = {"segmentation": {"size": SIZE, "counts": [0, 80, 2320]}, "iscrowd": 1}
    one = {"segmentation": [np.ravel(box(10, 10, 5)).tolist()]}
    page, _ = filled(drawing_of(data_set(crowd, one)).shapes, ImageData(np.zeros((*SIZE, 1))))
    assert (page.void[:, :2].all(), page.void.sum(), np.count_nonzero(page.maps[0])) == (1, 80, 25)
    assert labels_of(drawing_of(data_set(crowd))).sum() == 80


def test_what_qupath_writes():
    cells = [
        feature(box(5 + 12 * n, 5, 10), box(8 + 12 * n, 8, 2), classification={"name": name})
        for n, name in enumerate(["Tumor", "Stroma", "Tumor"])
    ]
    region, point = feature(box(0, 0, 40)), feature(3, 4, kind="Point")
    ignored = feature(box(45, 20, 9), classification={"name": "Ignore*"})
    for content in [region, *cells, point, ignored], {"features": [region, *cells, point, ignored]}:
        drawing = drawing_of(content)
        page, regions = filled(drawing.shapes, ImageData(np.zeros((*SIZE, 1))))
        assert np.bincount(page.maps[0].ravel())[1:].tolist() == [0, 96, 96, 96]
        assert (regions, page.void.sum()) == (1, 81)
        assert notes_on(drawing) == [
            "has 1 shape with no area, which cannot be used.",
            "has the classes Stroma, Tumor. All of them count as one kind of object.",
        ]
    assert labels_of(drawing_of(cells[0])).sum() == 96


def test_the_smaller_of_two_has_their_overlap():
    labels = labels_of(drawing_of([feature(box(8, 8, 4)), feature(box(0, 0, 10))]))
    assert np.bincount(labels.ravel())[1:].tolist() == [16, 96]


def test_shapes_on_a_map():
    placement = Placement(np.array([[30.0, 0, 5e5], [0, -30, 4e6]]), None)
    ring = (np.array(box(4, 6, 5)) * [30, -30] + [5e5, 4e6]).tolist()
    labels = labels_of(drawing_of([feature(ring)]), placement=placement)
    assert (labels[6:11, 4:9].all(), labels.sum()) == (True, 25)
    with pytest.raises(segshift.InputError, match="outside its 60x40 pixels"):
        labels_of(drawing_of([feature(ring)]))


def test_imagej_rois():
    kinds, edges = roifile.ROI_TYPE, {"top": 20, "bottom": 40}
    path = [0, 40, 0, 1, 50, 0, 1, 50, 10, 1, 40, 10, 4, 0, 42, 2, 1, 44, 2, 1, 44, 4, 1, 42, 4, 4]
    rois = [
        roifile.ImagejRoi.frompoints(box(2, 3, 6)),
        roifile.ImagejRoi(roitype=kinds.RECT, left=0, right=5, **edges),
        roifile.ImagejRoi(roitype=kinds.OVAL, left=10, right=30, **edges),
        roifile.ImagejRoi(
            roitype=kinds.RECT, multi_coordinates=np.float32(path), shape_roi_size=len(path)
        ),
        roifile.ImagejRoi(roitype=kinds.LINE, x2=9, y2=9),
    ]
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("__MACOSX/._0.roi", "junk")
        for number, roi in enumerate(rois):
            archive.writestr(f"{number}.roi", roi.tobytes())
    (drawing,) = read_drawings(Path("a.zip")).values()
    assert (np.bincount(labels_of(drawing).ravel())[1:].tolist(), drawing.flat) == (
        [36, 100, 316, 96],
        1,
    )
    rois[0].tofile("a.roi")
    assert labels_of(read_drawings(Path("a.roi"))[""])[3:9, 2:8].all()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (data_set({"bbox": [1, 1, 5, 5]}), "boxes without masks"),
        (data_set({"segmentation": {"size": SIZE, "counts": [5, 5]}}), "do not add up"),
        ({"images": [], "annotations": [{"image_id": 1}]}, "lacks the image 1"),
        ({"shapes": []}, "neither COCO nor GeoJSON"),
        ([1, 2], "neither COCO nor GeoJSON"),
        ([feature([[0, 0], [1], [2, 2]])], "malformed"),
    ],
)
def test_other_json_is_refused(content, cause):
    with pytest.raises(segshift.InputError, match=cause):
        drawing_of(content)


@in_one_folder
@given(st.data())
def test_damaged_files_give_labels_or_a_clear_error(data):
    samples = [
        data_set(
            {"segmentation": [[1, 1, 9, 1, 9, 9]]},
            {"segmentation": {"size": SIZE, "counts": [9, 2391]}},
        ),
        [feature(box(1, 1, 9), page=1), feature([box(20, 1, 9)], kind="MultiPolygon")],
    ]
    words = (
        json.dumps(data.draw(st.sampled_from(samples)))
        .replace(",", " , ")
        .replace("]", " ]")
        .split()
    )
    odd = st.sampled_from(["null", "-1", "1e300", "NaN", '"x"', "[]", "{}", "0.5", "[[]]"])
    words[data.draw(st.integers(0, len(words) - 1))] = data.draw(odd)
    Path("a.json").write_text(" ".join(words))
    with suppress(segshift.InputError):
        for drawing in read_drawings(Path("a.json")).values():
            assert labels_of(drawing, drawing.size or SIZE).min() >= 0
