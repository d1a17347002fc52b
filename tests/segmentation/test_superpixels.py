"""`regions` at full detail."""

import cv2
import numpy as np
import pytest
from skimage import data as samples
from skimage.measure import label

import segshift
from segshift.io._labels import read_label_maps
from segshift.metrics._partitions import score_regions
from segshift.pixels._colour_spaces import lab_planes
from segshift.segmentation import _regions, _superpixels
from segshift.segmentation._regions import Detail

IMAGES = {
    "photograph": lambda coffee: coffee,
    "flat": lambda coffee: np.zeros((310, 450), np.uint8),
    "two tones": lambda coffee: np.tri(310, 450),
    "noise": lambda coffee: np.random.default_rng(0).random((310, 450, 5)),
    "a ribbon": lambda coffee: np.tile(coffee[200:203], (1, 40, 1)),
}


def components_in(labels):
    return label(labels, connectivity=1).max()


def purity(labels, truth):
    """The share of pixels that have their segment's commonest class."""
    counts = np.zeros((labels.max() + 1, truth.max() + 1))
    np.add.at(counts, (labels, truth), 1)
    return counts.max(axis=1).sum() / labels.size


@pytest.mark.parametrize("kind", IMAGES)
@pytest.mark.parametrize("area", [25, 230, 1500])
def test_any_image_gives_the_segments_asked_for(coffee, kind, area):
    image = IMAGES[kind](coffee)
    wanted = image.shape[0] * image.shape[1] // area
    labels = segshift.segment(image, segments=wanted).labels
    assert labels.max() == components_in(labels) == wanted
    labels = segshift.segment(image, segment_area=area).labels
    assert 0.85 * wanted <= labels.max() == components_in(labels) <= 1.05 * wanted


def test_too_many_segments_name_the_limit(coffee):
    with pytest.raises(segshift.InputError, match="at most 9600 segments"):
        segshift.segment(coffee, segments=9601)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"segment_area": 24}, "at least 25"),
        ({"segment_area": float("nan")}, "segment_area"),
        ({"segment_area": 99, "segments": 9}, "only one"),
        ({"segment_area": 99, "bandwidth": "auto"}, "only one"),
        ({"segment_area": 99, "algo": "gridshift"}, "does not apply"),
        ({"segment_area": 99, "algo": "objects"}, "does not apply"),
    ],
)
def test_wrong_options(coffee, options, cause):
    with pytest.raises(ValueError, match=cause):
        segshift.segment(coffee, **options)


def test_an_area_beyond_the_image_gives_one_segment(coffee):
    assert segshift.segment(coffee, segment_area=1e9).counts.tolist() == [240_000]


@pytest.mark.parametrize("side", [200, 1280])
def test_mask_and_min_size_hold(coffee, monkeypatch, side):
    monkeypatch.setattr(_regions, "_BLOCK_SIDE", side)
    mask = np.tri(400, 600, 50, bool)
    result = segshift.segment(coffee, segment_area=400, min_size=120, mask=mask)
    assert np.array_equal(result.labels > 0, mask)
    assert result.counts.min() >= 120
    assert 0.85 <= len(result.counts) * 400 / mask.sum() <= 1.05
    assert np.array_equal(result.counts, np.bincount(result.labels.ravel())[1:])
    np.testing.assert_allclose(result.colors[5], coffee[result.labels == 6].mean(axis=0))


def test_superpixels_keep_to_small_shapes():
    rng = np.random.default_rng(0)
    truth = np.zeros((400, 500), np.uint8)
    for number, (x, y) in enumerate(rng.integers(0, 500, (150, 2)).tolist(), 1):
        cv2.circle(truth, (x, y), 9, number, -1)
    image = rng.uniform(0, 255, (151, 3))[truth] + rng.normal(0, 8, (400, 500, 3))
    assert purity(segshift.segment(image, segment_area=500).labels, truth) > 0.99


def test_blocks_leave_no_seams(monkeypatch):
    monkeypatch.setattr(_regions, "_BLOCK_SIDE", 256)
    image = samples.retina()[200:1200, 200:1200]
    labels = segshift.segment(image, segment_area=400).labels
    assert labels.max() == components_in(labels)
    blocks, _ = _regions.block_grid(labels.shape, Detail.of(400, labels.shape))
    for axis, lines in enumerate((labels, labels.T)):
        borders = (lines[1:] != lines[:-1]).mean(axis=1)
        seams = np.array(sorted({block.corner[axis] for block in blocks})[1:])
        assert len(seams) == 3
        assert borders[seams - 1].mean() < 1.2 * borders.mean()


@pytest.mark.parametrize(("side", "width"), [(800, 1), (2000, 3)])
@pytest.mark.parametrize("ink", [0, 255])
def test_thin_lines_survive_the_reduction(side, width, ink):
    image, step = np.full((side, side), 255 - ink, np.uint8), side // 4
    for n in 1, 2, 3:
        cv2.line(image, (n * step, 0), (n * step + 50, side), ink, width, cv2.LINE_AA)
        cv2.line(image, (0, n * step), (side, n * step), ink, width, cv2.LINE_AA)
    labels = segshift.segment(image).labels
    assert labels.max() in (16, 17, 18)  # the cells, perhaps the lines, and a sliver beside one
    assert score_regions(labels, [label(image == 255 - ink, connectivity=1)]).covering > 0.95


def test_accuracy_on_aerial_images(data):
    shares = []
    for path in sorted((data / "aerial/images").glob("*.jpg"))[1:9:2]:
        labels = segshift.segment(segshift.read_image(path), segment_area=500).labels
        shares.append(purity(labels, read_label_maps(data / f"aerial/truth/{path.stem}.png")[0]))
    assert np.mean(shares) > 0.938


def test_cues_in_strips_are_those_of_the_whole(monkeypatch):
    lab = lab_planes(samples.retina()[:1301, 600:700])
    whole = _superpixels.compute_cues(lab)
    monkeypatch.setattr(_superpixels, "_MOST_PIXELS_AT_ONCE", 1)
    for ours, expected in zip(_superpixels.compute_cues(lab), whole, strict=True):
        np.testing.assert_allclose(ours, expected, atol=0.01)
