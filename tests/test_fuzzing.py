"""Whatever our own parsers are given, they end in a result or a clear error."""

import io
import json
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import scene
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image
from specimens import positions_xml

import segshift
from segshift.io._decoding import ReadOptions
from segshift.io._images import read_axes
from segshift.io._tables import holds_numbers, numbers_in, parse_table

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
ODD = "0 1 -1 2 3.5 1,5 1e15 1e308 -1e308 1e-320 9000000 99999999999999999999 nan inf x m1".split()
WORDS = st.sampled_from([*ODD, "", '"', "#", "\r", "\0", "²", "٣"]) | st.text(max_size=3)


def mutants(samples, token=r"[^,;\s]+"):
    """One of the samples, with a few of its tokens replaced, or its end cut off."""

    def mutate(text, changes, end):
        parts = re.split(f"({token})", text)
        for place, word in changes:
            parts[place % len(parts) | 1 if place % len(parts) < len(parts) - 1 else 0] = word
        return "".join(parts)[:end]

    changes = st.lists(st.tuples(st.integers(0, 400), WORDS), max_size=4)
    return st.builds(mutate, st.sampled_from(samples), changes, st.none() | st.integers(0, 400))


BOXES = mutants(
    [
        "1,1,10,10\n2,2,10,10\n",
        "1\n5,0,10,5,5,10,0,5\nm1,2,3,4,5\n",
        "1,1,5,5,9,9,1,-1\n2,1,5,5,9,9,0,-1\n",
        "1 1 5 5 9 9 1 -1 -1 -1\n3 1 5 5 9 9 1 -1 -1 -1\n1 2 5 5 9 9 1 -1 -1 -1\n",
        "frame,id,x,y,w,h,conf\n1,1,5,5,9,9,1\n2,1,5,5,9,9,1\n",
        "frame;time;id;x;y;w;h;state\n0;0;1;5;5;9;9;lost\n1;0,1;1;5;5;9;9;lost\n",
    ]
)


@in_one_folder
@given(BOXES, BOXES, st.sampled_from([[], *(["--box-format", one] for one in ("mot", "vot"))]))
def test_box_files(cli, found, true, options):
    Path("a.txt").write_text(found, "utf-8"), Path("b.txt").write_text(true, "utf-8")
    outcome = cli("evaluate", "tracking", "a.txt", "b.txt", *options, "--json")
    assert outcome.status == ("Error: " in outcome.err)
    assert all("error" in one or 0 <= one["auc"] <= 1 for one in outcome.records)


@given(
    mutants(["x,y,z\n1,2,a\n3,4,b\n", "sep=;\nT\n;a;b\n0;1,5;2\n1;3;4\n", "# x y\n1 2\n3 4\n"]),
    st.sampled_from([None, True, False]),
    st.sampled_from([None, ".", ","]),
)
def test_tables(text, has_header, mark):
    with suppress(segshift.InputError):
        table = parse_table(text.encode(), has_header=has_header, mark=mark)
        assert {len(column) for column in table.columns} == {len(table.lines)}
        if places := [n for n in range(len(table.columns)) if holds_numbers(table, n)]:
            assert numbers_in(table, places, mark).shape == (len(table.lines), len(places))


DESCRIPTIONS = mutants(
    [
        positions_xml(("a", "a")),
        "ImageJ=1.5\nimages=6\nslices=2\nframes=3\nunit=um\nyunit=nm\nspacing=2\nfinterval=5\n"
        "tunit=ms\nfps=3\ncf=0\nc0=-32768\nc1=1",
        '{"shape": [6, 8, 10], "axes": "TYX", "unit": "um", "truncated": true}',
    ],
    r"(?<=[=\"\[ ])[\w.]+(?![\w.=])",
)
NUMBERS = st.sampled_from([0, 1, -10, 1e-300, 1e300, np.nan, np.inf, 5e5])
KEYS = st.tuples(
    st.sampled_from([1024, 1025, 2048, 2057, 2062, 3072, 3073, 3074, 3075, 3076, 3077, 3081]),
    st.sampled_from([0, 0, 0, 34736, 34737, 7]),
    st.just(1),
    st.sampled_from([0, 1, 2, 9, 15, 3857, 4326, 9002, 16033, 32633, 32767]),
)


def read_in_every_way(path):
    with suppress(segshift.InputError):
        image = segshift.read_image(path)
        assert image.pixel_size is None or 0 < np.prod(image.pixel_size[:2]) < np.inf
        assert read_axes(path, ReadOptions()).pages >= 1
        assert (np.diff([frame.time for frame in segshift.read_frames(path)]) > 0).all()


@in_one_folder
@given(DESCRIPTIONS)
def test_a_tiffs_description(tmp_path, text):
    options = {"description": text.encode(), "metadata": None, "resolution": (2, 2)}
    tifffile.imwrite(tmp_path / "a", np.ones((6, 8, 10), np.uint8), **options)
    read_in_every_way(tmp_path / "a")


@in_one_folder
@given(st.lists(KEYS, max_size=6), st.lists(NUMBERS, min_size=1, max_size=16), st.integers(0, 7))
def test_odd_georeferencing_leaves_the_pixels_readable(tmp_path, keys, numbers, present):
    directory = [1, 1, 0, len(keys), *(number for key in keys for number in key)]
    tags = [(34735, "H", len(directory), directory), (34737, "s", 0, "UTM|")]
    codes = [34736, *(one for bit, one in enumerate([33550, 33922, 34264]) if present >> bit & 1)]
    tags += [(code, "d", len(numbers), numbers) for code in codes]
    tifffile.imwrite(tmp_path / "a", np.ones((8, 10), np.uint8), extratags=tags)
    assert segshift.read_image(tmp_path / "a").pixels.shape == (8, 10, 1)
    read_in_every_way(tmp_path / "a")


@in_one_folder
@given(st.lists(st.tuples(st.integers(4, 250), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_tiffs_tags(tmp_path, changes):
    tifffile.imwrite(file := io.BytesIO(), np.ones((2, 8, 10), np.uint8), imagej=True)
    data = bytearray(file.getvalue())
    for place, value in changes:
        data[place] = value
    (tmp_path / "a").write_bytes(data)
    with suppress(segshift.InputError):
        assert segshift.read_image(tmp_path / "a", max_pixels=10**6).pixels.ndim == 3


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | NUMBERS
    | WORDS
    | st.sampled_from([9, 10**400, "/", "..", "a" * 999]),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(WORDS, inner, max_size=1),
    max_leaves=4,
)
KEY_NAMES = st.sampled_from("id file_name width height image_id bbox iscrowd segmentation".split())
CHANGES = st.dictionaries(KEY_NAMES, VALUES, max_size=2)


@in_one_folder
@given(CHANGES, CHANGES, st.lists(NUMBERS | st.just(20), min_size=4, max_size=4))
def test_coco_data_sets(cli, of_image, of_annotation, box):
    Image.fromarray(scene(size=(32, 32))).save("a.png")
    image = {"id": 1, "file_name": "a.png"} | of_image
    annotation = {"id": 1, "image_id": 1, "bbox": box} | of_annotation
    Path("b.json").write_text(json.dumps({"images": [image], "annotations": [annotation]}))
    outcome = cli("cut", ".", "--boxes", "b.json", "--shapes", "m.json")
    assert outcome.status == ("Error: " in outcome.err)
    assert len(json.loads(Path("m.json").read_text())["annotations"]) == 1


DETECTIONS = {
    "d.txt": BOXES,
    "d.json": mutants(
        [
            '[{"image_id": 1, "bbox": [5, 5, 9, 9], "score": 0.5, "category_id": 1}]',
            '{"images": [{"id": 1, "frame": 0}], '
            '"annotations": [{"image_id": 1, "bbox": [5, 5, 9, 9]}]}',
        ],
        r"[\d.]+",
    ),
    "d/d_1.txt": mutants(["0 0.5 0.5 0.2 0.2 0.9\n1 0.1 0.1 0.3 0.1 0.3 0.3 0.1 0.3 0.8\n"]),
}


@in_one_folder
@given(st.data(), st.sampled_from([*DETECTIONS]))
def test_detections(cli, drawn, name):
    np.save("video.npy", np.zeros((3, 40, 40), np.uint8)), Path("d").mkdir(exist_ok=True)
    Path(name).write_text(drawn.draw(DETECTIONS[name]), "utf-8")
    outcome = cli("track", "video.npy", "--detections", Path(name).parts[0], "--tracks", "-")
    assert outcome.status == ("Error: " in outcome.err)
    assert "nan" not in outcome.out


@in_one_folder
@given(BOXES, BOXES)
def test_identities(cli, found, true):
    Path("a.txt").write_text(found, "utf-8"), Path("b.txt").write_text(true, "utf-8")
    outcome = cli("evaluate", "identities", "a.txt", "b.txt", "--json")
    assert outcome.status == ("Error: " in outcome.err)
    assert all("error" in one or 0 <= one["hota"] <= 1 for one in outcome.records)
