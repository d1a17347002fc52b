"""The price of merging two regions: their features, and a small model fitted to them.

scripts/fit/fit_merge_cost.py fits the model. A price is a log-odds that people keep the two
regions apart, plus a term for the border's strength, shifted so that the default cut lies at 0.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from segshift._runtime._jit import inner_kernel
from segshift._types import Array, f32, u32
from segshift.networks._network import FITTED
from segshift.segmentation.regions._graph import (
    AREA,
    BINS,
    CHANCE,
    CHANCE_SQUARED,
    CONTRAST,
    HISTOGRAMS,
    INNER_CHANCE,
    LAB,
    LENGTH,
    LOG_ODDS,
    PERIMETER,
    SAMPLES,
    SQUARES,
    STRONG,
    TEXTURE,
)

FEATURES, HIDDEN = 24, 64
MODEL_PATH = FITTED / "merge_cost.npz"
_NO_WEIGHTS = np.zeros(FEATURES, np.float32)
# By their places in `describe`. A wrong merger spoils the smaller region, so its area counts most;
# then its share of the border, which is often a line, and the differences in lightness.
_FOR_SUPERPIXELS = {0: 0.8, 3: 1.5, 12: 0.3, 15: 0.5}


class CostModel(NamedTuple):
    """One layer of HIDDEN rectified units. The last row of each matrix is its bias."""

    hidden: Array  # (FEATURES + 1, HIDDEN)
    output: Array  # (HIDDEN + 1,)
    direct: Array = _NO_WEIGHTS  # from the features to the price


@cache
def fitted_model() -> CostModel:
    with np.load(MODEL_PATH) as stored:
        return CostModel(**stored)


def superpixel_model() -> CostModel:
    """For segments of which as many pixels as possible show one thing."""
    direct = _NO_WEIGHTS.copy()
    direct[list(_FOR_SUPERPIXELS)] = list(_FOR_SUPERPIXELS.values())
    return fitted_model()._replace(direct=direct)


@inner_kernel
def price(model: CostModel, features: Array) -> float:
    hidden, output, direct = model
    cost = output[HIDDEN]
    for i in range(FEATURES):
        cost += features[i] * direct[i]
    for unit in range(HIDDEN):
        total = hidden[FEATURES, unit]
        for i in range(FEATURES):
            total += features[i] * hidden[i, unit]
        cost += max(total, f32(0)) * output[unit]
    return f32(cost)


@inner_kernel
def describe(a: Array, b: Array, border: Array, clutter: float, out: Array) -> None:
    """Write the FEATURES of a border between regions a and b, all given as rows, into `out`."""
    small, large = (a, b) if a[AREA] <= b[AREA] else (b, a)
    per_small, per_large = f32(1) / small[SAMPLES], f32(1) / large[SAMPLES]
    length = border[LENGTH]
    chance = border[CHANCE] / length

    # Size and shape
    out[0], out[1] = np.log(small[AREA]), np.log(large[AREA])
    out[2] = np.log(length)
    # A perimeter is kept by subtraction, and rounding could take it below one of its parts.
    small_perimeter = max(small[PERIMETER], length)
    out[3] = np.sqrt(length / small_perimeter)
    out[4] = np.sqrt(length / max(large[PERIMETER], length))
    out[5] = np.sqrt(small[AREA]) / (small_perimeter + length)

    # The border
    out[6], out[7] = chance, border[LOG_ODDS] / length
    out[8] = np.sqrt(max(border[CHANCE_SQUARED] / length - chance * chance, f32(0)))
    out[9] = border[STRONG] / length
    out[10] = np.sqrt(border[CONTRAST] / length)
    out[11] = clutter

    # The two interiors
    lightness = small[LAB] * per_small - large[LAB] * per_large
    chroma = texture = f32(0)
    for column in range(LAB + 1, LAB + 3):
        chroma += (small[column] * per_small - large[column] * per_large) ** 2
    for column in range(TEXTURE, TEXTURE + 8):
        texture += (small[column] * per_small - large[column] * per_large) ** 2
    out[12], out[13], out[14] = np.sqrt(abs(lightness)), np.sqrt(np.sqrt(chroma)), np.sqrt(texture)
    for channel in range(3):
        gap = f32(0)
        for i in range(BINS):
            column = u32(HISTOGRAMS + channel * BINS + i)
            gap += abs(small[column] * per_small - large[column] * per_large)
        out[15 + channel] = gap
    for side in range(2):
        region, per = (large, per_large) if side else (small, per_small)
        variance = region[SQUARES] * per - (region[LAB] * per) ** 2
        out[18 + side] = np.sqrt(np.sqrt(max(variance, f32(0)) + f32(0.1)))
        out[20 + side] = np.sqrt(region[INNER_CHANCE] * per)
    out[22] = np.log(chance + f32(0.005))
    out[23] = np.log(out[14] + f32(0.05))
