"""Files as GDAL and other libraries write them, against what GDAL reads."""

import numpy as np
import pillow_heif
import pytest
import rasterio
import tifffile
from PIL import Image
from specimens import quadrants

from segshift import InputError
from segshift.io._decoding import ReadOptions
from segshift.io._images import load_image, open_raster
from segshift.pixels._colour_spaces import adobe_profile, coded_profile, to_srgb
from segshift.pixels._windows import Window

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
TILES = {"tiled": True, "blockxsize": 32, "blockysize": 32}
RGB = quadrants()
GAPS = np.where(np.indices((64, 96, 1))[1] < 32, np.nan, RGB[..., :1] / 7).astype(np.float32)
LOWEST = float(np.finfo(np.float32).min)
VARIANTS = {
    "sparse": (np.nan_to_num(GAPS, nan=LOWEST), {"sparse_ok": True, "nodata": LOWEST, **TILES}),
    "sparse integers": (
        np.nan_to_num(GAPS, nan=-9).astype("i2"),
        {"sparse_ok": True, "nodata": -9, **TILES},
    ),
    "lerc": (GAPS, {"compress": "lerc"}),
    "lerc in bands": (
        GAPS.repeat(2, 2),
        {"compress": "lerc_deflate", "interleave": "band", **TILES},
    ),
    "jpeg": (RGB, {"compress": "jpeg", "photometric": "rgb"}),
    "jpeg ycbcr": (
        RGB[..., :1] // 2 + np.uint8([90, 0, 40]),
        {"compress": "jpeg", "photometric": "ycbcr", **TILES},
    ),
    "jpeg of plain bands": (RGB, {"compress": "jpeg", "photometric": "minisblack"}),
    "jpeg in bands": (RGB, {"compress": "jpeg", "interleave": "band"}),
    "predictor": (RGB / np.float32(3), {"compress": "zstd", "predictor": 3}),
    "big-endian": (RGB.astype("u2") * 9, {"endianness": "big", "interleave": "band"}),
    "12 bits": (RGB[..., :1].astype("u2") * 9, {"nbits": 12}),
}


def write(path, values, driver="GTiff", **options):
    height, width, count = values.shape
    with rasterio.open(
        path, "w", driver, width, height, count, dtype=values.dtype, **options
    ) as file:
        file.write(np.moveaxis(values, 2, 0))
    return path


@pytest.mark.parametrize("name", VARIANTS)
def test_a_tiff_reads_as_in_gdal_whole_and_in_windows(tmp_path, name):
    values, options = VARIANTS[name]
    path = write(tmp_path / "a.tif", values, **options)
    with rasterio.open(path) as file:
        expected = np.moveaxis(file.read(masked=True).astype(float).filled(np.nan), 0, 2)
    window = Window(slice(10, 50), slice(20, 70))
    parts = (
        (load_image(path), expected),
        (open_raster(path, ReadOptions()).read(window), expected[window]),
    )
    for picture, part in parts:
        seen = picture.pixels.astype(float)
        if picture.mask is not None:
            seen[~picture.mask] = np.nan
        np.testing.assert_allclose(seen, part, atol=3 * ("jpeg" in name))


@pytest.mark.parametrize("bits", [2, 4])
def test_few_bits_are_scaled_as_in_png(tmp_path, bits):
    values = quadrants([0, 1, 2, 2**bits - 1])
    pixels = load_image(write(tmp_path / "a.tif", values, nbits=bits)).pixels
    np.testing.assert_array_equal(pixels, values * (255 // (2**bits - 1)))


def test_a_fax_is_read(tmp_path):
    Image.fromarray(RGB[..., 0] > 100).save(tmp_path / "a.tif", compression="group4")
    np.testing.assert_array_equal(load_image(tmp_path / "a.tif").pixels > 0, RGB[..., :1] > 100)


def test_planar_ycbcr_becomes_rgb(tmp_path):
    planes = np.moveaxis(np.array(Image.fromarray(RGB).convert("YCbCr")), 2, 0)
    options = {"photometric": "ycbcr", "planarconfig": "separate", "subsampling": (1, 1)}
    tifffile.imwrite(tmp_path / "a.tif", planes, **options)
    np.testing.assert_allclose(load_image(tmp_path / "a.tif").pixels, RGB, atol=3)


def test_premultiplied_colours_are_restored(tmp_path):
    alpha = np.where(np.indices((64, 96, 1))[1] % 48 < 24, 255, 128)
    stored = np.dstack([RGB * (alpha / 255), alpha]).round().astype(np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", extrasamples=["assocalpha"])
    np.testing.assert_allclose(load_image(tmp_path / "a.tif").pixels, RGB, atol=1.01)


@pytest.mark.parametrize("alpha", [False, True])
def test_a_fourth_band_of_jpeg_2000_is_alpha_only_if_it_says_so(tmp_path, alpha):
    values = np.dstack([RGB, quadrants([0, 255, 255, 255])])
    options = {"quality": 100, "reversible": True, "ycbcr420": False, "alpha": alpha}
    picture = load_image(write(tmp_path / "a.jp2", values, "JP2OpenJPEG", **options))
    np.testing.assert_array_equal(picture.pixels, RGB if alpha else values)
    assert (picture.mask is not None) == alpha


def test_a_sound_file_that_cannot_be_decoded_is_not_called_damaged(tmp_path):
    write(tmp_path / "complex.tif", RGB[..., :1].astype(np.complex64))
    tifffile.imwrite(tmp_path / "codec.tif", RGB)
    with tifffile.TiffFile(tmp_path / "codec.tif", mode="r+") as tiff:
        tiff.pages[0].tags["Compression"].overwrite(34661)
    for name, feature in ("complex.tif", "complex numbers"), ("codec.tif", "JBIG"):
        with pytest.raises(InputError, match=f"{feature}, which is not supported"):
            load_image(tmp_path / name)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".webp", ".bmp"])
@pytest.mark.parametrize("source", ["a.png", "a.tif", "a.heic"])
def test_a_wide_gamut_photograph_looks_the_same_in_its_picture(cli, source, suffix):
    profile = adobe_profile() if source == "a.tif" else coded_profile(12, 13)
    pillow_heif.register_heif_opener()
    Image.fromarray(RGB).save(source, icc_profile=profile)
    assert cli("segment", source, "--algo", "gridshift", "-o", f"b{suffix}").status == 0
    with Image.open(f"b{suffix}") as picture:
        shown = to_srgb(np.array(picture.convert("RGB")), picture.info.get("icc_profile"))
    expected = to_srgb(RGB, profile)
    assert np.abs(expected.astype(int) - RGB)[8, 8].max() > 12
    np.testing.assert_allclose(shown[8, 8], expected[8, 8], atol=6)
