from pathlib import Path

import numpy as np
import pytest
import scipy.io
from helpers import small_integers
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from skimage.metrics import variation_of_information
from sklearn import metrics

from segshift.io._labels import write_labels
from segshift.metrics._partitions import pool_regions, score_regions

HALVES = np.repeat([[1, 1, 2, 2]], 3, axis=0).astype(np.int32)
labellings = small_integers(st.just(40), 5).map(np.int64)


@given(labellings, labellings, st.sampled_from([1, -3, 10**12]))
def test_scores_agree_with_their_definitions(found, true, spacing):
    scores = score_regions(found * spacing, [true * spacing])
    best_overlaps = [
        max(
            ((true == t) & (found == f)).sum() / ((true == t) | (found == f)).sum()
            for f in set(found)
        )
        for t in true
    ]
    assert scores.covering == pytest.approx(np.mean(best_overlaps))
    assert scores.pri == pytest.approx(metrics.rand_score(true, found))
    assert scores.vi == pytest.approx(variation_of_information(true, found).sum())
    assert scores.ari == pytest.approx(metrics.adjusted_rand_score(true, found))
    assert scores.fm == pytest.approx(metrics.fowlkes_mallows_score(true, found))


def test_covering_is_pooled_and_the_rest_are_means():
    right, merged = score_regions(HALVES, [HALVES] * 3), score_regions(HALVES * 0, [HALVES])
    overall = pool_regions([right, merged])
    assert overall.covering == pytest.approx((3 * 1 + 0.5) / 4)
    assert overall.vi == pytest.approx((0 + 1) / 2)


@pytest.mark.parametrize("level", range(1, 6))
def test_the_official_figures_are_reproduced(cli, data, level):
    check = data / "bsds500-check"
    outcome = cli(
        "evaluate",
        "segmentation",
        check / "segs",
        check / "groundTruth",
        "--level",
        level,
        "--json",
    )
    _, covering = np.loadtxt(check / "eval_cover_th.txt")[level - 1]
    _, pri, vi = np.loadtxt(check / "eval_RI_VOI_thr.txt")[level - 1]
    summary = outcome.records[-1]
    assert [summary[key] for key in ("covering", "pri", "vi")] == pytest.approx(
        [covering, pri, vi], abs=5e-6
    )


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.npy", "a.mat", "colour.png", "palette.png"])
def test_every_label_format_is_read(cli, name):
    drawings = np.empty((1, 2), object)
    drawings[0] = {"Segmentation": HALVES}, {"Segmentation": HALVES * 0 + 1}
    scipy.io.savemat("truth.mat", {"groundTruth": drawings})
    colours = Image.fromarray(np.uint8([[9, 9, 0], [9, 0, 9]])[HALVES - 1])
    if name.startswith("a."):
        write_labels(Path(name), HALVES * 256)
    else:
        (colours if name == "colour.png" else colours.quantize()).save(name)
    image, overall = cli("evaluate", "segmentation", name, "truth.mat", "--json").records
    assert (image["covering"], overall["covering"], overall["vi"]) == (0.75, 0.75, 0.5)


def test_files_that_do_not_match_are_reported(cli):
    for name in (
        "l/good.png",
        "t/good.npy",
        "l/extra.png",
        "t/missing.png",
        "l/size.png",
        "l/bad.png",
    ):
        write_labels(Path(name), HALVES)
    write_labels(Path("t/size.png"), HALVES.T.copy())
    Path("t/bad.mat").write_text("MATLAB, cut short")
    outcome = cli("evaluate", "segmentation", "l", "t")
    assert outcome.status == 1
    for cause in (
        "extra.png: It has no ground truth",
        "missing.png: It has no result",
        "size.png: It is 4x3 pixels, but",
        "bad.mat cannot be read",
    ):
        assert cause in outcome.err
    assert outcome.out.splitlines()[-1].split(maxsplit=5)[::5] == [
        "1.00000",
        "overall (1 image, 4 left out)",
    ]


def test_equal_names_go_by_subfolder_and_a_file_is_looked_up(cli):
    for root in "l", "t":
        write_labels(Path(root, "x/a.png"), HALVES)
        write_labels(Path(root, "y/a.png"), HALVES.T.copy())
    write_labels(Path("t/x/b.png"), HALVES)
    assert cli("evaluate", "segmentation", "l", "t", "--json").records[-1]["images"] == 2
    assert cli("evaluate", "segmentation", "l/x/a.png", "t/x").status == 0


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["gone", "a.png"], 1, "No such file"),
        (["empty", "empty"], 1, "no label maps"),
        (["a.jpg", "a.png"], 1, "JPEG"),
        (["a.npy", "a.png"], 1, "fractions"),
        (["a.png", "a.png", "--level", "2"], 1, "no level 2"),
        (["a.png", "a.png", "--level", "0"], 2, "--level"),
    ],
)
def test_errors_name_their_cause(cli, arguments, status, cause):
    Path("empty").mkdir()
    write_labels(Path("a.png"), HALVES)
    Image.new("L", (4, 3)).save("a.jpg")
    np.save("a.npy", HALVES / 3)
    outcome = cli("evaluate", "segmentation", *arguments)
    assert outcome.status == status
    assert cause in outcome.err
