from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES, contents, same_partition
from oracles import signatures
from PIL import Image
from sklearn.metrics import adjusted_rand_score

from segshift.applications._groups import bhattacharyya, signature


@pytest.mark.parametrize("saturation", [0, 0.025, 1])
def test_a_signature_is_the_oracles(coffee, saturation):
    small = coffee[::13, ::13].clip(20, 255)
    grey = small.mean(axis=2, keepdims=True)
    rgb = (grey + saturation * (small - grey)).round().astype(np.uint8)
    usable = np.random.default_rng(0).random(rgb.shape[:2]) < 0.8
    expected = signatures.signature(rgb, usable)
    assert (expected[:500].any(), expected[500:].any()) == (saturation > 0, saturation < 1)
    np.testing.assert_allclose(signature(rgb, usable) ** 2, expected**2, atol=3e-4)


@pytest.mark.parametrize("bars", [(5, 0), (0, 20), (3, 4)])
def test_black_bars_do_not_count(coffee, bars):
    small = coffee[::13, ::13]
    boxed = np.pad(small, [(bars[0],), (bars[1],), (0,)], constant_values=3)
    assert bhattacharyya(signature(boxed), signature(small)) < 1e-6


def write_views(folder, mode="RGB"):
    """Four views each of two scenes and one of a third. Returns the files and their scenes."""
    paths, scenes = [], []
    for name, count in ("coffee.png", 4), ("rocket.jpg", 4), ("astronaut.jpg", 1):
        with Image.open(SAMPLES / name) as image:
            for n in range(count):
                paths.append(Path(folder, name[:-4], f"{n}.jpg"))
                paths[-1].parent.mkdir(parents=True, exist_ok=True)
                view = image.crop((20 * n, 10 * n, image.width - 60 + 20 * n, image.height))
                view.convert(mode).save(paths[-1])
                scenes.append(name)
    return paths, scenes


@pytest.mark.parametrize("mode", ["RGB", "L"])
def test_views_of_a_scene_are_grouped_and_the_originals_left_alone(cli, mode):
    paths, scenes = write_views("trip", mode)
    before = contents("trip")
    outcome = cli("group", *paths, "--json", "-o", "out")
    assert [Path(one["input"]) for one in outcome.records] == paths
    assert same_partition([one["group"] for one in outcome.records], scenes)
    for one in outcome.records:
        assert Path(one["representative"]).parent == Path(one["input"]).parent
        assert (one["size"], one["groups"]) == (1 if one["group"] == 2 else 4, 3)
    assert contents("trip") == before
    assert list(contents("out")) == ["contact_sheet.jpg"]


def test_the_listing_names_every_image_and_the_sheet_is_no_input(cli, monkeypatch):
    paths, _ = write_views("trip")
    monkeypatch.chdir("trip")
    first, again = cli("group", "."), cli("group", ".")
    assert first.out == again.out
    assert all(str(path.relative_to("trip")) in first.out for path in paths)
    assert "9 images in 3 groups" in first.out
    assert str(Path("trip_groups/contact_sheet.jpg")) in first.out


def test_the_bandwidth_sets_how_alike_is_alike(cli):
    write_views("trip")
    counts = [cli("group", "trip", "-h", h, "--json").records[0]["groups"] for h in (1e-9, 2)]
    assert counts == [9, 1]


def test_bad_files_are_named_and_the_rest_grouped(cli):
    write_views("trip")
    Path("trip/bad.jpg").write_text("no picture")
    Path("empty").mkdir()
    outcome = cli("group", "trip", "empty", "missing.png")
    assert outcome.status == 1
    assert all(name in outcome.err for name in ("bad.jpg", "empty", "missing.png"))
    assert "9 images in 3 groups" in outcome.out
    assert cli("group", "empty", "-o", "none").status == 1
    assert not Path("none").exists()


def test_an_original_is_never_replaced_by_the_sheet(cli, coffee):
    Image.fromarray(coffee).save("contact_sheet.jpg")
    before = contents(".")
    assert cli("group", "contact_sheet.jpg", "-o", ".").status == 2
    assert contents(".") == before


def test_odd_images_and_many_pages(cli):
    Path("odd").mkdir()
    Image.new("RGBA", (9, 9)).save("odd/clear é.png")
    Image.new("I;16", (3000, 1), 900).save("odd/thin.png")
    for number in range(250):
        Image.new("RGB", (1, 1), "red").save(f"odd/{number}.png")
    first = cli("group", "odd", "--json").records[0]
    assert (first["size"], len(first["contact_sheets"])) == (250, 2)
    assert "contact_sheet_2.jpg" in cli("group", "odd/thin.png").err


@pytest.mark.parametrize("start", [0, 7])
def test_frames_of_ten_sequences_come_back_grouped(cli, data, start):
    folders = sorted((data / "otb").iterdir())[start : start + 10]
    frames = [sorted(folder.glob("img/*.jpg")) for folder in folders]
    paths = [one[n] for one in frames for n in np.linspace(0, len(one) - 1, 15).astype(int)]
    found = [one["group"] for one in cli("group", *paths, "--json").records]
    assert adjusted_rand_score(np.repeat(range(10), 15), found) >= 0.93
