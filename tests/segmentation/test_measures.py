"""The measures of segments, against scikit-image's, and the pixel sizes that TIFFs state."""

import numpy as np
import pytest
import tifffile
from helpers import small_integers
from hypothesis import given
from hypothesis import strategies as st
from skimage.measure import regionprops
from skimage.segmentation import relabel_sequential

import segshift
from segshift.pixels._windows import Window, cover
from segshift.segmentation._measures import PERIMETER_MARGIN, join_moments, moments_of

LABEL_MAPS = st.builds(
    lambda coarse, zoom: np.kron(coarse, np.ones(zoom, np.int32)),
    small_integers(st.tuples(st.integers(1, 9), st.integers(1, 9)), 4),
    st.tuples(st.integers(1, 3), st.integers(1, 3)),
)


@given(LABEL_MAPS)
def test_shapes_agree_with_regionprops(drawn):
    labels = relabel_sequential(drawn)[0]
    counts = np.bincount(labels.ravel())[1:]
    table = segshift.Segmentation(labels, np.zeros((len(counts), 1)), counts, 1).table()
    frame = {*labels[[0, -1]].flat, *labels[:, [0, -1]].flat}
    for row, region in enumerate(regionprops(labels)):
        for name in "perimeter", "axis_major_length", "axis_minor_length":
            assert table[name][row] == pytest.approx(region[name], abs=1e-6)
        assert table["equivalent_diameter"][row] == pytest.approx(region.equivalent_diameter_area)
        assert table["touches_border"][row] == (region.label in frame)
        if region.axis_major_length - region.axis_minor_length > 1e-6:
            assert np.sin(table["orientation"][row] - region.orientation) == pytest.approx(
                0, abs=1e-6
            )


@pytest.mark.parametrize(
    "shape", [np.ones((3, 3)), np.ones((1, 4)), np.ones((4, 1)), np.eye(4), np.eye(4)[::-1]]
)
def test_symmetric_shapes_have_the_orientation_of_regionprops(shape):
    labels = np.pad(shape, (1500, 0)).astype(int)
    table = segshift.Segmentation(labels, np.zeros((1, 1)), np.array([labels.sum()]), 1).table()
    assert table["orientation"][0] == pytest.approx(regionprops(labels)[0].orientation)


@given(LABEL_MAPS, st.tuples(st.integers(1, 7), st.integers(1, 7)))
def test_tiles_add_up_to_the_whole(labels, size):
    rims = [(one, one.around(PERIMETER_MARGIN, labels.shape)) for one in cover(labels.shape, size)]
    parts = [moments_of(labels[rim].copy(), window, rim.corner) for window, rim in rims]
    whole = join_moments(3, [moments_of(labels, Window.whole(labels.shape))])
    for joined, expected in zip(join_moments(3, parts), whole, strict=True):
        np.testing.assert_allclose(joined, expected)


def on_a_map(*keys, scale=(33550, "d", 3, (30.0, 20.0, 0.0))):
    directory = [1, 1, 0, len(keys), *(n for key, value in keys for n in (key, 0, 1, value))]
    return {"extratags": [scale, (34735, "H", len(directory), directory)]}


def imagej(unit):
    return {"imagej": True, "resolution": (2, 4), "metadata": {"unit": unit}}


def ome(**sizes):
    return {"ome": True, "metadata": {f"PhysicalSize{name}": one for name, one in sizes.items()}}


TURNED = (34264, "d", 16, (3, 4, 0, 0, 4, -3, 0, 0, *[0] * 7, 1))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (imagej("micron"), {"area_um2": 1 / 8}),
        (imagej("\\u00B5m"), {"area_um2": 1 / 8}),
        (imagej("=mm,"), {"area_mm2": 1 / 8}),
        (imagej("pixels"), {}),
        (ome(X=0.5, Y=0.3), {"area_um2": 0.15}),
        (ome(X=50, XUnit="nm", Y=50, YUnit="nm"), {"area_nm2": 2500}),
        (ome(), {}),
        (
            {"description": "Aperio Image Library|MPP = 0.25", "metadata": None},
            {"area_um2": 1 / 16},
        ),
        ({"resolution": (100, 100), "resolutionunit": "CENTIMETER"}, {"area_cm2": 1e-4}),
        ({"resolution": (600, 600), "resolutionunit": "INCH"}, {"area_in2": 600**-2}),
        ({"resolution": (72, 72), "resolutionunit": "INCH"}, {}),
        ({"resolution": ((0, 1), (0, 1)), "resolutionunit": "INCH"}, {}),
        ({}, {}),
        (on_a_map((1024, 1), (3076, 9002)), {"area_ft2": 600}),
        (on_a_map((1024, 1), (3072, 32633), scale=TURNED), {"area_m2": 25}),
        (on_a_map((1024, 1), (3072, 2263)), {"area_mapunit2": 600}),
        (on_a_map((1024, 2)), {}),
    ],
)
def test_a_stated_pixel_size_adds_an_area(tmp_path, options, expected):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((4, 5), np.uint8), **options)
    for algo in "regions", "gridshift":
        table = segshift.segment(segshift.read_image(tmp_path / "a.tif"), algo=algo).table()
        areas = {name: table[name][0] / 20 for name in table if name.startswith("area_")}
        assert areas == pytest.approx(expected)
