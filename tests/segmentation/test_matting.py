"""The soft edge of a cut-out, on stars whose true opacity and colours are known."""

import cv2
import numpy as np
import pytest
from helpers import SAMPLES, laid_over, star
from PIL import Image

import segshift
from segshift.segmentation._matting import matted

GROUND = np.array(Image.open(SAMPLES / "coffee.png").resize((360, 240)))
GREEN = 40, 170, 90
COVER = star((120, 120), 70, GROUND.shape[:2])


def test_mixed_pixels_lose_the_backgrounds_colour():
    cover = cv2.GaussianBlur(COVER, (0, 0), 1.5)
    image = laid_over(np.full_like(GROUND, (250, 0, 0)), cover, GREEN)
    alpha = np.uint8(cover * 255 + 0.5)
    rgba = matted(image, alpha)
    pure = laid_over(GROUND, np.ones_like(cover), GREEN)
    assert np.abs(rgba[..., :3] - pure.astype(int))[rgba[..., 3] > 0].max() < 25
    assert np.abs(rgba[..., 3] - alpha.astype(int)).max() < 20
    np.testing.assert_array_equal(rgba[alpha == 255, :3], image[alpha == 255])
    assert not rgba[alpha == 0].any()


@pytest.mark.parametrize("screen", [(30, 200, 60), (20, 60, 230)], ids=["green", "blue"])
@pytest.mark.parametrize(("zoom", "blur"), [(1, 1.5), (1, 3), (3, 7)])
def test_an_edge_out_of_focus_gets_its_opacity_and_none_of_the_screen(screen, zoom, blur):
    front = cv2.resize(GROUND, None, fx=zoom, fy=zoom).astype(float)
    cover = cv2.GaussianBlur(
        star((180 * zoom, 120 * zoom), 90 * zoom, front.shape[:2]), (0, 0), blur
    )
    noise = np.random.default_rng(0).normal(0, 2, front.shape)
    image = np.uint8(np.clip(screen + cover[..., None] * (front - screen) + noise, 0, 255))
    cutout = segshift.cut(image, cv2.boundingRect(np.uint8(cover > 0.01)))
    rgba, is_soft = cutout.picture(), (cover > 0.02) & (cover < 0.98)
    assert np.abs(cutout.alpha - cover)[is_soft].mean() < 0.05
    np.testing.assert_array_equal(cutout.alpha > 0.5, cutout.mask)
    key = 1.5 * np.eye(3)[np.argmax(screen)] - 0.5
    spill = (rgba[..., :3] - front) @ key / ((screen - front) @ key)
    assert np.count_nonzero(spill * cutout.alpha > 0.15) < 0.005 * is_soft.sum()


@pytest.mark.parametrize("ground", [GROUND, np.full_like(GROUND, (20, 60, 230))])
def test_a_sharp_edge_stays_sharp(ground):
    alpha = np.uint8(COVER * 255 + 0.5)
    found = matted(laid_over(ground, COVER, GREEN), alpha)[..., 3]
    assert np.abs(found - alpha.astype(int)).max() < 20


def test_a_soft_edge_spreads_neither_out_of_the_box_nor_over_missing_pixels():
    cover = cv2.GaussianBlur(COVER, (0, 0), 3)
    image = laid_over(np.full_like(GROUND, (20, 60, 230)), cover, GREEN) / 255
    image[:, 75:77] = np.nan
    x, y, width, height = cv2.boundingRect(np.uint8(cover > 0.5))
    alpha = segshift.cut(image, (x, y, width, height)).alpha
    assert alpha[y : y + height, x : x + width].sum() == pytest.approx(alpha.sum(), abs=0.01)
    assert not alpha[:, 75:77].any()
