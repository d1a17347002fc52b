"""Scoring volumes, time series and label maps with palettes."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from segshift.io._labels import VOC_PALETTE, read_label_maps

# Object 1 runs through the first four pages, and 2 through the next two. The last is empty.
TRUTH = np.zeros((7, 9, 11), np.uint16)
TRUTH[:4, 1:4, 1:4], TRUTH[4:6, 5:8, 5:8] = 1, 2
FOUND = TRUTH * (TRUTH == 1)
AS_VOLUME, BY_PAGE = (1 / 2, 1, 2), (4 / 6, 4, 6)


def save(name, labels, axes):
    with Path(name).open("wb") as file:
        if axes == "npy":
            np.save(file, labels)
        else:
            about = {"imagej": True, "metadata": {"axes": axes}} if axes else {}
            tifffile.imwrite(file, labels, **about)


def objects(cli, *arguments):
    outcome = cli("evaluate", "objects", *arguments, "--json")
    assert outcome.status == 0, outcome.err
    return pytest.approx(tuple(outcome.records[-1][key] for key in ("ap50", "found", "true")))


@pytest.mark.parametrize(
    ("ours", "theirs", "options", "expected"),
    [
        ("ZYX", "ZYX", [], AS_VOLUME),
        ("npy", "", [], AS_VOLUME),
        ("TYX", "TYX", [], BY_PAGE),
        ("npy", "TYX", [], BY_PAGE),
        ("npy", "npy", ["--page", "all"], BY_PAGE),
        ("TYX", "TYX", ["--volume"], AS_VOLUME),
        ("ZYX", "npy", ["--page", 5], (0, 0, 1)),
    ],
)
def test_a_stack_is_scored_as_its_axes_say(cli, ours, theirs, options, expected):
    save("a", FOUND, ours), save("b", TRUTH, theirs)
    assert objects(cli, "a", "b", *options) == expected
    is_guess = ours == "npy" and not (theirs or options)
    outcome = cli("evaluate", "segmentation", "a", "b", *options, "--boundaries", "--json")
    assert ("as a volume" in outcome.err) == is_guess
    recall = 0 if expected[0] == 0 else 2 / 3
    assert outcome.records[-1]["boundary_recall"] == pytest.approx(recall)
    assert outcome.records[-1]["covering"] < 1


@pytest.mark.parametrize("axes", ["TZYX", "npy"])
def test_each_time_has_a_volume_of_its_own(cli, axes):
    save("a", np.array([FOUND, TRUTH]), axes), save("b", np.array([TRUTH] * 2), axes)
    assert objects(cli, "a", "b") == (0.75, 3, 4)


def test_three_pages_that_tifffile_took_for_colours_are_pages(cli):
    for name, labels in ("a", FOUND), ("b", TRUTH):
        tifffile.imwrite(name, labels[2:5], photometric="rgb", planarconfig="separate")
    assert objects(cli, "a", "b", "--page", "all") == (2 / 3, 2, 3)


def test_labels_that_start_again_on_each_page_are_scored_so(cli):
    save("a.tif", TRUTH * 100, "ZYX")
    cli("segment", "a.tif", "--page", "all", "--algo", "gridshift", "--labels", "l.tif")
    assert objects(cli, "l.tif", "l.tif") == (1, 13, 13)


def test_stacks_of_unlike_length_are_refused(cli):
    save("a", FOUND[0], ""), save("b", TRUTH, "")
    assert "1 page, but b has 7" in cli("evaluate", "objects", "a", "b").err
    assert objects(cli, "a", "b", "--page", 2) == (1, 1, 1)


@pytest.mark.parametrize(
    ("shape", "dtype", "truth", "cause"),
    [
        ((2400, 1000, 1000), "u1", "a.npy", "--max-pixels"),
        ((300, 1000, 1000), "f8", "a.npy", "--max-pixels"),
        ((20000, 30000), "i4", "b.npy", "but b.npy is 11x9"),
        ((20000, 15000, 2), "i4", "a.npy", "2 channels"),
    ],
)
def test_a_huge_array_is_refused_from_its_header(cli, shape, dtype, truth, cause):
    np.save("b.npy", TRUTH[0])
    with Path("a.npy").open("wb") as file:  # no values follow, so reading any would fail
        header = {"descr": dtype, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    assert cause in cli("evaluate", "objects", "a.npy", truth).err


def test_far_frames_of_mot_take_no_memory(cli):
    rows = (f"{frame},{id},5,5,9,9,1,-1,-1,-1\n" for id in range(1, 21) for frame in (1, 9000000))
    Path("a.txt").write_text("".join(rows))
    cli("evaluate", "tracking", "a.txt", "a.txt")
    tracemalloc.start()
    summary = cli("evaluate", "tracking", "a.txt", "a.txt", "--json").records[-1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (summary["sequences"], summary["precision"], peak < 10**7) == (20, 1, True)


def with_palette(name, indices, palette):
    image = Image.fromarray(np.uint8(indices))
    image.putpalette(np.uint8(palette).tobytes())
    image.save(name)


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp"])
def test_a_palette_that_repeats_its_colours_loses_no_label(tmp_path, suffix):
    indices = np.arange(20).reshape(4, 5)
    with_palette(tmp_path / f"a.{suffix}", indices, VOC_PALETTE[:7][::-1][np.arange(256) % 7])
    assert np.array_equal(read_label_maps(tmp_path / f"a.{suffix}")[0], indices)


def test_black_stays_the_background_of_a_picture_in_few_colours(tmp_path):
    with_palette(tmp_path / "a.png", 1 - TRUTH[0], [(200, 0, 0), (0, 0, 0)])
    assert np.array_equal(read_label_maps(tmp_path / "a.png")[0], TRUTH[0])


@pytest.mark.parametrize("last", [(224, 224, 192), (255, 255, 255)], ids=["VOC", "DAVIS"])
def test_void_counts_for_nothing(cli, last):
    truth = np.pad(np.pad(np.ones((40, 40)), 10, constant_values=255), 20)
    found = np.pad(np.ones((58, 58)), 21)
    found[20, 20:23] = 2  # wholly within the rim
    for number in range(3):
        for folder, labels in ("a", found), ("b", truth):
            Path(folder).mkdir(exist_ok=True)
            with_palette(f"{folder}/{number}.png", labels, [*VOC_PALETTE[:255], last])
    assert objects(cli, "a/0.png", "b/0.png") == (1, 1, 1)
    summary = cli("evaluate", "segmentation", "a", "b", "--boundaries", "--json").records[-1]
    assert (summary["covering"], summary["boundary_f"]) == (1, 1)
    assert cli("evaluate", "masks", "a", "b", "--json").records[-1]["j"] == 1
