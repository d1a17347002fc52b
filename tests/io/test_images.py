import io
import os
import struct
import zlib
from pathlib import Path

import cv2
import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image, ImageOps

from segshift import InputError
from segshift.io._decoding import ReadOptions
from segshift.io._images import load_image
from segshift.io._labels import write_labels
from segshift.pixels._image import as_pixels

PIXELS = np.random.default_rng(0).integers(0, 256, (6, 9, 3), np.uint8)
DEEP_RGBA = np.random.default_rng(0).integers(1, 65536, (6, 9, 4), np.uint16)

pillow_heif.register_heif_opener()


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied(tmp_path, suffix, orientation):
    image, path = Image.fromarray(PIXELS), tmp_path / f"a{suffix}"
    image.getexif()[274] = orientation
    image.save(path, exif=image.getexif())
    np.testing.assert_array_equal(load_image(path).pixels, ImageOps.exif_transpose(image))


def test_orientation_is_applied_once_to_a_palette_tiff(tmp_path):
    image = Image.fromarray(PIXELS).quantize()
    image.save(tmp_path / "a.tif", tiffinfo={274: 6})
    expected = np.rot90(image.convert("RGB"), -1)
    np.testing.assert_array_equal(load_image(tmp_path / "a.tif").pixels, expected)


def test_deep_colour_and_transparency_survive_whatever_the_name(tmp_path):
    rgba = DEEP_RGBA.copy()
    rgba[:2, :, 3] = 0
    path = tmp_path / "写真 [1].JPG"
    path.write_bytes(cv2.imencode(".png", rgba[..., [2, 1, 0, 3]])[1])
    picture = load_image(path)
    np.testing.assert_array_equal(picture.pixels, rgba[..., :3])
    np.testing.assert_array_equal(picture.mask, rgba[..., 3] > 0)


def test_planar_tiff_with_many_bands_and_nodata(tmp_path):
    bands = np.random.default_rng(0).integers(0, 999, (5, 6, 9), np.int16)
    bands[:, 0] = -9999
    options = {"photometric": "minisblack", "planarconfig": "separate", "compression": "lzw"}
    tifffile.imwrite(tmp_path / "a.tif", bands, extratags=[(42113, "s", 0, "-9999")], **options)
    picture = load_image(tmp_path / "a.tif")
    np.testing.assert_array_equal(picture.pixels, bands.transpose(1, 2, 0))
    assert picture.mask.all(axis=1).tolist() == [False] + [True] * 5


def test_pngsuite_agrees_with_opencv(data):
    paths = sorted((data / "images/pngsuite").glob("*.png"))
    assert paths
    for path in paths:
        expected = cv2.imread(str(path), cv2.IMREAD_COLOR | cv2.IMREAD_ANYDEPTH)[..., ::-1]
        pixels = np.broadcast_to(load_image(path).pixels, expected.shape)
        np.testing.assert_array_equal(pixels, expected, err_msg=path.name)


def test_labels_never_wrap(tmp_path):
    labels = np.arange(70_000, dtype=np.int32).reshape(100, 700)
    write_labels(tmp_path / "a.tif", labels)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), labels)
    with pytest.raises(InputError, match="do not fit"):
        write_labels(tmp_path / "a.png", labels)


def stored(pixels, orientation):
    """What a camera that was held this way would have recorded."""
    inverse = {6: 8, 8: 6}.get(orientation, orientation)
    places = Image.fromarray(np.arange(pixels[..., 0].size, dtype=np.int32).reshape(6, 9))
    places.getexif()[274] = inverse
    return pixels.reshape(54, -1)[np.array(ImageOps.exif_transpose(places))]


def chunk(kind, content):
    checksum = zlib.crc32(kind + content)
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", checksum)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_holds_together_with_depth_and_alpha(tmp_path, orientation):
    rgba = DEEP_RGBA.copy()
    rgba[0, :4, 3] = 0
    exif, turned = Image.Exif(), stored(rgba, orientation)
    exif[274] = orientation
    png = imagecodecs.png_encode(turned)
    (tmp_path / "a.png").write_bytes(png[:33] + chunk(b"eXIf", exif.tobytes()[6:]) + png[33:])
    tifffile.imwrite(tmp_path / "a.tif", turned, extratags=[(274, "H", 1, orientation)])
    for name in "a.png", "a.tif":
        picture = load_image(tmp_path / name)
        np.testing.assert_array_equal(picture.pixels, rgba[..., :3])
        np.testing.assert_array_equal(picture.mask, rgba[..., 3] > 0)


@pytest.mark.parametrize("kind", ["JPEG", "WEBP", "AVIF", "HEIF"])
@pytest.mark.parametrize("orientation", [2, 5, 6])
def test_a_lossy_photograph_is_turned_once(tmp_path, coffee, kind, orientation):
    image = Image.fromarray(coffee[::5, ::5])
    image.getexif()[274] = orientation
    image.save(tmp_path / "a", kind, exif=image.getexif().tobytes(), quality=90)
    expected = np.array(ImageOps.exif_transpose(image), int)
    assert np.abs(load_image(tmp_path / "a").pixels - expected).mean() < 8


def deep_heif(pixels):
    file = io.BytesIO()
    pillow_heif.from_bytes("RGB;16", pixels.shape[1::-1], pixels.tobytes()).save(file, quality=100)
    return file.getvalue()


@pytest.mark.parametrize(
    ("encode", "bits"),
    [
        (lambda pixels: b"P6 64 64 65535 " + pixels.astype(">u2").tobytes(), 16),
        (lambda pixels: imagecodecs.jpeg2k_encode(pixels, level=0), 16),
        (lambda pixels: imagecodecs.avif_encode(pixels >> 4, 100, bitspersample=12, speed=9), 12),
        (deep_heif, 16),
    ],
    ids=["ppm", "jp2", "avif", "heic"],
)
def test_deep_colour_is_not_reduced(tmp_path, encode, bits):
    ramp = np.arange(4096, dtype=np.uint16).reshape(64, 64, 1) * np.uint16([16, 12, 8])
    (tmp_path / "a").write_bytes(encode(ramp))
    pixels = load_image(tmp_path / "a").pixels
    assert len(np.unique(pixels[..., 0])) > 500
    np.testing.assert_allclose(pixels / 2**bits, ramp / 2**16, atol=0.01)


@pytest.mark.parametrize("mode", ["1", "L", "P", "CMYK", "YCbCr", "LA"])
def test_a_tiffs_colour_model_is_read_as_pillow_shows_it(tmp_path, mode):
    image = Image.fromarray(PIXELS).convert(mode)
    image.save(tmp_path / "a.tif", compression="tiff_lzw")
    pixels = as_pixels(load_image(tmp_path / "a.tif").pixels)
    expected = np.array(Image.open(tmp_path / "a.tif").convert("RGB"), int)
    assert np.abs(pixels - expected).max() <= 1


@pytest.mark.parametrize(
    ("photometric", "samples", "expected"),
    [
        ("miniswhite", np.uint16([[0, 1000]]), [[0], [1000]]),
        ("miniswhite", np.float32([[0, 0.25]]), [[0], [0.25]]),
        ("miniswhite", np.array([[False, True]]), [[False], [True]]),
        ("separated", np.uint16([[[0, 65535, 1000, 0]]]), [[65535, 0, 64535]]),
    ],
)
def test_inks_become_light_and_greys_stay_as_stored(tmp_path, photometric, samples, expected):
    tifffile.imwrite(tmp_path / "a.tif", samples, photometric=photometric)
    assert load_image(tmp_path / "a.tif").pixels[0].tolist() == expected


def test_bands_that_tifffile_spread_over_pages_are_one_image(tmp_path):
    bands = np.random.default_rng(0).random((20, 30, 6), np.float32)
    tifffile.imwrite(tmp_path / "a.tif", bands)
    np.testing.assert_array_equal(load_image(tmp_path / "a.tif").pixels, bands)


@pytest.mark.parametrize(
    ("nodata", "samples", "expected"),
    [
        ("0", np.uint8([[0, 0, 0], [255, 0, 0]]), [False, True]),
        ("-9999", np.int16([[5, -9999, 5], [5, 5, 5]]), [False, True]),
        ("-3.40282e+38", np.float32([[np.finfo("f4").min] * 3, [1, 2, 3]]), [False, True]),
        ("-9999", np.uint8([[0, 0, 0], [241, 241, 241]]), [True, True]),
    ],
)
def test_no_data(tmp_path, nodata, samples, expected):
    tags = [(42113, "s", 0, nodata)]
    tifffile.imwrite(tmp_path / "a.tif", samples[None], photometric="rgb", extratags=tags)
    assert load_image(tmp_path / "a.tif").mask[0].tolist() == expected


def test_a_tiffs_own_mask_is_used_and_neither_it_nor_a_preview_is_a_page(tmp_path):
    mask = PIXELS[..., 0] > 100
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(PIXELS[::2, ::2], subfiletype=1, metadata=None)
        tiff.write(PIXELS, metadata=None)
        tiff.write(mask, subfiletype=4, photometric="mask", metadata=None)
    picture = load_image(tmp_path / "a.tif")
    np.testing.assert_array_equal(picture.pixels, PIXELS)
    np.testing.assert_array_equal(picture.mask, mask)
    assert picture.pages == 1


@pytest.mark.parametrize("kind", ["TIFF", "GIF", "PNG", "WEBP", "AVIF", "HEIF"])
def test_a_page_is_named_and_can_be_chosen(cli, kind):
    first, *others = (Image.new("RGB", (32, 32), (red, 0, 0)) for red in (60, 140, 220))
    first.save("a", kind, save_all=True, append_images=others)
    assert "3 pages or frames; page 1 is used" in cli("segment", "a", "-o", "1.png").err
    assert "pages" not in cli("segment", "a", "-o", "3.png", "--page", 3).err
    reds = [Image.open(name).getpixel((0, 0))[0] for name in ("1.png", "3.png")]
    assert reds == pytest.approx([60, 220], abs=6)
    outcome = cli("segment", "a", "--page", 4)
    assert (outcome.status, "no page 4" in outcome.err) == (1, True)


def test_results_keep_their_georeferencing(cli):
    tags = [
        (33550, "d", 3, (30.0, 30.0, 0.0)),
        (33922, "d", 6, (0.0, 0.0, 0.0, 5e5, 4e6, 0.0)),
        (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633)),
        (34737, "s", 0, "WGS 84 / UTM zone 33N|"),
    ]
    tifffile.imwrite("a.tif", PIXELS, extratags=tags, byteorder=">")
    assert cli("segment", "a.tif", "--labels", "b.tif", "-o", "c.tif").status == 0
    for name in "c.tif", "b.tif":
        with tifffile.TiffFile(name) as tiff:
            assert [tiff.pages[0].tags[code].value for code, *_ in tags] == [t[3] for t in tags]
            nodata = tiff.pages[0].tags.valueof(42113)
    assert nodata == "0"
    assert "georeferencing" in cli("segment", "a.tif", "--labels", "b.png").err


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {}) for kind in "JPEG PNG TIFF WEBP GIF BMP AVIF HEIF PPM JPEG2000".split()),
        ("JPEG", {"progressive": True}),
        *(("TIFF", {"compression": one}) for one in ("tiff_lzw", "tiff_adobe_deflate", "jpeg")),
    ],
)
def test_a_truncated_image_is_an_error(tmp_path, coffee, kind, options):
    path = tmp_path / "a"
    Image.fromarray(coffee[::4, ::4]).save(path, kind, **options)
    whole = path.read_bytes()
    for share in 0.03, 0.5, 0.95:
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(InputError, match="damaged or cut short"):
            load_image(path)


@pytest.mark.parametrize("options", [{"compression": "lzw"}, {"compression": "jpeg"}, {}])
def test_a_tiff_whose_header_comes_first_is_checked_too(tmp_path, coffee, options):
    tifffile.imwrite(tmp_path / "a", coffee, tile=(64, 64), **options)
    os.truncate(tmp_path / "a", (tmp_path / "a").stat().st_size - 50)
    with pytest.raises(InputError, match="cut short"):
        load_image(tmp_path / "a")


def test_a_jpeg_with_a_gap_is_refused_but_one_with_a_quirk_is_not(tmp_path, coffee):
    path = tmp_path / "a.jpg"
    Image.fromarray(coffee).save(path)
    whole, expected = path.read_bytes(), np.array(Image.open(path))
    path.write_bytes(whole[:9000] + whole[-2:])
    with pytest.raises(InputError, match="damaged or cut short"):
        load_image(path)
    path.write_bytes(whole[:-2] + b"padding from a camera" + whole[-2:])
    np.testing.assert_array_equal(load_image(path).pixels, expected)


def test_a_png_with_a_wrong_checksum_is_refused(tmp_path):
    png = bytearray(imagecodecs.png_encode(PIXELS))
    png[-13] ^= 1
    (tmp_path / "a.png").write_bytes(png)
    with pytest.raises(InputError, match="damaged"):
        load_image(tmp_path / "a.png")


def test_the_limit_on_pixels_goes_by_the_header(tmp_path):
    png = imagecodecs.png_encode(PIXELS)
    header = chunk(b"IHDR", struct.pack(">II", 10**5, 10**5) + png[24:29])
    (tmp_path / "a.png").write_bytes(png[:8] + header + png[33:])
    with pytest.raises(InputError, match=r"100000x100000 pixels.*`max_pixels`"):
        load_image(tmp_path / "a.png")
    bands = np.zeros((6, 9, 8), np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", bands, photometric="minisblack", planarconfig="contig")
    assert load_image(tmp_path / "a.tif", ReadOptions(max_pixels=108)).pixels.shape == bands.shape
    with pytest.raises(InputError, match="count 2 times"):
        load_image(tmp_path / "a.tif", ReadOptions(max_pixels=107))


def test_odd_names_are_found_and_printed_as_they_are(cli):
    names = ["Café au lait.JPG", "[bold]写真.png", "no suffix", "{0} %s $x.Tiff"]
    Path("in").mkdir()
    for name in names:
        Image.fromarray(PIXELS).save(f"in/{name}", "PNG")
    Path("in/README").write_text("stray")
    outcome = cli("segment", "in")
    assert outcome.status == 0
    assert [line.split(": ")[0] for line in outcome.out.splitlines()] == [
        f"in/{n}" for n in sorted(names, key=str.casefold)
    ]
