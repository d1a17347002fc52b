import numpy as np
import pytest
from scipy import stats

from segshift.comparison._ranking import Trial, image_scoring, rank
from segshift.comparison._specs import Method, Setting
from segshift.metrics._partitions import ObjectScores


def records(*methods, score=None):
    """Each method is (inputs, settings) values, which stand for `ap50`, 1 - `ap` and the error."""
    methods = [np.reshape(one, (len(one), -1)) for one in methods]
    named = [Method("m", [Setting(str(n)) for n in range(one.shape[1])], None) for one in methods]
    trials = [
        [Trial([ObjectScores(x, 1 - x, x, 1, 1) for x in one], [*one]) for one in own]
        for own in zip(*methods, strict=True)
    ]
    return [one.record() for one in rank(named, trials, image_scoring(True, False), score)]


def test_ods_is_one_setting_and_ois_each_inputs_best():
    values = [[0.9, 0.5, 0.1], [0.0, 0.6, 0.2]]
    (row,) = records(values)
    assert row["setting"] == "1"
    assert [row[one] for one in ("ap50", "ap", "seconds")] == pytest.approx([0.55, 0.45, 0.55])
    ois = [row[f"{one}_ois"] for one in ("ap50", "ap", "count_error")]
    assert ois == pytest.approx([0.75, 0.95, 0.05])
    assert records(values, score="count_error")[0]["setting"] == "2"
    (each,) = records(values, score="each")
    assert [each["ap50"], each["ap"]] == pytest.approx([0.55, 0.85])


def test_the_interval_is_that_of_the_mean():
    values = np.random.default_rng(0).uniform(0, 1, 200)
    (row,) = records(values)
    expected = stats.norm.interval(0.95, values.mean(), stats.sem(values))
    assert (row["ap50_low"], row["ap50_high"]) == pytest.approx(expected, abs=0.005)
    assert not row["tied"]


def test_a_lead_is_judged_on_the_same_inputs():
    random = np.random.default_rng(0)
    values = random.uniform(0.2, 0.8, 50)
    shuffled, a_little_worse = random.permutation(values) - 0.01, values - 0.01
    assert [one["tied"] for one in records(a_little_worse, values)] == [False, False]
    rows = records(shuffled, values - 0.2, values)
    assert [one["tied"] for one in rows] == [True, False, True]
    rows = records(shuffled, values + 0.2, values, score="count_error")
    assert [one["tied"] for one in rows] == [True, False, True]


def test_equal_rows_are_tied():
    assert [one["tied"] for one in records([0.1, 0.4], [0.1, 0.4])] == [True, True]
