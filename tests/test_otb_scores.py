import numpy as np
import pytest

from segshift.metrics._otb import precision, success_auc

TRUTH = np.tile([0.0, 0, 40, 40], (3, 1))
BOXES = np.array([[0.0, 0, 40, 40], [0, 0, 40, 80], [50, 50, 40, 40]])  # IoU 1, 1/2 and 0


def test_success_needs_an_overlap_strictly_above_each_threshold():
    assert success_auc(BOXES, TRUTH) == pytest.approx((20 + 10 + 0) / 63)


def test_precision_includes_an_error_of_exactly_20_pixels():
    assert precision(BOXES, TRUTH) == pytest.approx(2 / 3)
