"""One small image is segmented without numba, and gets the bits that compiled code gives."""

import json
import os

import numpy as np
import pytest
from helpers import SAMPLES, python
from PIL import Image

import segshift
from segshift._runtime import _jit
from segshift.modes import _gridshift

GRIDSHIFT = "--algo", "gridshift"
KINDS = {
    "rgb": lambda photo: (photo, None),
    "grey": lambda photo: (photo[..., 1], None),
    "two bands": lambda photo: (photo[..., :2], None),
    "masked": lambda photo: (photo // 2 + 9 * (photo[..., :1] < 99), photo[..., 0] > 60),
    "flat": lambda photo: (photo * 0 + 7, None),
    "one pixel": lambda photo: (photo[:1, :1], None),
}


def without_numba(monkeypatch, work):
    """Return the result, and whether it stayed without numba, which this process has imported."""
    monkeypatch.setattr(_jit, "_is_without_numba", True)
    result, stayed = work(), _jit.is_without_numba()
    _jit.need_numba()
    return result, stayed


def assert_same(one, other):
    for name in "labels", "colors", "counts":
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name), strict=True)


@pytest.mark.parametrize("algo", ["gridshift", "meanshift++"])
@pytest.mark.parametrize("bandwidth", [0.1, 0.2, 0.7])
@pytest.mark.parametrize("kind", KINDS)
def test_the_stand_ins_give_the_same_bits(monkeypatch, photo, kind, bandwidth, algo):
    image, mask = KINDS[kind](photo)

    def work():
        return segshift.segment(image.astype(np.uint8), algo=algo, bandwidth=bandwidth, mask=mask)

    plain, stayed = without_numba(monkeypatch, work)
    assert stayed
    assert_same(plain, work())


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ({"features": "lab"}, None),
        ({"features": "rgbxy"}, None),
        ({"min_size": 9}, None),
        ({"standardize": True}, None),
        ({"algo": "alpha-meanshift++"}, None),
        ({}, "_MOST_CELLS_IN_PYTHON"),
        ({}, "_MOST_SWEEPS_IN_PYTHON"),
    ],
)
def test_other_work_goes_over_to_compiled_code(monkeypatch, photo, options, limit):
    def work():
        return segshift.segment(photo, **{"algo": "gridshift"} | options)

    expected = work()
    if limit:
        monkeypatch.setattr(_gridshift, limit, 1)
    mixed, stayed = without_numba(monkeypatch, work)
    assert not stayed
    assert_same(mixed, expected)


def imports_numba(folder, *arguments, **variables):
    command = "-X", "importtime", "-m", "segshift", "segment", *arguments, "--json"
    outcome = python(*command, cwd=folder, env=os.environ | variables)
    assert json.loads(outcome.stdout.splitlines()[0])["segments"] > 0
    return " numba\n" in outcome.stderr or "Compiling" in outcome.stderr


def test_a_first_run_on_one_image_compiles_nothing(tmp_path, coffee):
    arguments = SAMPLES / "coffee.png", *GRIDSHIFT, "-o", "a.png", "--labels", "a.npy"
    assert not imports_numba(tmp_path, *arguments, NUMBA_CACHE_DIR="cache")
    assert not (tmp_path / "cache").exists()
    expected = segshift.segment(coffee, algo="gridshift")
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), expected.labels)
    np.testing.assert_array_equal(Image.open(tmp_path / "a.png"), expected.picture())


def test_several_images_and_a_large_one_are_compiled(tmp_path, coffee):
    np.save(tmp_path / "large.npy", np.tile(coffee, (5, 4, 1)))
    assert imports_numba(tmp_path, "large.npy", *GRIDSHIFT, "--labels", "a.npy")
    assert imports_numba(tmp_path, SAMPLES / "coffee.png", SAMPLES / "rocket.jpg", *GRIDSHIFT)
