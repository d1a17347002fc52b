"""`track --algo moving`, on drawn animals."""

import io
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import tifffile
from crowds import arena
from helpers import rows_of

import segshift
from segshift.io._video_writer import video_writer
from segshift.tracking._background import _median
from segshift.tracking._mending import parted

TIMES = np.arange(70)


def path(times, xs, y):
    return np.column_stack([np.interp(TIMES, times, xs), np.broadcast_to(y, len(TIMES))])


def tracked(cli, frames, *options):
    """Each track's x and y by frame, and what the command said."""
    tifffile.imwrite("arena.tif", frames)
    outcome = cli("track", "arena.tif", "--algo", "moving", "--table", "t.csv", *options)
    assert outcome.status == 0, outcome.err
    places = {}
    for row in rows_of("t.csv"):
        own = places.setdefault(row["id"], np.full((len(frames), 2), np.nan))
        own[int(row["frame"])] = row["centroid_x"], row["centroid_y"]
    return sorted(places.values(), key=lambda one: np.nanmin(one[:3, 0], initial=999)), outcome.err


@pytest.mark.parametrize(
    "own",
    [
        path([0, 69], [20, 180], 60),
        path([0, 8, 62, 69], [30, 90, 90, 150], 60),
        path([0, 58, 69], [40, 40, 120], 60),
        path([0, 12], [40, 150], 60),
        path([0, 30, 31, 69], [30, 50, 75, 110], 60),
    ],
    ids=["walks", "rests", "rests at first", "rests at last", "darts"],
)
def test_one_animal_is_one_track(cli, own):
    (places,), _ = tracked(cli, arena(own[:, None]))
    np.testing.assert_allclose(places, own, atol=2)


def test_two_that_cross_are_parted_and_keep_their_ids(cli):
    paths = np.array([path([0, 69], [20, 180], 56), path([0, 69], [180, 20], 63)])
    places, _ = tracked(cli, arena(paths.swapaxes(0, 1)))
    np.testing.assert_allclose(places, paths, atol=4)


def test_changes_of_light_are_no_animals(cli):
    own, slope = path([0, 69], [20, 180], 60), np.linspace(0.7, 1, 200)
    frames = arena(own[:, None], light=lambda number: [1, 0.7, 1.2, slope][number // 18])
    (places,), _ = tracked(cli, frames)
    np.testing.assert_allclose(places, own, atol=2)


def test_large_frames_give_their_own_pixels(cli):
    own = path([0, 69], [20, 180], 60)[::4]
    (places,), _ = tracked(cli, arena(own[:, None]).repeat(6, axis=1).repeat(6, axis=2))
    np.testing.assert_allclose(places, 6 * own + 2.5, atol=6)


def test_an_empty_arena_has_no_track_and_a_moving_camera_is_doubted(cli, coffee):
    places, said = tracked(cli, arena(np.empty((20, 0, 2))))
    assert (places, "No object was tracked" in said) == ([], True)
    _, said = tracked(cli, np.array([coffee[:200, 9 * n : 9 * n + 260] for n in range(30)]))
    assert "camera must be fixed" in said


def test_a_crowd_is_doubted(cli):
    rng = np.random.default_rng(0)
    steps = rng.normal(0, 1.5, (12, 2)) * TIMES[:, None, None] + rng.uniform(0, 200, (12, 2))
    assert "hide each other" in tracked(cli, arena(15 + np.abs(steps % [340, 180] - [170, 90])))[1]


def test_a_stream_forgets_the_place_where_an_animal_began(cli, monkeypatch):

    own = path([0, 35, 69], [40, 40, 170], 60)
    with video_writer(Path("arena.avi"), Fraction(30), 200, 120) as write:
        for frame in arena(own[:, None]):
            write(np.dstack([frame] * 3))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(Path("arena.avi").read_bytes())))
    assert cli("track", "-", "--algo", "moving", "--table", "t.csv").status == 0
    late = [row for row in rows_of("t.csv") if int(row["frame"]) >= 48]
    assert len({row["id"] for row in late}) == 1
    np.testing.assert_allclose([float(row["centroid_x"]) for row in late], own[48:, 0], atol=2)


def test_mode_seeking_parts_a_blob_from_poor_predictions():
    grid = np.argwhere(np.ones((40, 60)))[:, ::-1]
    distances = np.linalg.norm(grid[:, None] - [(20, 20), (37, 20)], axis=2)
    inside = distances.min(axis=1) < 10
    owners = parted(grid[inside], np.array([(14.0, 25), (31, 15)]), np.full((2, 2), 5.0))
    assert (owners == distances[inside].argmin(axis=1)).mean() > 0.95


def test_the_median_is_numpys():
    images = np.random.default_rng(0).integers(0, 256, (9, 20, 20), np.uint8)
    np.testing.assert_array_equal(_median(list(images)), np.median(images, axis=0))


@pytest.mark.parametrize(("name", "count"), [("mouse", 1), ("spiders", 2)])
def test_real_animals_have_one_track_each(cli, data, name, count):
    video = data / f"animals/{name}.mp4"
    record = cli("track", video, "--algo", "moving", "--boxes", "b.csv", "--json").records[0]
    assert (record["targets"], record["objects"]) == (count, count * record["frames"])


def test_python_finds_what_the_command_does(cli):
    frames = arena(np.stack([path([0, 69], [30, 170], 30), path([0, 69], [170, 30], 90)], axis=1))
    tifffile.imwrite("arena.tif", frames)
    assert cli("track", "arena.tif", "--algo", "moving", "--labels", "ids.tif").status == 0
    tracks = segshift.link("moving", iter(frames))
    assert tracks.labels.max() == 2
    np.testing.assert_array_equal(tracks.labels, tifffile.imread("ids.tif"))
    with pytest.raises(segshift.InputError, match="needs the `frames`"):
        segshift.link("moving")
