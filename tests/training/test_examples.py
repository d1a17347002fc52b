"""What is made of a user's labels before any learning."""

import cv2
import numpy as np
import pytest
from helpers import same_partition, two_kinds, yeast

import segshift
from segshift.pixels._image import as_image_data
from segshift.training._augmentation import Variety, new_row
from segshift.training._examples import Labelled, hold_out, lesson_for

IMAGE, TRUTH = yeast(1)


def labelled(image, labels):
    return Labelled.of("a", as_image_data(image), labels)


@pytest.mark.parametrize(
    ("labels", "reading"),
    [
        (TRUTH * np.int64(100_003), ""),
        (np.float32(TRUTH), ""),
        (TRUTH > 0, "black and white"),
        (np.uint8(255) * (TRUTH > 0), "black and white"),
        (np.uint8(255) * (TRUTH == 0), "black on white"),
        (np.where(TRUTH, TRUTH % 2 + 1, 0), "a few numbers in many places"),
    ],
)
def test_labels_become_objects(labels, reading):
    one = labelled(IMAGE, labels)
    assert same_partition(one.labels, TRUTH)
    assert (one.objects, one.reading.partition(",")[0]) == (TRUTH.max(), reading)


def test_soft_edges_are_no_objects():
    soft = cv2.GaussianBlur(np.uint8(255) * (TRUTH > 0), (0, 0), 0.7)
    assert labelled(IMAGE, soft).objects == TRUTH.max()


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (TRUTH[1:], "It is 256x256 pixels, but its labels are 256x255"),
        (TRUTH + 1, "have 1 for a background"),
        (np.ones_like(TRUTH), "one number throughout"),
        (np.int32(TRUTH) - 1, "negative"),
    ],
)
def test_labels_that_cannot_be_meant(labels, cause):
    with pytest.raises(segshift.InputError, match=cause):
        labelled(IMAGE, labels)


def test_of_few_images_a_strip_is_held_out_and_of_many_a_whole_one():
    one, rng = labelled(IMAGE, TRUTH), np.random.default_rng(0)
    (part,) = hold_out([one], rng)
    held, kept = set(TRUTH[part]) - {0}, set(TRUTH[~part]) - {0}
    assert (len(held), held & kept) == (round(TRUTH.max() / 6), set())
    assert sorted(part.mean() for part in hold_out([one] * 12, rng)) == [0] * 10 + [1] * 2


def test_what_is_held_out_has_no_weight():
    one, rng = labelled(IMAGE, TRUTH), np.random.default_rng(0)
    lesson = lesson_for([one], None, None)
    example = one.example(lesson, held_out=TRUTH > 0)
    rows = np.array([new_row(lambda: example, Variety.around(lesson), rng)[1] for _ in range(20)])
    cover, cover_weight = rows[:, 0], rows[:, 1]
    assert (cover > 0.999).mean() > 0.02
    assert cover_weight[cover > 0.999].max() < 0.01 < cover_weight[cover == 0].min()


def test_the_first_axis_is_the_band_that_shows_the_labels():
    image, labels = two_kinds([0, 0, 0, 30, 0], [90, 60, 0, 0, 90])
    image *= [50, 50, 1, 1, 50]
    one = labelled(image, labels)
    lesson = lesson_for([one], None, None)
    first = one.view(lesson).render(image, None)[..., 0]
    assert lesson.axes.shape == (5, 5)
    assert np.corrcoef(first.ravel(), labels.ravel() > 0)[0, 1] > 0.85


@pytest.mark.parametrize("bands", [3, 200])
def test_a_faint_band_counts_among_any_number(bands):
    image, labels = two_kinds(np.eye(bands)[1] * 60, np.eye(bands)[0] * 90)
    image[..., 0] *= 500
    one = labelled(image[:-1], labels[:-1])
    first = one.view(lesson_for([one], None, None)).render(image, None)[..., 0]
    assert np.corrcoef(first.ravel(), labels.ravel() > 0)[0, 1] > 0.85


def test_thin_objects_are_seen_larger():
    rods = np.zeros((200, 200), np.int32)
    for number in range(5):
        rods[20 + 30 * number : 27 + 30 * number, 40:160] = number + 1
    thin, plump = (lesson_for([labelled(one, one)], None, None) for one in (rods, TRUTH))
    assert thin.working_diameter > 26 > plump.working_diameter


def test_grey_and_colour_mix_but_other_bands_do_not():
    grey, colour = labelled(IMAGE, TRUTH), labelled(*two_kinds([80, 0, 0], [0, 80, 0]))
    assert len(lesson_for([grey, labelled(np.dstack([IMAGE] * 3), TRUTH)], None, None).axes) == 1
    assert lesson_for([grey, colour], None, None).takes_grey
    with pytest.raises(segshift.InputError, match="1 band in use, but the model was trained on 3"):
        grey.view(lesson_for([colour], None, None))
    with pytest.raises(segshift.InputError, match="a has 1 band, and a has 2 bands"):
        lesson_for([grey, labelled(*two_kinds([80, 0], [0, 80]))], None, None)
