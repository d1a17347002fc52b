"""What users stored with a release still opens. released/make.py wrote each folder."""

import dataclasses
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import same_partition
from released.make import POINTS, frame, later_objects, objects

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("released/*/objects.pickle"))
pytestmark = [
    pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
]


def test_pickles_load_whole_and_work(release):
    stored, fresh = pickle.loads((release / "objects.pickle").read_bytes()), objects()
    for name, old in stored.items():
        assert type(old) is type(fresh[name])
        if hasattr(old, "predict"):
            np.testing.assert_array_equal(old.predict(POINTS), old.labels_)
        if dataclasses.is_dataclass(old):
            assert all(hasattr(old, field.name) for field in dataclasses.fields(old))
    labels = stored["segmentation"].labels
    np.testing.assert_array_equal(stored["hierarchy"].cut().labels, labels)
    assert stored["segmentation"].picture("boundaries").shape == (*labels.shape, 3)
    assert stored["hierarchy"].cut().table()["area"].sum() == labels.size
    assert stored["tracker"].update(frame(2)) == fresh["tracker"].update(frame(2))
    stored["growing"].add(POINTS[:1] + 0.1)
    assert same_partition(stored["growing"].cluster().labels, [0] * 20 + [1] * 20 + [0])


def test_label_maps_and_box_files_score_fully_against_each_other(cli, release):
    for name in "labels.tif", "labels.npy":
        scored = cli("evaluate", "segmentation", release / name, release / "labels.png", "--json")
        assert scored.records[-1]["covering"] == 1
    scored = cli("evaluate", "tracking", release / "boxes.csv", release / "boxes.txt", "--json")
    assert scored.records[-1]["precision"] == 1


def test_saved_bandwidths_and_tables_give_the_same_clusters(cli, release):
    options = "--algo", "balloon", "--bandwidths", release / "bandwidths.npz"
    assert cli("cluster", release / "points.csv", *options, "-o", "c.csv").status == 0
    assert Path("c.csv").read_text() == (release / "clusters.csv").read_text()
    assert cli("segment", release / "frames/0.png", "--table", "t.csv").status == 0
    old, new = (one.read_text().splitlines() for one in (release / "segments.csv", Path("t.csv")))
    assert all(f"{now},".startswith(f"{then},") for then, now in zip(old, new, strict=True))


def test_what_only_later_releases_store(cli, release):
    if not (release / "later.pickle").exists():
        pytest.skip("the first release had none of it")
    stored, fresh = pickle.loads((release / "later.pickle").read_bytes()), later_objects()
    assert (stored["image"].inverted, stored["image"].opacity) == (False, None)
    np.testing.assert_array_equal(stored["volume"].picture(), fresh["volume"].picture())
    assert stored["volume"].shapes() == fresh["volume"].shapes()
    cutout, newer = stored["cutout"], fresh["cutout"]
    assert (cutout.confidence is None) == (release.name in ("5c55105", "3874222", "3f7e01d"))
    # The edge depends on the release's network, so the stored one is put in the new one's place.
    newer.labels, newer._opacity = cutout.labels, cutout._opacity
    newer.confidence = cutout.confidence
    np.testing.assert_array_equal(cutout.picture(), newer.picture())
    assert cutout.shapes() == newer.shapes()
    (alone,) = cutout.separate()
    assert alone.shapes() == cutout.shapes()
    # The labels depend on the release's network, so only their source is compared.
    old = stored["objects"]
    again = dataclasses.replace(old, source=fresh["objects"].source)
    assert (len(old.counts), old.doubt) == (1, None)
    assert ("confidence" in old.table()) == (release.name not in ("5c55105", "3874222"))
    np.testing.assert_array_equal(old.picture(), again.picture())
    assert old.shapes() == again.shapes()
    np.testing.assert_array_equal(cutout.alpha, cutout._opacity / np.float32(255))
    assert stored["masked step"].mask.shape == (24, 32)

    for kind, name, key in ("objects", "volume.tif", "ap50"), ("masks", "masks", "j"):
        assert cli("evaluate", kind, *[release / name] * 2, "--json").records[-1][key] == 1
    pages = cli("evaluate", "objects", *[release / "pages.tif"] * 2, "--page=all", "--json")
    assert pages.records[-1]["true"] == 6
    scored = cli("evaluate", "tracking", release / "mot.txt", release / "boxes.csv", "--json")
    rows = len((release / "mot.txt").read_text().splitlines())  # a lost target may have none
    assert scored.records[-1]["precision"] == rows / 3


def test_a_run_can_be_repeated_over_a_releases_results(cli, release):
    shutil.copytree(release, ".", dirs_exist_ok=True)
    track = "track", "frames", "--bbox", "8,8,10,10", "--masks", "masks", "--boxes"
    for name in "boxes.csv", "boxes.txt", "mot.txt":
        assert (cli(*track, name).status, cli(*track, name).err) == (0, "")
    for name in "shapes.json", "shapes.geojson":
        assert cli("segment", "frames/0.png", "--table=segments.csv", "--shapes", name).status == 0
