"""`segshift.group` and `segshift.keyframes` give what their commands do."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES
from PIL import Image

import segshift
from segshift.io._video_writer import video_writer

CUP, ROCKET = (
    np.array(Image.open(SAMPLES / name).resize((160, 120))) for name in ("coffee.png", "rocket.jpg")
)


def test_groups(cli):
    images = [CUP, ROCKET, CUP[6:, 6:], ROCKET[:, 9:], CUP[:-6]]
    paths = [Path(f"{number}.png") for number in range(len(images))]
    for path, image in zip(paths, images, strict=True):
        Image.fromarray(image).save(path)
    records = cli("group", *paths, "--json").records
    for given in images, iter(paths):
        groups = segshift.group(given)
        assert [one.members.tolist() for one in groups] == [[0, 2, 4], [1, 3]]
        for number, one in enumerate(groups):
            assert records[one.representative]["group"] == number
            assert records[one.representative]["representative"]
    assert segshift.group([]) == []
    with pytest.raises(segshift.InputError, match=r"images\[1]"):
        segshift.group([CUP, [1, 2]])


@pytest.mark.parametrize("dimming", [1, 8], ids=["bright", "dark"])
def test_key_frames(cli, dimming):
    frames = np.array([CUP] * 10 + [ROCKET] * 10 + [CUP] * 6) // dimming
    with video_writer(Path("film.mp4"), Fraction(25), 160, 120) as write:
        for frame in frames:
            write(frame)
    keys = segshift.keyframes("film.mp4")
    (record,) = cli("keyframes", "film.mp4", "--json").records
    assert [one.number for one in keys] == record["keyframes"]
    for found in keys, segshift.keyframes(frames), segshift.keyframes(iter(frames * 16.0)):
        assert [one.spans for one in found] == [[(0, 9), (20, 25)], [(10, 19)]]


def test_no_frames():
    with pytest.raises(segshift.InputError, match="no frames"):
        segshift.keyframes([])
