"""`evaluate identities`, against motmetrics, py-ctcmetrics and the definition of HOTA."""

from pathlib import Path

import motmetrics
import numpy as np
import pytest
import tifffile
from crowds import dividing, walking
from ctc_metrics import evaluate_sequence
from helpers import SAMPLES, overlap
from oracles import linking

from segshift.io._detections import LabelMaps
from segshift.io._lineages import label_spool, read_parents, write_ctc

CELLS = SAMPLES.with_name("sample_cells")


def write_mot(path, frames, rest="1,-1,-1,-1"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    rows = (
        f"{number},{own},{','.join(map(str, box))},{rest}\n"
        for number, boxes in enumerate(frames, 1)
        for own, box in boxes.items()
    )
    Path(path).write_text("".join(rows))


def spoilt_boxes(seed):
    """Crowded true boxes, and a result with misses, strays and swaps."""
    rng = np.random.default_rng(seed)
    truth = [dict(enumerate(one * [0.3, 0.2, 1, 1], 1)) for one in walking(30, 6)]
    ids, result = np.arange(11, 17), []
    for boxes in truth:
        if rng.random() < 0.2:
            ids[:3] = rng.permutation(ids[:3])
        found = {ids[own - 1]: box + rng.normal(0, 2, 4) for own, box in boxes.items()}
        found[rng.integers(20, 23)] = rng.uniform(20, 60, 4)
        result.append({own: box for own, box in found.items() if rng.random() < 0.85})
    return truth, result


def accumulated(truth, result):
    events = motmetrics.MOTAccumulator(auto_id=True)
    for true, found in zip(truth, result, strict=True):
        ious = np.array([[overlap(a, b) for b in found.values()] for a in true.values()])
        events.update([*true], [*found], np.where(ious >= 0.5, 1 - ious, np.nan))
    return events


def test_boxes_score_as_in_motmetrics_alone_and_together(cli):
    pairs = {f"seq{seed}": spoilt_boxes(seed) for seed in range(3)}
    for name, (truth, result) in pairs.items():
        write_mot(f"truth/{name}/gt/gt.txt", truth), write_mot(f"results/{name}.txt", result)
    records = cli("evaluate", "identities", "results", "truth", "--json").records
    names = {"mota": "mota", "idf1": "idf1", "switches": "num_switches", "missed": "num_misses"}
    theirs = motmetrics.metrics.create().compute_many(
        [accumulated(*one) for one in pairs.values()], [*names.values()], generate_overall=True
    )
    assert records[-1]["switches"] > 10
    for ours, its in names.items():
        assert [one[ours] for one in records] == pytest.approx(theirs[its].tolist())
    hotas = [linking.hota(*one) for one in pairs.values()]
    assert [one["hota"] for one in records[:-1]] == pytest.approx(hotas)


def test_an_empty_result_scores_0_and_detections_are_refused(cli):
    write_mot("gt.txt", spoilt_boxes(0)[0]), Path("none.txt").touch()
    record = cli("evaluate", "identities", "none.txt", "gt.txt", "--json").records[0]
    assert (record["mota"], record["idf1"], record["hota"], record["missed"]) == (0, 0, 0, 180)
    Path("det.txt").write_text("1,-1,5,5,9,9,1,-1,-1,-1\n1,-1,25,5,9,9,1,-1,-1,-1\n")
    assert "link them first" in cli("evaluate", "identities", "det.txt", "gt.txt").err
    assert "no box that counts" in cli("evaluate", "identities", "gt.txt", "none.txt").err
    assert "holds label maps" in cli("evaluate", "identities", "gt.txt", CELLS / "truth").err


@pytest.mark.parametrize(("kind", "false"), [(7, 0), (9, 1)], ids=["static person", "occluder"])
def test_a_box_on_a_distractor_is_not_false(cli, kind, false):
    Path("gt.txt").write_text(f"1,1,5,5,9,9,1,1,1\n1,2,50,5,9,9,0,{kind},1\n")
    write_mot("result.txt", [{1: (5, 5, 9, 9), 2: (50, 5, 9, 9)}])
    record = cli("evaluate", "identities", "result.txt", "gt.txt", "--json").records[0]
    assert (record["false"], record["missed"]) == (false, 0)


def write_result(folder, maps, parents):
    with label_spool() as spool:
        for one in maps:
            spool.add(one)
        write_ctc(Path(folder), spool, parents, 0)


@pytest.mark.parametrize("seed", range(3))
def test_cells_score_as_in_ctcmetrics(cli, seed):
    rng, maps = np.random.default_rng(seed), np.array([*LabelMaps(CELLS / "truth", None).maps()])
    parents = read_parents(CELLS / "truth/man_track.txt")
    Path("GT").mkdir(), Path("GT/TRA").symlink_to(CELLS / "truth")
    for frame, own in zip(rng.integers(1, 19, 4), (2, 4, 6, 7), strict=True):
        maps[frame][maps[frame] == own] = 0  # missed
    maps[9][maps[9] == 8] = 7  # merged
    maps[3:5, :4, :4] = 30  # false
    late = maps[12:]
    late[...] = np.where(late == 2, 4, np.where(late == 4, 2, late))  # swapped
    del parents[10 + 2 * seed]
    write_result("RES", maps, parents)
    ours = cli("evaluate", "identities", "RES", "GT", "--json").records[0]
    theirs = evaluate_sequence("RES", "GT", ["Valid", "TRA", "DET", "BC"], threads=1)
    assert theirs["Valid"] == 1
    assert ours["tra"] < ours["det"] < 1
    for own, its in ("tra", "TRA"), ("det", "DET"), ("division_f1", "BC(0)"):
        assert ours[own] == pytest.approx(theirs[its])


def test_a_stack_needs_its_lineage_and_the_truths_frames(cli):
    maps = dividing()
    write_result("truth", maps, {5: 1, 6: 1})
    tifffile.imwrite("ids.tif", maps.astype(np.uint16))
    bare = cli("evaluate", "identities", "ids.tif", "truth", "--json")
    assert (bare.records[0]["division_f1"], "Give --tracks" in bare.err) == (0, True)
    Path("tracks.csv").write_text("id;parent\n1;0\n5;1\n6;1\n")
    record = cli("evaluate", "identities", "ids.tif", "truth", "--tracks", "tracks.csv", "--json")
    assert [record.records[0][one] for one in ("tra", "division_f1", "hota")] == [1, 1, 1]
    tifffile.imwrite("short.tif", maps[:7].astype(np.uint16))
    assert "7 frames, but truth has 12" in cli("evaluate", "identities", "short.tif", "truth").err
