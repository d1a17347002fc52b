"""The oracles are shapely's union of squares, and pycocotools."""

import json
import pickle

import numpy as np
import pytest
import shapely
from helpers import small_integers
from hypothesis import given
from hypothesis import strategies as st
from pycocotools import mask as coco
from scipy import ndimage
from shapely.geometry import shape

import segshift
from segshift.pixels._windows import cover
from segshift.shapes._documents import Outlines, ShapeOptions, part_of

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pycocotools")
SIZES = st.tuples(st.integers(1, 14), st.integers(1, 14))
MAPS = st.one_of(*(small_integers(SIZES, count) for count in (2, 3, 6)))
# Mostly one label, so that there are holes, which touch each other and the outline.
MAPS |= small_integers(SIZES, 9).map(lambda values: np.where(values < 3, values, np.int32(3)))


def geometries(labels, simplify=None):
    table = {"label": np.arange(labels.max() + 1)}
    features = Outlines.of(labels, ShapeOptions(simplify=simplify)).features(table, None)
    return {one["properties"]["label"]: shape(one["geometry"]) for one in features}


def squares(mask):
    return shapely.union_all([shapely.box(x, y, x + 1, y + 1) for y, x in np.argwhere(mask)])


def smooth_map(seed):
    noise = np.random.default_rng(seed).normal(size=(4, 50, 70))
    return ndimage.gaussian_filter(noise, (0, 1 + seed % 4, 2)).argmax(axis=0).astype(np.int32)


@given(MAPS)
def test_polygons_are_valid_and_exactly_the_pixels(labels):
    found = geometries(labels)
    assert [*found] == np.unique(labels[labels > 0]).tolist()
    for label, geometry in found.items():
        assert geometry.is_valid, shapely.is_valid_reason(geometry)
        assert geometry.equals(squares(labels == label))
        for polygon in shapely.get_parts(geometry):
            assert polygon.exterior.is_ccw
            assert not any(hole.is_ccw for hole in polygon.interiors)
    assert shapely.coverage_is_valid([*found.values()])


def test_an_island_in_a_hole_keeps_its_own_hole():
    rings = np.abs(np.indices((11, 11)) - 5).max(axis=0).astype(np.int32) % 2 + 1
    for label, geometry in geometries(rings).items():
        assert geometry.is_valid
        assert geometry.equals(squares(rings == label))


@given(MAPS | st.integers(0, 99).map(smooth_map), st.sampled_from([0.5, 1, 2.5, 40]))
def test_simplifying_opens_no_gap_and_stays_close(labels, tolerance):
    exact, simple = geometries(labels + 1), geometries(labels + 1, tolerance)
    assert all(one.is_valid for one in simple.values())
    assert sum(one.area for one in simple.values()) == pytest.approx(labels.size)
    assert shapely.union_all([*simple.values()]).equals(shapely.box(0, 0, *labels.shape[::-1]))
    for label, geometry in simple.items():
        assert shapely.get_num_geometries(geometry) == shapely.get_num_geometries(exact[label])
        borders = geometry.boundary, exact[label].boundary
        assert shapely.hausdorff_distance(*borders, densify=0.25) <= tolerance + 1e-9


def test_simplifying_straightens_a_staircase():
    stairs = np.tri(200, dtype=np.int32) + 1
    assert [shapely.get_num_coordinates(one) <= 7 for one in geometries(stairs, 1).values()] == [
        1,
        1,
    ]


@given(MAPS | st.integers(0, 99).map(smooth_map))
def test_coco_masks_and_polygons_decode_to_the_labels(labels):
    runs, polygons = (
        Outlines.of(labels, ShapeOptions("coco", one)).annotations() for one in (False, True)
    )
    pairs = list(zip(runs, polygons, strict=True))
    assert [one["label"] for one, _ in pairs] == np.unique(labels[labels > 0]).tolist()
    for one, other in pairs:
        theirs = coco.encode(np.asfortranarray(labels == one["label"], np.uint8))
        assert one["segmentation"] == {**theirs, "counts": theirs["counts"].decode()}
        assert (one["area"], one["bbox"]) == (coco.area(theirs), coco.toBbox(theirs).tolist())
        assert coco.merge(coco.frPyObjects(other["segmentation"], *labels.shape)) == theirs


@given(MAPS, st.tuples(st.integers(1, 6), st.integers(1, 6)))
def test_windows_give_what_the_whole_does(labels, size):
    form, parts = ShapeOptions("coco", True, 1), []
    for window in cover(labels.shape, size):
        seen = window.around(1, labels.shape)
        parts.append(part_of(form, labels.shape, labels[seen], seen.corner, window))
    tiled, whole = Outlines.joined(parts, form, labels.shape), Outlines.of(labels, form)
    assert [*tiled.annotations()] == [*whole.annotations()]
    assert [*tiled.runs.masks(labels.shape)] == [*whole.runs.masks(labels.shape)]


def test_results_have_shapes_with_their_table(coffee):
    results = segshift.segment(coffee, segments=5), segshift.cut(coffee, (170, 15, 245, 290))
    for result in *results, pickle.loads(pickle.dumps(results[0])):
        features, table = json.loads(json.dumps(result.shapes()))["features"], result.table()
        for name, column in table.items():
            assert [one["properties"][name] for one in features] == column.tolist()
        assert [shape(one["geometry"]).area for one in features] == table["area"].tolist()
        assert [one["area"] for one in result.shapes("coco")["annotations"]] == [*table["area"]]


@pytest.mark.parametrize("options", [{"format": "shp"}, {"polygons": True}, {"simplify": 0}])
def test_bad_options(coffee, options):
    with pytest.raises(segshift.OptionError, match=next(iter(options))):
        segshift.segment(coffee[:40, :40]).shapes(**options)
