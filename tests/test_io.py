from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from segshift import InputError
from segshift.io._box_reader import read_tracks
from segshift.io._files import replacing
from segshift.io._images import read_image
from segshift.io._label_maps import write_labels
from segshift.io._video import open_video
from segshift.io._video_writer import CODECS, video_writer

PIXELS = np.random.default_rng(0).integers(0, 256, (6, 9, 3), np.uint8)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied(tmp_path, suffix, orientation):
    image, path = Image.fromarray(PIXELS), tmp_path / f"a{suffix}"
    image.getexif()[274] = orientation
    image.save(path, exif=image.getexif())
    np.testing.assert_array_equal(read_image(path).pixels, ImageOps.exif_transpose(image))


def test_orientation_is_applied_once_to_a_palette_tiff(tmp_path):
    image = Image.fromarray(PIXELS).quantize()
    image.save(tmp_path / "a.tif", tiffinfo={274: 6})
    expected = np.rot90(image.convert("RGB"), -1)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").pixels, expected)


def test_deep_colour_and_transparency_survive_whatever_the_name(tmp_path):
    rgba = np.random.default_rng(0).integers(1, 65536, (6, 9, 4), np.uint16)
    rgba[:2, :, 3] = 0
    path = tmp_path / "写真 [1].JPG"
    path.write_bytes(cv2.imencode(".png", rgba[..., [2, 1, 0, 3]])[1])
    picture = read_image(path)
    np.testing.assert_array_equal(picture.pixels, rgba[..., :3])
    np.testing.assert_array_equal(picture.mask, rgba[..., 3] > 0)


def test_planar_tiff_with_many_bands_and_nodata(tmp_path):
    bands = np.random.default_rng(0).integers(0, 999, (5, 6, 9), np.int16)
    bands[:, 0] = -9999
    options = {"photometric": "minisblack", "planarconfig": "separate", "compression": "lzw"}
    tifffile.imwrite(tmp_path / "a.tif", bands, extratags=[(42113, "s", 0, "-9999")], **options)
    picture = read_image(tmp_path / "a.tif")
    np.testing.assert_array_equal(picture.pixels, bands.transpose(1, 2, 0))
    assert picture.mask.all(axis=1).tolist() == [False] + [True] * 5


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
def test_a_truncated_image_is_an_error(tmp_path, coffee, suffix):
    path = tmp_path / f"a{suffix}"
    Image.fromarray(coffee).save(path)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match="damaged or cut short"):
        read_image(path)


def test_pngsuite_agrees_with_opencv(data):
    paths = sorted((data / "images/pngsuite").glob("*.png"))
    assert paths
    for path in paths:
        expected = cv2.imread(str(path), cv2.IMREAD_COLOR | cv2.IMREAD_ANYDEPTH)[..., ::-1]
        pixels = np.broadcast_to(read_image(path).pixels, expected.shape)
        np.testing.assert_array_equal(pixels, expected, err_msg=path.name)


def test_labels_never_wrap(tmp_path):
    labels = np.arange(70_000, dtype=np.int32).reshape(100, 700)
    write_labels(tmp_path / "a.tif", labels)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), labels)
    with pytest.raises(InputError, match="do not fit"):
        write_labels(tmp_path / "a.png", labels)


def test_an_interrupted_write_leaves_the_earlier_file(tmp_path):
    def interrupted_write():
        with replacing(path) as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    path = tmp_path / "a.csv"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        interrupted_write()
    assert [(one, one.read_text()) for one in tmp_path.iterdir()] == [(path, "earlier")]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("11,21,30.5,40\n1,1,2,2", "ascii"),
        ("11\t21\t30.5\t40\r\n\r\n1 1 2 2\r\n", "utf-16"),
        ("11, 21, 30.5, 40,\n1 , 1 , 2 , 2\n,,,\n", "utf-8-sig"),
        ("Café\nx;y;w;h\n11;21;30,5;40\n1;1;2;2", "cp1252"),
        ('"11","21","30,5","40"\n"1","1","2","2"', "ascii"),
        ("10,20,40.5,20,40.5,60,10,60\n1,0,2,1,1,2,0,1", "ascii"),
        ("Run 1\n Frame ;X;Y;Width;Height\n1;0;0;2;2\n;;;;\n0;10;20;30,5;40", "utf-8-sig"),
        ('h,w,y,x,frame,note\n40,"30,5",20,10,0,"a, b"\n2,2,0,0,1', "ascii"),
    ],
)
def test_box_files_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "a.txt").write_bytes(text.encode(encoding))
    assert read_tracks(tmp_path / "a.txt")[1].boxes.tolist() == [[10, 20, 30.5, 40], [0, 0, 2, 2]]


@pytest.mark.parametrize("row", ["1,2,3", "1,2,x,4", "x,2,3,4", "1,2,3,4,5"])
def test_a_bad_box_row_is_named(tmp_path, row):
    (tmp_path / "a.txt").write_text(f"\n{row}\n1,2,3,4\n")
    with pytest.raises(InputError, match=r"Line 2 of a\.txt"):
        read_tracks(tmp_path / "a.txt")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x1,y1,x2,y2\n1,2,3,4", "corners"),
        ("y,x,h,w\n1,2,3,4", "order"),
        ("id,x,y,w,h\n1,1,2,3,4", "none named frame"),
        ("frame,x,y,w,h\n0,1,2,3,4,5", "more columns"),
        ("frame,x,y,w,h\n0,1,2,3", "Line 2 .* number for h"),
        ("frame,x,y,w,h\n0,1,2,3,4\n0,1,2,3,4", "second box"),
        ("frame,x,y,w,h\n0,1,2,3,4\n2,1,2,3,4", "in frame 1"),
    ],
)
def test_a_box_table_that_could_be_misread_is_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_tracks(tmp_path / "a.csv")


@pytest.mark.parametrize("suffix", CODECS)
def test_a_written_video_reads_back_uncropped_at_its_rate(tmp_path, monkeypatch, suffix):
    monkeypatch.chdir(tmp_path)
    path, rate = Path(f"12%d é{suffix}"), Fraction(25, 2)
    with video_writer(path, rate, 61, 45) as write:
        for number in range(7):
            write(np.full((45, 61, 3), (200, 30 * number, 40), np.uint8))
    video = open_video(path)
    frames = list(video.frames(2))
    assert video.rate == rate
    assert [frame.number for frame in frames] == [2, 3, 4, 5, 6]
    assert frames[-1].time == pytest.approx(6 / 12.5)
    assert frames[-1].pixels.shape[:2] == ((46, 62) if suffix == ".mp4" else (45, 61))
    np.testing.assert_allclose(frames[-1].pixels.mean(axis=(0, 1)), (200, 180, 40), atol=4)


def test_tags_in_an_old_code_page_do_not_stop_a_video(tmp_path):
    path = tmp_path / "a.avi"
    with video_writer(path, Fraction(25), 16, 16) as write:
        write(np.zeros((16, 16, 3), np.uint8))
    assert b"Lavf" in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"Lavf", "Café".encode("cp1252")))
    assert len(list(open_video(path).frames(0))) == 1


def test_frames_come_in_natural_order_past_stray_files(tmp_path):
    for number in 10, 9, 100:
        Image.new("L", (4, 4), number).save(tmp_path / f"f{number}.PNG")
    (tmp_path / "notes.txt").write_text("stray")
    (tmp_path / "._f9.png").write_text("stray")
    assert [frame.pixels[0, 0, 0] for frame in open_video(tmp_path).frames(0)] == [9, 10, 100]


def test_a_phone_clip_is_turned_upright_and_counted_by_decoding(data):
    path = data / "video/phone_hevc_rot90_editlist.mp4"
    frames = open_video(path).frames(0)
    with av.open(path) as container:
        stored = next(container.decode(video=0)).to_ndarray(format="rgb24")
    np.testing.assert_array_equal(next(frames).pixels, np.rot90(stored, -1))
    assert 1 + sum(1 for _ in frames) == 77
