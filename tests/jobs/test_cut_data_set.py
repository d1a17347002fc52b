"""`segshift cut --detections`, from each format of boxes to each of masks."""

import csv
import json
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from helpers import SAMPLES, contents, laid_over, mask_overlap, scene, star
from PIL import Image
from pycocotools.coco import COCO
from scipy.stats import spearmanr

import segshift

RED, GREEN = (250, 40, 40), (40, 250, 40)
YOLO = "--shape-format", "yolo"


def load(path):
    return json.loads(Path(path).read_text())


def save(path, pixels):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path)


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def write_coco(annotations, name="a.png", **more):
    numbered = [
        {"id": n, "image_id": 1, "category_id": 1} | one for n, one in enumerate(annotations, 1)
    ]
    images = [{"id": 1, "file_name": name}]
    write("b.json", json.dumps({"images": images, "annotations": numbered, **more}))


def square(x, y, size=(120, 160)):
    mask = np.zeros(size, bool)
    mask[y : y + 20, x : x + 20] = True
    return mask


def masks_of(path):
    found = COCO(path)
    return [found.annToMask(one) > 0 for one in found.dataset["annotations"]]


def moving(frames):
    return [scene((10 + 25 * n, 30, RED), (60, 80, GREEN)) for n in range(frames)]


def test_a_data_set_of_boxes_gets_masks_and_loses_nothing(cli):
    Path("in/sub").mkdir(parents=True)
    for name in "in/sub/a.png", "outside.png":
        Image.fromarray(scene((30, 40, (250, 40, 40)))).save(name)
    names = "sub\\a.png", "missing.png", "../outside.png", "in/sub/a.png"
    images = [
        {"id": 7 + n, "file_name": one, "width": 160, "height": 120} for n, one in enumerate(names)
    ]
    images[3]["width"] = 320
    box = [28.5, 38, 24, 24]
    cases = [(7, box), (7, box), (7, [5, 5, 0, 0]), (7, None), *((n, box) for n in (8, 9, 10, 99))]
    annotations = [
        {"id": 50 + n, "image_id": image, "category_id": 3, "bbox": its, "note": {"by": "=é"}}
        for n, (image, its) in enumerate(cases)
    ]
    given = {"info": {"a": 1}, "categories": [{"id": 3, "name": "007"}], "images": images}
    Path("b.json").write_text(json.dumps(given | {"annotations": annotations}), "utf-8-sig")

    outcome = cli("cut", "in", "--boxes", "b.json", "--shapes", "m.json", "--jobs", "2", "--json")
    assert (outcome.status, outcome.records[-1]["masks"]) == (1, 2)
    for cause in "52 got no", "53 got no", "missing.png", "outside.png", "320x120", "image 99":
        assert cause in outcome.err
    found = load("m.json")
    assert {name: found[name] for name in given} == given
    assert found["annotations"][2:] == annotations[2:]
    for before, after in zip(annotations[:2], found["annotations"], strict=False):
        assert after.items() > before.items()
        mask = COCO("m.json").annToMask(after)
        assert mask[40:60, 30:50].sum() > 380
        assert mask.sum() == after["area"] < 420


@pytest.mark.parametrize(
    ("names", "files", "found"),
    [
        ("/d/x/1.png /d/y/1.png /d/1.png", "x/1.png y/1.png 1.png", "x/1.png y/1.png 1.png"),
        (r"..\d\x\1.png C:\d\y\1.png", "x/1.png y/1.png 1.png", "x/1.png y/1.png"),
        ("/d/x/1.png /d/y/2.png", "1.png 2.png", "1.png 2.png"),
        ("/d/x/1.png /d/y/1.png", "x/1.png 1.png", "x/1.png -"),
        ("/d/x/1.png /d/y/1.png", "1.png", "- -"),
        ("data/in/x/1.png y/1.png", "x/1.png 1.png", "x/1.png -"),
    ],
)
def test_a_data_sets_images_are_found_below_the_folder_and_never_confused(cli, names, files, found):
    lefts = {name: 10 + 40 * number for number, name in enumerate(files.split())}
    for name, left in lefts.items():
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(scene((left, 40, (250, 40, 40)))).save(Path("in", name))
    images = [{"id": n, "file_name": one} for n, one in enumerate(names.split())]
    boxes = ([lefts.get(one, 10) - 2, 38, 24, 24] for one in found.split())
    annotations = [{"image_id": n, "bbox": box} for n, box in enumerate(boxes)]
    Path("b.json").write_text(json.dumps({"images": images, "annotations": annotations}))
    assert cli("cut", "in", "--boxes", "b.json", "--shapes", "m.json").status == ("-" in found)
    areas = [one.get("area", 0) for one in load("m.json")["annotations"]]
    assert areas == pytest.approx([400 * (one != "-") for one in found.split()], abs=20)


def test_yolo_in_and_out_keeps_classes_in_images_of_any_size(cli):
    save("images/train/a.png", scene((30, 40, RED), (100, 60, GREEN)))
    save("images/val/b.jpg", scene((10, 20, RED), size=(60, 80)))
    save("images/val/bare.png", scene())
    write(
        "labels/train/a.txt", f"4 0.25 {50 / 120} 0.125 {1 / 6}\n0 0.6875 {70 / 120} 0.125 {1 / 6}"
    )
    write("labels/val/b.txt", f"2 0.25 0.5 0.25 {1 / 3} 0.4 17\n")
    write("labels/val/bare.txt", "")
    write("labels/val/gone.txt", "1 0.5 0.5 0.2 0.2\n")
    write("labels/classes.txt", "cat\ndog\nhen\nox\npig\n")
    command = "cut", "images", "--detections", "labels"

    for _ in range(2):  # it replaces its own files
        outcome = cli(*command, "--shapes", "out", *YOLO)
        assert (outcome.status, outcome.err.count("Error"), "gone" in outcome.err) == (1, 1, True)
    written = {name: text.decode().splitlines() for name, text in contents("out").items()}
    assert written.pop("classes.txt") == ["cat", "dog", "hen", "ox", "pig"]
    kinds = {name: [line.split()[0] for line in lines] for name, lines in written.items()}
    assert kinds == {"train/a.txt": ["4", "0"], "val/b.txt": ["2"], "val/bare.txt": []}
    points = np.float32(written["val/b.txt"][0].split()[1:]).reshape(-1, 2) * (80, 60)
    np.testing.assert_allclose(
        [points.min(axis=0), points.max(axis=0)], [(10, 20), (30, 40)], atol=1
    )

    cli(*command, "--shapes", "m.json")
    found = COCO("m.json")
    assert [found.cats[one["category_id"]]["name"] for one in found.anns.values()] == [
        "pig",
        "cat",
        "hen",
    ]
    last = found.anns[3]
    assert (last["bbox"], last["track_id"], last["box_score"]) == ([10, 20, 20, 20], 17, 0.4)
    truths = square(30, 40), square(100, 60), square(10, 20, (60, 80))
    assert min(map(mask_overlap, masks_of("m.json"), truths)) > 0.9

    before = contents("labels")
    assert "would be overwritten" in cli(*command, "--shapes", "labels", *YOLO).err
    assert contents("labels") == before


def test_cocos_categories_become_yolos_classes_in_order(cli):
    save("in/a.png", scene((30, 40, RED)))
    categories = [{"id": 90, "name": "brush"}, {"id": 3, "name": "car"}, {"id": 13, "name": "sign"}]
    write_coco([{"bbox": [30, 40, 20, 20], "category_id": 13}], categories=categories)
    assert cli("cut", "in", "--detections", "b.json", "--shapes", "out", *YOLO).status == 0
    assert Path("out/classes.txt").read_text() == "car\nsign\nbrush\n"
    assert Path("out/a.txt").read_text().startswith("1 0.")


@pytest.mark.parametrize("source", ["frames", "stack.tif"])
@pytest.mark.parametrize("kind", ["mot", "csv"])
def test_tracks_keep_their_ids(cli, source, kind):
    frames = moving(4)
    tifffile.imwrite("stack.tif", np.array(frames))
    for number, frame in enumerate(frames):
        save(f"frames/{number:05}.png", frame)
    rows = [
        (n, own, *place) for n in (0, 2) for own, place in ((300, (10 + 25 * n, 30)), (7, (60, 80)))
    ]
    lines = {
        "mot": [f"{n + 1},{own},{x + 1},{y + 1},20,20,1,-1,-1,-1" for n, own, x, y in rows],
        "csv": [
            "frame,time,id,x,y,w,h,confidence,state",
            *(f"{n},0,{own},{x},{y},20,20,0.9,tracked" for n, own, x, y in rows),
            "3,0,7,60,80,20,20,0,lost",
        ],
    }
    write("b.txt", "\n".join(lines[kind]))
    outcome = cli("cut", source, "--detections", "b.txt", "--masks", "m", "--shapes", "m.json")
    assert (outcome.status, outcome.err) == (0, "")
    masks = [np.array(Image.open(f"m/{number:05}.png")) for number in range(4)]
    assert [np.unique(one).tolist() for one in masks] == [[0, 7, 300], [0]] * 2
    assert min(mask_overlap(masks[n] == own, square(x, y)) for n, own, x, y in rows) > 0.9
    found = COCO("m.json")
    pairs = [(found.imgs[one["image_id"]]["frame"], one["track_id"]) for one in found.anns.values()]
    assert (pairs, len(found.imgs)) == ([one[:2] for one in rows], 4)


def test_a_video_that_ends_early_is_reported(cli):
    write("b.txt", "1,1,121,81,40,60,1,-1,-1,-1\n5000,1,121,81,40,60,1,-1,-1,-1\n")
    outcome = cli("cut", SAMPLES / "clip.mp4", "--detections", "b.txt", "--shapes", "m.json")
    assert (outcome.status, len(load("m.json")["annotations"])) == (1, 1)
    assert "ends before" in outcome.err


@pytest.mark.parametrize("missing", [1, 2, 4])
def test_a_missing_frame_hands_its_boxes_to_no_other(cli, missing):
    for number, frame in enumerate(moving(4), 1):
        save(f"seq/img1/{number:06}.png", frame)
    Path(f"seq/img1/{missing:06}.png").unlink()
    write("det.txt", "".join(f"{n + 1},-1,{11 + 25 * n},31,20,20,0.8,-1,-1,-1\n" for n in range(4)))
    outcome = cli("cut", "seq", "--detections", "det.txt", "--masks", "m")
    assert (outcome.status, len(contents("m"))) == (1, 3)
    assert f"frame {missing - 1}" in outcome.err
    for path in Path("m").rglob("*.png"):
        truth = square(10 + 25 * (int(path.stem) - 1), 30)
        assert mask_overlap(np.array(Image.open(path)) == 1, truth) > 0.9


def test_classes_that_are_words_are_kept(cli):
    save("in/0.png", moving(1)[0])
    rows = '0,10,30,20,20,"tomato, red"\n0,60,80,20,20,lim\xf3n\n0,60,80,20,20,limo\u0301n\n'
    Path("b.csv").write_text(f"frame,x,y,w,h,class\n{rows}", "utf-8")
    assert cli("cut", "in", "--detections", "b.csv", "--shapes", "m.json").status == 0
    found = COCO("m.json")
    assert [found.cats[one["category_id"]]["name"] for one in found.anns.values()] == [
        "tomato, red",
        *["lim\xf3n"] * 2,
    ]


def test_a_crowd_keeps_its_mask_and_a_note_says_so(cli):
    save("in/a.png", scene((30, 40, RED)))
    crowd = {"bbox": [90, 10, 40, 40], "iscrowd": 1, "segmentation": [[90, 10, 130, 10, 90, 50]]}
    write_coco([{"bbox": [28, 38, 24, 24]}, crowd])
    outcome = cli("cut", "in", "--boxes", "b.json", "--shapes", "m.json", "--masks", "m", "--json")
    assert (outcome.status, "1 crowd got no new mask" in outcome.err) == (0, True)
    assert [*outcome.records[-1].items()][-1] == ("crowds", 1)
    assert load("m.json")["annotations"][1] == load("b.json")["annotations"][1]
    assert np.max(Image.open("m/a.png")) == 1


def test_a_detectors_results_find_their_images_and_keep_their_scores(cli):
    save("in/000000000042.jpg", scene((30, 40, RED)))
    save("in/000000000007.jpg", scene())
    write(
        "r.json",
        json.dumps([{"image_id": 42, "category_id": 5, "bbox": [30, 40, 20, 20], "score": 0.31}]),
    )
    assert cli("cut", "in", "--detections", "r.json", "--shapes", "m.json").status == 0
    (found,) = load("m.json")["annotations"]
    assert (found["image_id"], found["category_id"], found["score"]) == (42, 5, 0.31)
    assert found["mask_confidence"] > 0.8
    assert mask_overlap(*masks_of("m.json"), square(30, 40)) > 0.9


@pytest.mark.parametrize("rotation", [55, -30, 90, 200])
def test_a_turned_box_gives_the_slanted_thing(cli, coffee, rotation):
    cover = np.zeros((240, 280), np.uint8)
    corners = cv2.boxPoints(((139.5, 119.5), (164, 34), rotation))
    cv2.fillConvexPoly(cover, np.int32(corners.round()), 1)
    save("in/a.png", laid_over(coffee[:240, :280], cover, (40, 90, 220)))
    write_coco([{"bbox": [55, 100, 170, 40], "attributes": {"rotation": rotation}}])
    assert cli("cut", "in", "--boxes", "b.json", "--shapes", "m.json").status == 0
    assert mask_overlap(*masks_of("m.json"), cover > 0) > 0.93
    assert load("m.json")["annotations"][0]["bbox"] == [55, 100, 170, 40]
    cli("cut", "in", "--boxes", "b.json", "--shapes", "p.json", "--shape-format", "plain-coco")
    (plain,) = load("p.json")["annotations"]
    np.testing.assert_allclose(plain["bbox"], cv2.boundingRect(cover), atol=4)
    assert "score" not in plain


def test_python_gives_the_same_masks_turned_or_overlapping(cli, coffee):
    boxes, rotations = [(75, 15, 410, 378), (170, 15, 245, 290), (300, 130, 170, 60)], [0, 0, -60]
    save("in/a.png", coffee)
    pairs = zip(boxes, rotations, strict=True)
    write_coco([{"bbox": box, "attributes": {"rotation": turn}} for box, turn in pairs])
    assert cli("cut", "in", "--boxes", "b.json", "--shapes", "m.json").status == 0
    cutouts = [*segshift.cut(coffee, boxes, rotation=rotations).separate()]
    assert (cutouts[0].mask & cutouts[1].mask).sum() > 1000
    np.testing.assert_array_equal([one.mask for one in cutouts], masks_of("m.json"))
    stored = [one["mask_confidence"] for one in load("m.json")["annotations"]]
    assert [one.confidence.item() for one in cutouts] == stored


def test_every_output_has_the_confidence_and_the_sheet_begins_with_the_least(cli, monkeypatch):
    from segshift.jobs import _group

    ground = np.random.default_rng(0).integers(100, 130, (120, 160, 3))
    image = laid_over(ground, star((40, 60), 30, (120, 160)), RED)
    save("in/a.png", image)
    boxes = [10, 30, 60, 60], [100, 30, 40, 50], [150.2, 5, 0.4, 0.5]
    write_coco([{"bbox": box, "id": f"={n}"} for n, box in enumerate(boxes)])
    drawn, draw = [], _group.draw_sheet
    monkeypatch.setattr(_group, "draw_sheet", lambda rows: drawn.extend(rows) or draw(rows))
    outputs = "--shapes", "m.json", "--table", "t.csv", "--contact-sheet", "s.png"
    assert cli("cut", "in", "--detections", "b.json", *outputs).status == 0

    found, rows = (
        load("m.json")["annotations"],
        [*csv.DictReader(Path("t.csv").read_text().splitlines())],
    )
    scores = [one["score"] for one in found]
    assert scores == [float(one["confidence"]) for one in rows]
    assert scores[0] == segshift.cut(image, boxes[0]).confidence[0] > scores[1] + 0.1
    assert [one["area"] for one in found] == [int(one["area"]) for one in rows]
    assert min(one["area"] for one in found) > 0
    assert [one["id"] for one in rows] == ["'=0", "'=1", "'=2"]
    assert [one.caption[-4:] for one in drawn[0].tiles] == [f"{one:.2f}" for one in sorted(scores)]
    assert Image.open("s.png").width > 700

    # Its own score makes way for the next run's.
    found[0] |= {"score": 0.01, "mask_confidence": 0.01}
    write_coco(found)
    cli("cut", "in", "--detections", "b.json", "--shapes", "again.json")
    assert load("again.json")["annotations"][0]["score"] == scores[0]


def test_the_number_of_jobs_changes_nothing(cli):
    for number, frame in enumerate(moving(3), 1):
        save(f"in/{number}.png", frame)
    write("b.txt", "".join(f"{n},1,{25 * n - 14},31,22,22,1,-1,-1,-1\n" for n in (1, 2, 3)))
    for jobs in "12":
        outputs = "--masks", jobs, "--shapes", f"{jobs}/m.json"
        assert cli("cut", "in", "--detections", "b.txt", *outputs, "--jobs", jobs).status == 0
    assert contents("1") == contents("2")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("in --detections b.json --masks in", "is an input"),
        ("in --detections b.json --masks truth", "not a result of segshift"),
        ("in --detections b.json --masks m.png", "name a folder"),
        ("in --detections b.json --shapes a.txt", "name a folder"),
        ("in --detections b.json --contact-sheet in/a.png", "is an input"),
        ("in --detections truth --masks m", "label maps"),
        ("in --detections b.json --masks m --keep 5,5", "no other boxes or points"),
        ("in --detections b.json --masks m --detection-format otb", "--detection-format must"),
        ("in --detections b.json --masks m --model nowhere", "neither the folder"),
        ("in/a.png --detections b.json --masks m", "one image"),
        ("in/a.png --bbox 5,5,9,9 --contact-sheet s.png", "--detections"),
        ("in/a.png --bbox 5,5,9,9 --masks in", "is an input"),
    ],
)
def test_misuse_changes_nothing(cli, arguments, cause):
    save("in/a.png", scene((30, 40, RED)))
    save("truth/a.png", square(30, 40))
    write_coco([{"bbox": [30, 40, 20, 20]}])
    before, outcome = contents("."), cli("cut", *arguments.split())
    assert (outcome.status > 0, contents(".")) == (True, before)
    assert cause in outcome.err


def test_accuracy_on_cocos_scenes(cli, data):
    given = data / "coco/scenes/instances.json"
    cli("cut", given.with_name("images"), "--detections", given, "--shapes", "m.json")
    truth, found = COCO(given), COCO("m.json")
    pairs = [(one, found.anns[n]) for n, one in truth.anns.items() if not one["iscrowd"]]
    overlaps = [mask_overlap(truth.annToMask(a) > 0, found.annToMask(b) > 0) for a, b in pairs]
    assert np.mean(overlaps) > 0.73
    assert spearmanr(overlaps, [one["score"] for _, one in pairs])[0] > 0.6
    assert min(one["area"] for _, one in pairs) > 0
