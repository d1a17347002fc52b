"""Short trainings on drawn objects that the shipped model gets wrong."""

import numpy as np
import pytest
from helpers import YEAST_MODEL, two_kinds, yeast

import segshift
from segshift._runtime._parallel import with_share
from segshift.metrics._partitions import best_ious, score_objects

torch = pytest.importorskip("torch", reason="needs the extra train")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

from segshift.training import _teaching, _votes  # noqa: E402

FEW = [*zip(*map(yeast, (1, 2, 3)), strict=True)]


def ap50(image, truth, model=None):
    return score_objects(segshift.segment(image, algo="objects", model=model).labels, truth).ap50


def noted(model, words):
    return any(words in one for one in model.notes)


def test_a_wrong_count_becomes_right():
    image, truth = yeast(4)
    model = segshift.train(*FEW, steps=100)
    assert ap50(image, truth) < 0.5
    assert ap50(image, truth, model) == 1
    assert model.scores["ap50_before"] < 0.5 < model.scores["ap50_after"]
    assert not noted(model, "partial")
    result = segshift.segment(image, algo="objects", model=model)
    assert result.confidence.mean() == pytest.approx(
        best_ious(result.labels, truth, 24).mean(), 0.1
    )


@pytest.mark.parametrize(
    ("ours", "others"),
    [([-70], [70]), ([70, 0, 0], [0, 70, 0]), ([0, 0, 0, 0, 60, 60], [0, 0, 0, 0, 60, 0])],
    ids=["dark and not bright", "red and not green", "in two of six bands"],
)
def test_it_learns_which_objects_count(ours, others):
    *few, (image, truth) = (two_kinds(ours, others, seed) for seed in range(3))
    model = segshift.train(*zip(*few, strict=True), steps=40)
    assert ap50(image, truth) < 0.7
    assert (ap50(image, truth, model), model.band_count) == (1, len(ours))


def test_partial_labels_teach_with_the_option_and_get_a_warning_without():
    some = [one * (one % 3 == 0) for one in FEW[1]]
    model = segshift.train(FEW[0], some, steps=50, partial=True)
    image, truth = yeast(4)
    labels = segshift.segment(image, algo="objects", model=model).labels
    assert (best_ious(truth, labels, 24) > 0.7).sum() >= 22
    assert not noted(model, "partial")
    with pytest.warns(UserWarning, match="look partial"):
        segshift.train(FEW[0], some, steps=20)


def test_a_seed_gives_one_model_on_any_number_of_threads_and_pytorch_is_left_alone(tmp_path):
    def content(threads, seed):
        train = lambda: segshift.train(FEW[0][:1], FEW[1][:1], steps=3, seed=seed)  # noqa: E731
        with_share(threads, train).save(tmp_path / "m.onnx")
        return (tmp_path / "m.onnx").read_bytes()

    threads = torch.get_num_threads()
    torch.set_num_threads(3)
    state = torch.get_rng_state()
    assert content(1, 0) == content(2, 0) != content(2, 1)
    assert (torch.get_num_threads(), torch.equal(state, torch.get_rng_state())) == (3, True)
    torch.set_num_threads(threads)


def test_it_goes_on_from_an_earlier_model():
    model = segshift.train(*FEW, model=YEAST_MODEL, steps=1)
    assert model.scores["ap50_before"] == ap50(*yeast(4), model) == 1
    with pytest.raises(segshift.InputError, match=r"images\[0\]: It has 2 bands in use"):
        segshift.train(*zip(two_kinds([70, 0], [0, 70]), strict=True), model=YEAST_MODEL)


def spoil_after(monkeypatch, steps):
    """From then on the weights find nothing."""
    learn, weights, taken = _votes.Student.learn, _votes.Student.weights, [0]

    def counting(student):
        for taken[0], loss in learn(student):
            yield taken[0], loss

    def spoilt(student):
        own = weights(student)
        own["votes.bias"][:4] -= 100 * (taken[0] > steps)
        return own

    monkeypatch.setattr(_teaching, "_LEAST_INTERVAL", 2)
    monkeypatch.setattr(_votes.Student, "learn", counting)
    monkeypatch.setattr(_votes.Student, "weights", spoilt)


def test_the_best_weights_are_kept(monkeypatch):
    spoil_after(monkeypatch, 2)
    model = segshift.train(*FEW, model=YEAST_MODEL, steps=4)
    assert (model.settings["kept_step"], model.scores["ap50_after"]) == (2, 1)


def test_it_says_if_it_got_worse(monkeypatch):
    spoil_after(monkeypatch, 0)
    with pytest.warns(UserWarning, match="made it worse .* Use the earlier model"):
        segshift.train(*FEW, model=YEAST_MODEL, steps=2)


def test_ctrl_c_returns_the_best_so_far(monkeypatch):
    def interrupted(student, learn=_votes.Student.learn):
        for step, loss in learn(student):
            if step == 3:
                raise KeyboardInterrupt
            yield step, loss

    monkeypatch.setattr(_votes.Student, "learn", interrupted)
    model = segshift.train(*FEW, model=YEAST_MODEL)
    assert (model.settings["kept_step"], ap50(*yeast(4), model)) == (2, 1)
    assert noted(model, "stopped at step 2")


@pytest.mark.parametrize("radius", [2, 150])
def test_a_lone_object_of_any_size_gives_a_model_without_scores(radius):
    disc = np.hypot(*(np.indices([3 * radius + 12] * 2) - 1.5 * radius - 6)) < radius
    model = segshift.train([disc], [disc], steps=1)
    assert (model.scores["ap50_after"], noted(model, "too few objects")) == (None, True)
    assert model.diameter == pytest.approx(2 * radius, 0.2)


def test_masked_labels_and_missing_pixels():
    image, labels = np.float32(FEW[0][0]), np.ma.masked_array(FEW[1][0], np.tri(256))
    image[:40] = np.nan
    model = segshift.train([image], [labels], steps=2, model=YEAST_MODEL)
    assert (ap50(*yeast(4), model), noted(model, "partial")) == (1, False)


@pytest.mark.parametrize(
    ("images", "labels", "options", "cause"),
    [
        ([], [], {}, "not 0 images and 0 label maps"),
        (FEW[0], FEW[1][:2], {}, "not 3 images and 2 label maps"),
        (FEW[0][0], FEW[1][0], {}, "list of arrays"),
        (FEW[0], [one[:99] for one in FEW[1]], {}, r"images\[0\]: It is 256x256"),
        (FEW[0], [one * 0 for one in FEW[1]], {}, "labels are empty"),
        (FEW[0], [one / 7 for one in FEW[1]], {}, "fractions"),
        (*FEW, {"bands": [2]}, "names band 2"),
        (*FEW, {"steps": 0}, "`steps` must be"),
    ],
)
def test_bad_input(images, labels, options, cause):
    with pytest.raises(ValueError, match=cause):
        segshift.train(images, labels, **options)
