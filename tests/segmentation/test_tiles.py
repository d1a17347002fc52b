"""Arrays worked in tiles get the results of the whole."""

import numpy as np
import pytest
from helpers import with_holes
from hypothesis import given, settings
from hypothesis import strategies as st

import segshift
from segshift.modes import _cells
from segshift.pixels._windows import cover
from segshift.segmentation._colour import segment_tiles, tidy_tiles
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._tiles import FirstPass, Tile, Windows


class Parts:
    """An array as `Tiles`."""

    def __init__(self, image, mask, tile_size):
        self.size, self.windows = image.shape[:2], cover(image.shape, tile_size)
        self.tiles = [
            Tile.of(image[one], None if mask is None else mask[one], one.corner)
            for one in self.windows
        ]

    def total(self, description, work, add):
        return add([work(tile) for tile in self.tiles])

    def segmented(self, **options):
        return segment_tiles(self, SegmentOptions(**options), FirstPass.at(self))


def with_alpha(image, corner):
    alpha = np.full(image.shape[:2], 255, np.uint8)
    alpha[-1, -1] = corner
    return np.dstack([image, alpha])


def off_the_ladder(image):
    image = image.astype(np.uint16) * 257
    image[-1, -1] += 1
    return image


VARIANTS = {
    "rgb": lambda image: image,
    "grey": lambda image: image[..., 1],
    "black and white": lambda image: image[..., 1] > 100,
    "flat": np.ones_like,
    "12 bits": lambda image: (image**1.5).astype(np.uint16),
    "signed": lambda image: image.astype(np.int16) - 128,
    "a wider copy": lambda image: image / 255,
    "a wider copy but for one pixel": off_the_ladder,
    "floats with holes": with_holes,
    "opaque alpha": lambda image: with_alpha(image, 255),
    "four bands": lambda image: with_alpha(image, 7),
}


@pytest.mark.parametrize("variant", VARIANTS)
@settings(max_examples=20)
@given(
    tile_size=st.tuples(st.integers(1, 70), st.integers(9, 100)),
    algo=st.sampled_from(["gridshift", "meanshift++", "alpha-meanshift++"]),
    features=st.sampled_from(["rgb", "lab", "rgbxy", "labxy"]),
    scale=st.sampled_from([(0.1, None), (0.25, None), (0.03, "range")]),
    masked=st.booleans(),
)
def test_any_tile_size_gives_the_labels_of_the_whole_image(
    photo, variant, tile_size, algo, features, scale, masked
):
    image = VARIANTS[variant](photo[::3, ::3])
    mask = np.tri(*image.shape[:2], 20, bool) if masked else None
    features = features.replace("lab", "rgb") if variant == "four bands" else features
    options = {"algo": algo, "features": features, "bandwidth": scale[0], "units": scale[1]}
    whole, parts = segshift.segment(image, mask=mask, **options), Parts(image, mask, tile_size)
    tiled = parts.segmented(**options)
    for window, tile in zip(parts.windows, parts.tiles, strict=True):
        assert np.array_equal(tiled.labels_of(tile), whole.labels[window])
    assert np.array_equal(tiled.counts, whole.counts)
    np.testing.assert_allclose(tiled.colors, whole.colors, atol=1e-9)


@pytest.mark.parametrize("variant", ["rgb", "12 bits", "a wider copy", "floats with holes", "flat"])
@settings(max_examples=20)
@given(
    tile_size=st.tuples(st.integers(1, 70), st.integers(9, 100)),
    tidying=st.sampled_from([(True, None), (True, 7), (False, 7), (True, 300), (False, 300)]),
    masked=st.booleans(),
)
def test_connected_and_min_size_are_those_of_the_whole_image(
    photo, variant, tile_size, tidying, masked
):
    image = VARIANTS[variant](photo[::3, ::3])
    mask = np.random.default_rng(0).random(image.shape[:2]) > 0.3 if masked else None
    options = {"algo": "gridshift", "connected": tidying[0], "min_size": tidying[1]}
    whole, tile = segshift.segment(image, mask=mask, **options), Tile.of(image, mask, (0, 0))
    parts = Windows.in_memory(tile)._replace(windows=cover(image.shape, tile_size))
    options = SegmentOptions(**options)
    tiled = tidy_tiles(parts, options, segment_tiles(parts, options, FirstPass.at(parts)))
    assert np.array_equal(tiled.labels_of(tile), whole.labels)
    assert np.array_equal(tiled.counts, whole.counts)
    np.testing.assert_allclose(tiled.colors, whole.colors, atol=1e-9)


def test_a_file_that_changes_between_passes_is_an_error(photo):
    tiled = Parts(photo, None, (99, 99)).segmented(algo="gridshift")
    with pytest.raises(segshift.InputError, match="changed"):
        tiled.labels_of(Tile.of(photo[..., ::-1], None, (0, 0)))


def test_too_many_cells_are_refused(photo, monkeypatch):
    monkeypatch.setattr(_cells, "_MOST_VALUES", 100)
    with pytest.raises(segshift.InputError, match="larger `bandwidth`"):
        Parts(photo, None, (99, 99)).segmented(algo="gridshift")
