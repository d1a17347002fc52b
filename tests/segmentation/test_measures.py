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
from segshift.segmentation._moments import PERIMETER_MARGIN, join_moments, moments_of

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


SCATTERED = small_integers(st.tuples(st.integers(1, 14), st.integers(1, 14)), 40).map(
    lambda labels: labels * (labels < 7)
)


@given(LABEL_MAPS | SCATTERED, st.sampled_from([(1, 1), (0.5, 0.5), (0.2, 0.7)]))
def test_given_labels_agree_with_regionprops_in_pixels_and_in_units(drawn, sides):
    labels = drawn * 3
    image = np.random.default_rng(0).integers(0, 60000, (*labels.shape, 2), np.uint16)
    table = segshift.measure(labels, image, pixel_size="{}x{}um".format(*sides)).table()
    regions, scaled = regionprops(labels, image), regionprops(labels, spacing=sides[::-1])
    expected = {
        "label": [one.label for one in regions],
        "solidity": [one.solidity for one in regions],
        "feret_diameter_max": [one.feret_diameter_max for one in regions],
        "min_1": [one.intensity_min[0] for one in regions],
        "max_2": [one.intensity_max[1] for one in regions],
        "mean_2": [one.intensity_mean[1] for one in regions],
        "sum_2": [image[labels == one.label, 1].sum() for one in regions],
        "area_um2": [one.area for one in scaled],
        "eccentricity": [one.eccentricity for one in scaled],
        "centroid_x_um": [one.centroid[1] for one in scaled],
        "equivalent_diameter_um": [one.equivalent_diameter_area for one in scaled],
    }
    lengths = ["axis_major_length", "axis_minor_length", "feret_diameter_max"]
    for name in lengths + ["perimeter"] * (sides[0] == sides[1]):
        expected[f"{name}_um"] = [one[name] for one in scaled]
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values, atol=1e-6, err_msg=name)


def test_the_perimeter_on_oblong_pixels_is_that_of_the_true_shape():
    ys, xs = np.mgrid[-45:45:1.0, -45:45:0.4]
    disc = segshift.measure(np.hypot(xs, ys) < 40, pixel_size="0.4x1um").table()
    assert 1 < disc["perimeter_um"] / (80 * np.pi) < 1.1  # steps overstate a curve, by 5% if square
    assert disc["eccentricity"] < 0.12
    bar = segshift.measure(np.ones((11, 101), int), pixel_size="0.4x1um").table()
    assert bar["perimeter_um"] == pytest.approx(2 * (40 + 10), rel=0.005)


@given(LABEL_MAPS | SCATTERED, st.tuples(st.integers(1, 7), st.integers(1, 7)))
def test_tiles_add_up_to_the_whole(labels, size):
    image, totals = (
        np.random.default_rng(0).random((*labels.shape, 2)),
        np.bincount(labels.flat, minlength=7)[1:],
    )

    def moments(window):
        rim = window.around(PERIMETER_MARGIN, labels.shape)
        return moments_of(
            labels[rim].copy(), window, rim.corner, segshift.ImageData(image[rim]), totals
        )

    whole = join_moments(6, [moments(Window.whole(labels.shape))])
    for joined, expected in zip(
        join_moments(6, map(moments, cover(labels.shape, size))), whole, strict=True
    ):
        np.testing.assert_allclose(joined, expected)


def test_bands_that_were_not_seen_are_measured_without_their_gaps():
    image = np.dstack([np.repeat([[10.0, 200]], 8, axis=1).repeat(4, axis=0)] * 2) * [1, 3]
    image[0, 0, 1] = np.nan
    table = segshift.segment(image, algo="gridshift", bands=[1]).table()
    rows = sorted(zip(*(table[one] for one in ("area", "mean_1", "mean_2", "sum_2")), strict=True))
    assert rows == [(32, 10, 30, 31 * 30), (32, 200, 600, 32 * 600)]


def test_a_channels_name_takes_no_other_column():
    names = "2", "DAPI", "r", "twin", "twin", "a\nb"
    image = segshift.ImageData(np.arange(6).reshape(1, 1, 6), band_names=names)
    table = segshift.measure([[1]], image).table()
    assert [table[f"max_{one}"][0] for one in (2, "DAPI", "r", "a b")] == [1, 1, 2, 5]
    assert "max_twin" not in table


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
