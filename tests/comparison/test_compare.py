import time
import weakref
from pathlib import Path

import numpy as np
import pytest
from helpers import pairs_of_discs, write_data_set
from PIL import Image
from skimage import segmentation

import segshift
from segshift.comparison import _segmenters
from segshift.metrics._partitions import score_regions

STRIPES = np.indices((30, 60))[1] // 20
IMAGE = np.uint8(100 * STRIPES)


def nothing(image):
    return np.zeros(image.shape[:2], int)


def test_rows_come_in_order_with_their_keys():
    methods = {"none": nothing, "grid": "gridshift:h=5,0.2"}
    flat, grid = segshift.compare([IMAGE], [STRIPES], methods)
    scores = ["covering", "pri", "vi", "ari", "fm"]
    assert [*flat][:13] == [
        "algo",
        "setting",
        *scores,
        *(f"{one}_ois" for one in scores),
        "seconds",
    ]
    assert (flat["algo"], flat["setting"]) == ("none", "default")
    assert flat["covering"] == pytest.approx(1 / 3)
    assert (grid["algo"], grid["setting"], grid["covering"], grid["vi"]) == ("grid", "h=0.2", 1, 0)
    assert [one["covering"] for one in grid["sweep"]] == pytest.approx([1 / 3, 1])


@pytest.mark.parametrize(
    ("spec", "direct"),
    [
        ("regions:segments=4:min-size=9", lambda x: segshift.segment(x, segments=4, min_size=9)),
        ("regions:segments=200", lambda x: segshift.segment(x, segments=200)),
        (
            "regions:bands=3+1:standardize",
            lambda x: segshift.segment(x, bands=[3, 1], standardize=True),
        ),
        (
            "meanshift++:h=0.3:features=labxy:connected",
            lambda x: segshift.segment(
                x, algo="meanshift++", bandwidth=0.3, features="labxy", connected=True
            ),
        ),
        ("gridshift:h=auto", lambda x: segshift.segment(x, algo="gridshift", bandwidth="auto")),
        ("slic:n_segments=9:slic_zero=true", lambda x: segmentation.slic(x, 9, slic_zero=True)),
        ("felzenszwalb:scale=50:sigma=0.5", lambda x: segmentation.felzenszwalb(x, 50, 0.5)),
        ("skimage-quickshift:kernel_size=2", lambda x: segmentation.quickshift(x, kernel_size=2)),
    ],
)
def test_a_spec_gives_what_the_direct_call_does(photo, spec, direct):
    image = photo[::2, ::2]
    result = direct(image)
    truth = getattr(result, "labels", result)
    assert len(np.unique(truth)) > 1
    assert segshift.compare([image], [truth], spec)[0]["ari"] == 1


@pytest.mark.parametrize("name", _segmenters.RIVALS)
@pytest.mark.parametrize("bands", [1, 2, 5])
def test_rivals_take_any_number_of_bands(name, bands):
    image = np.dstack([IMAGE * np.uint16(200)] * bands)
    assert segshift.compare([image], [STRIPES], [name])[0]["pri"] > 0.6


def test_a_hierarchy_is_built_once_and_its_time_counts_for_every_cut(photo, monkeypatch):
    built, original = [], _segmenters.hierarchy_of

    def slowly(*arguments):
        built.append(time.sleep(0.05))
        return original(*arguments)

    monkeypatch.setattr(_segmenters, "hierarchy_of", slowly)
    truth = segshift.segment(photo, bandwidth=np.geomspace(0.005, 5, 7)[3]).labels
    (row,) = segshift.compare([photo] * 3, [truth] * 3, "regions:levels=7")
    assert len(built) == 3 + 1  # with the warm-up
    assert (row["setting"], row["covering"], len(row["sweep"])) == ("h=0.158114", 1, 7)
    assert row["seconds"] >= 0.05


def test_the_first_call_is_a_warm_up_and_scoring_is_not_timed(monkeypatch):
    now = [0.0]

    def method(image):
        now[0] += 2 if now[0] else 1000
        return image

    def score(*arguments):
        now[0] += 50
        return score_regions(*arguments)

    timed = _segmenters.timed
    monkeypatch.setattr(_segmenters, "timed", lambda work: timed(work, lambda: now[0]))
    monkeypatch.setattr("segshift.metrics._boundaries.score_regions", score)
    rows = segshift.compare([IMAGE] * 3, [STRIPES] * 3, [method, method])
    assert [row["seconds"] for row in rows] == pytest.approx([2, 2])


def test_images_are_let_go_of_one_by_one():
    alive, most = weakref.WeakValueDictionary(), []

    def images():
        for number in range(12):
            most.append(len(alive))
            alive[number] = image = IMAGE.copy()
            yield image

    segshift.compare(images(), (STRIPES for _ in range(12)), ["gridshift:h=0.2,0.3"])
    assert max(most) <= 2


def test_a_function_cannot_spoil_the_image_for_the_others():
    def vandal(image):
        image[:] = 0
        return image

    assert segshift.compare([IMAGE], [STRIPES], [vandal, "gridshift"])[1]["covering"] == 1
    assert IMAGE.any()


def test_truths_may_be_several_or_files(tmp_path, monkeypatch):
    both = [STRIPES, 0 * STRIPES]
    for truth in both, np.array(both):
        assert segshift.compare([IMAGE], [truth], "gridshift")[0]["covering"] == pytest.approx(
            2 / 3
        )
    monkeypatch.chdir(tmp_path)
    write_data_set(2)
    files = [sorted(Path(one).iterdir()) for one in ("images", "truth")]
    arrays = [[np.array(Image.open(one)) for one in its] for its in files]
    rows = [segshift.compare(*given, "gridshift")[0] for given in (files, arrays)]
    assert rows[0]["covering"] == rows[1]["covering"] > 0.9


def test_objects_are_scored_as_objects():
    image, truth = pairs_of_discs((120, 120), 18)
    ours, theirs = segshift.compare([image], [truth], objects=True)
    assert (ours["algo"], theirs["algo"], ours["true"]) == ("objects", "watershed", truth.max())
    assert min(ours["ap50"], theirs["ap50"]) > 0.7
    assert "ap50" in segshift.compare([image], [truth], ["objects", nothing])[1]


@pytest.mark.parametrize(
    ("images", "truths", "method", "message"),
    [
        ([], [], nothing, "no images"),
        ([IMAGE] * 2, [STRIPES], nothing, "no truth after the first 1"),
        ([IMAGE], [STRIPES[1:]], nothing, r"images\[0\]: Its ground truth is 60x29"),
        ([IMAGE], [STRIPES], lambda x: x.T, "result of <lambda> is 30x60"),
        ([IMAGE], [STRIPES], lambda x: x / 7, "fractions"),
        ([IMAGE], [STRIPES], lambda x: None, "not a label map"),
        ("images", "truth", nothing, "Give lists"),
    ],
)
def test_bad_data_is_named(images, truths, method, message):
    with pytest.raises(segshift.InputError, match=message):
        segshift.compare(images, truths, [method])


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("gridshfit", "names are regions, objects, gridshift"),
        ("gridshift:hh=2", "no option 'hh'. It takes .*features"),
        ("gridshift:h=0.2,-1", "bandwidth must be a finite number above 0"),
        ("gridshift:h=0.2,", "lacks a value"),
        ("gridshift:h", "lacks a value"),
        ("gridshift:h=1:bandwidth=2", "twice"),
        ("gridshift:features=hsv", "one of rgb, lab"),
        ("gridshift:connected=no", "true or false"),
        ("regions:features=lab", "does not apply to regions"),
        ("regions:levels=1", "count from 2"),
        ("regions:levels=5:h=1", "only one"),
        (f"slic:sigma={'1,' * 40}1:n_segments={'2,' * 40}2", "1681 settings"),
        ("slic:h=0.2", "It takes n_segments, compactness"),
        ("slic:n_segments=many", "scikit-image's slic says"),
        ("slic:n_segments=0", "scikit-image's slic says"),
        ("skimage-quickshift:kernel_size=0", "kernel_size"),
        (3, "SPECs or functions"),
    ],
)
def test_a_wrong_spec_is_refused_before_any_image_is_taken(spec, message):
    with pytest.raises(segshift.OptionError, match=message):
        segshift.compare(map(pytest.fail, ["taken"]), [STRIPES], [spec])
