import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from segshift.metrics._matching import best_matching


@given(st.integers(1, 14), st.integers(1, 14), st.integers(0, 2), st.integers(0, 999))
def test_the_total_is_that_of_the_dense_solver(height, width, digits, seed):
    rng = np.random.default_rng(seed)
    gains = rng.normal(0.7, 1, (height, width)).round(digits) * (rng.random((height, width)) < 0.6)
    rows, columns = rng.permutation(np.argwhere(gains)).T
    chosen = best_matching(rows, columns, gains[rows, columns])
    assert len({*rows[chosen]}) == len({*columns[chosen]}) == len(chosen)
    best = gains.clip(0)[linear_sum_assignment(-gains.clip(0))].sum()
    assert gains[rows, columns][chosen].sum() == pytest.approx(best)
