"""`track` for all objects: its sources of detections, its outputs and its errors."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import servers
import tifffile
from crowds import dividing, shuffled, walking
from helpers import SAMPLES, YEAST_MODEL, contents, same_partition
from PIL import Image

import segshift
from segshift.io._decoding import ReadOptions
from segshift.io._images import read_axes

CELLS = SAMPLES.with_name("sample_cells")
LAPSE = CELLS / "time_lapse.tif"
BOXES = walking(8, 2).round(1)
ROWS = [(frame, *box) for frame, boxes in enumerate(BOXES.tolist()) for box in boxes]


@pytest.fixture
def street(cli):
    """A folder of frames, and their detections in MOT's format."""
    Path("street").mkdir()
    for number in range(8):
        Image.new("RGB", (320, 120), "grey").save(f"street/f{number}.png")
    lines = (f"{n + 1},-1,{x + 1},{y + 1},{w},{h},0.9,-1,-1,-1\n" for n, x, y, w, h in ROWS)
    Path("det.txt").write_text("".join(lines))
    tifffile.imwrite("maps.tif", np.array(shuffled(dividing()), np.uint16))


def test_the_sample_gives_every_output(cli):
    outputs = "--labels ids.tif --table t.csv --tracks k.csv --ctc res --masks m --boxes b.txt"
    more = "--shapes s.geojson -o v.mp4 --json"
    record = cli("track", LAPSE, "--algo", "objects", *f"{outputs} {more}".split()).records[0]
    assert [record[one] for one in ("targets", "divisions", "frames", "doubts")] == [17, 4, 20, []]
    scores = cli("evaluate", "identities", "res", CELLS / "truth", "--json").records[0]
    assert (scores["tra"], scores["division_f1"], scores["idf1"]) == (1, 1, 1)

    ids, table, tracks = tifffile.imread("ids.tif"), pd.read_csv("t.csv"), pd.read_csv("k.csv")
    axes = read_axes(Path("ids.tif"), ReadOptions())
    assert (axes.names, axes.timing["finterval"]) == ("T", 600)
    assert segshift.read_image("ids.tif").pixel_size == pytest.approx((0.65, 0.65, "um"))
    np.testing.assert_array_equal(ids[7], Image.open("m/00007.png"))
    np.testing.assert_array_equal(ids[7], tifffile.imread("res/mask007.tif"))
    own, frames, ys, xs = table.to_numpy(float)[:, :4].round().astype(int).T  # as napari takes them
    np.testing.assert_array_equal(ids[frames, ys, xs], own)
    last = table.iloc[-1]
    assert last["mean_grey"] == pytest.approx(tifffile.imread(LAPSE)[19][ids[19] == 17].mean())
    assert (last["time"], last["area_um2"]) == pytest.approx((11400, last["area"] * 0.65**2))

    assert [*tracks][:4] == ["id", "parent", "first_frame", "last_frame"]
    np.testing.assert_array_equal(tracks.iloc[:, [0, 2, 3, 1]], np.loadtxt("res/res_track.txt"))
    places = table[table["id"] == 1][["centroid_x", "centroid_y"]].to_numpy()
    length, first = np.linalg.norm(np.diff(places, axis=0), axis=1).sum(), tracks.iloc[0]
    assert first["path_length_um"] == pytest.approx(0.65 * length, rel=1e-4)
    assert first["displacement"] == pytest.approx(np.linalg.norm(places[-1] - places[0]), rel=1e-4)
    assert first["speed_um_per_s"] == pytest.approx(0.65 * length / first["duration_s"], rel=1e-4)

    assert np.loadtxt("b.txt", delimiter=",").shape == (len(table), 10)
    assert len(json.loads(Path("s.geojson").read_text())["features"]) == len(table)
    shown = [one.pixels for one in segshift.read_frames("v.mp4")]
    assert (len(shown), np.ptp(shown[9], axis=2).max() > 60) == (20, True)
    assert cli("track", LAPSE, "--algo", "objects", *outputs.split(), "--end", 3).status == 0
    assert len([*Path("res").glob("*.tif")]) == len([*Path("m").iterdir()]) == 4


def test_the_options_of_objects_apply_and_threads_change_nothing(cli):
    def table(*options):
        return cli("track", LAPSE, "--algo", "objects", "--end", 5, "--table", "-", *options).out

    assert table("--threads", 1) == table("--threads", 2) != table("--model", YEAST_MODEL)
    assert table("--min-confidence", 1).count("\n") == 1


def test_dim_and_spotted_nuclei_are_followed_in_the_root_of_the_light(cli, data):
    folder = data / "time-lapses/Fluo-N2DH-SIM+"
    cli("track", folder / "01", "--algo", "objects", "--ctc", "res")
    assert cli("evaluate", "identities", "res", folder / "01_GT", "--json").records[0]["tra"] > 0.96


def write_csv():
    lines = (",".join(map(str, row)) + ",0.9\n" for row in ROWS)
    Path("det.csv").write_text("frame,x,y,w,h,score\n" + "".join(lines))
    return "det.csv"


def write_coco(is_data_set):
    items = [{"image_id": row[0] + 1, "bbox": row[1:], "score": 0.9} for row in ROWS]
    images = [{"id": n + 1, "file_name": f"any/f{n}.png"} for n in reversed(range(8))]
    content = {"images": images, "annotations": items} if is_data_set else items
    Path("det.json").write_text(json.dumps(content))
    return "det.json"


def write_turned_coco():
    turned = {"attributes": {"rotation": 90}, "score": 0.9}
    items = [
        {"image_id": n + 1, "bbox": [x + (w - h) / 2, y + (h - w) / 2, h, w], **turned}
        for n, x, y, w, h in ROWS
    ]
    Path("det.json").write_text(json.dumps(items))
    return "det.json"


def write_yolo(name, is_polygon=False):
    Path("yolo").mkdir()
    Path("yolo/classes.txt").write_text("person\n")
    for n, x, y, w, h in ROWS:
        points = (
            [x, y, x + w, y, x + w, y + h, x, y + h] if is_polygon else [x + w / 2, y + h / 2, w, h]
        )
        shares = (np.reshape(points, (-1, 2)) / [320, 120]).ravel()
        with Path("yolo", name(n)).open("a") as file:
            file.write(f"0 {' '.join(map(str, shares))} 0.9\n")
    return "yolo"


@pytest.mark.parametrize(
    "write",
    [
        lambda: "det.txt",
        write_csv,
        lambda: write_coco(True),
        lambda: write_coco(False),
        write_turned_coco,
        lambda: write_yolo(lambda n: f"f{n}.txt"),
        lambda: write_yolo(lambda n: f"street_{n + 1}.txt"),
        lambda: write_yolo(lambda n: f"f{n}.txt", is_polygon=True),
    ],
    ids=["mot", "csv", "coco", "coco results", "cvat", "yolo", "yolo of a video", "yolo polygons"],
)
def test_every_format_gives_the_same_boxes(cli, street, write):
    assert cli("track", "street", "--detections", write(), "--boxes", "b.csv").status == 0
    table = pd.read_csv("b.csv")
    assert (table["id"].tolist(), {*table["confidence"]}) == ([1, 2] * 8, {0.9})
    np.testing.assert_allclose(table[["frame", *"xywh"]], ROWS, atol=0.011)


def test_a_filled_box_is_marked_and_counts_in_mot(cli, street):
    lines = Path("det.txt").read_text().splitlines(keepends=True)
    Path("det.txt").write_text("".join(lines[:8] + lines[10:]))
    assert cli("track", "--detections", "det.txt").status == 0
    assert pd.read_csv("det_boxes.csv")["state"][7:11].tolist() == [
        "tracked",
        "filled",
        "filled",
        "tracked",
    ]
    assert "duration_s" not in pd.read_csv("det_tracks.csv")  # no rate was stated
    cli("track", "--detections", "det.txt", "--boxes", "b.txt", "--tracks", "k.csv", "--fps", 2)
    assert len(np.loadtxt("b.txt", delimiter=",")) == 16
    assert pd.read_csv("k.csv")["speed_px_per_s"].tolist() == pytest.approx([6, 8], abs=0.4)


def test_fps_gives_a_followed_target_its_times_too(cli):
    arguments = SAMPLES / "clip.mp4", "--bbox", "120,80,40,60", "--end", 2, "--fps", 4
    assert cli("track", *arguments, "--boxes", "b.csv", "-o", "v.mp4").status == 0
    assert pd.read_csv("b.csv")["time"].tolist() == [0, 0.25, 0.5]
    assert [one.time for one in segshift.read_frames("v.mp4")] == [0, 0.25, 0.5]


@pytest.mark.parametrize("form", ["maps.tif", "maps.npy", "folder"])
def test_label_maps_are_linked_with_no_video(cli, street, form):
    maps = tifffile.imread("maps.tif")
    np.save("maps.npy", maps), Path("folder").mkdir()
    for number, one in enumerate(maps):  # as Cellpose leaves them, among the images
        Image.fromarray(one).save(f"folder/t{number}_cp_masks.png")
        Image.new("L", (128, 128)).save(f"folder/t{number}.png")
    outcome = cli("track", "--detections", form, "--labels", "ids.npy", "--table", "t.csv")
    assert "6 tracks with 1 division through 12 frames" in outcome.out
    assert same_partition(np.load("ids.npy"), dividing())
    expected = pd.DataFrame(segshift.link(maps).table())
    pd.testing.assert_frame_equal(pd.read_csv("t.csv"), expected, check_dtype=False)
    cli("track", "--detections", form, "--labels", "ids.npy", "--start", 7, "--end", 9)
    assert same_partition(np.load("ids.npy"), dividing()[7:10])


@pytest.mark.parametrize("text", ["", "frame,x,y,w,h,score\n"])
@pytest.mark.parametrize("video", [[], ["street"]])
def test_a_file_with_no_rows_gives_no_tracks(cli, street, text, video):
    Path("none.txt").write_text(text)
    outcome = cli(
        "track", *video, "--detections", "none.txt", "--tracks", "k.csv", "--table", "t.csv"
    )
    assert (outcome.status, "has no boxes" in outcome.err) == (0, True)
    assert len(pd.read_csv("k.csv")) == len(pd.read_csv("t.csv")) == 0


def test_a_live_source_is_linked(cli, monkeypatch):
    monkeypatch.setattr("cv2.VideoCapture", servers.Camera)
    outcome = cli(
        "track", "camera:0", "--algo", "moving", "--end", 39, "--boxes", "b.csv", "--json"
    )
    assert (outcome.status, outcome.records[0]["targets"]) == (0, 1)


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("", 2, "Missing argument"),
        ("street --bbox 1,1,9,9 --tracks k.csv", 2, "--tracks is for following all objects"),
        ("street --bbox 1,1,9,9 --no-divisions", 2, "--divisions is for following all"),
        ("street --algo moving --bbox 1,1,9,9", 2, "--bbox does not apply to moving"),
        ("street --algo moving --diameter 9", 2, "--diameter is for --algo objects"),
        ("street --algo objects --detections det.txt", 2, "--algo does not go with"),
        ("street --algo moving --max-gap -1", 2, "--max-gap must be"),
        ("street --algo moving --fps 0", 2, "--fps must be"),
        ("street --algo moving --labels ids.png", 2, "must end in"),
        ("street --algo moving --start 9", 1, "no frame 9"),
        ("--detections det.txt -o v.mp4", 2, "needs the video"),
        ("--detections det.txt --boxes b.txt --box-format otb", 2, "holds one target"),
        ("--detections det.txt --ctc res", 2, "--ctc needs outlines"),
        ("--detections det.txt --boxes det.txt", 2, "is an input"),
        ("--detections maps.tif --labels maps.tif", 2, "is an input"),
        ("--detections maps.tif --table t.csv --tracks t.csv", 2, "Two results"),
        ("--detections maps.tif --tracks notes.csv", 2, "not a result of segshift"),
        ("--detections maps.tif --ctc theirs", 2, "not a result of segshift"),
        ("--detections absent.txt", 1, "absent.txt: No such file"),
        ("--detections notes.csv", 1, "neither MOT's rows nor"),
        ("--detections broken.json", 1, "neither COCO's"),
        ("--detections yolo", 1, "give the video too"),
        ("street --detections maps.tif", 1, "8 frames, but maps.tif has 12 label maps"),
        ("street --detections small.npy", 1, "320x120 pixels, but small.npy has 9x9"),
        ("street --detections late.txt", 1, "8 frames, but the boxes of late.txt need 20"),
        ("street --detections far.txt", 1, "found at another size"),
    ],
)
def test_what_cannot_be_done_is_refused_and_writes_nothing(cli, street, line, status, cause):
    Path("notes.csv").write_text("name,age\nAda,36\n"), Path("broken.json").write_text('[{"a": 1}]')
    Path("late.txt").write_text("20,-1,5,5,9,9,1,-1,-1,-1\n")
    Path("far.txt").write_text("1,-1,500,500,9,9,1,-1,-1,-1\n")
    np.save("small.npy", np.ones((8, 9, 9), int)), Path("theirs").mkdir()
    tifffile.imwrite("theirs/mask000.tif", np.ones((9, 9), np.uint16))
    write_yolo(lambda n: f"f{n}.txt")
    before = contents(".")
    outcome = cli("track", *shlex.split(line))
    assert (outcome.status, cause in " ".join(outcome.err.split())) == (status, True), outcome.err
    assert contents(".") == before
