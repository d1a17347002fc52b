"""Slow and obvious versions of the linker's kernels, and of HOTA."""

import numpy as np
from helpers import overlap
from scipy import stats
from scipy.optimize import linear_sum_assignment


def place_gain(miss, ahead, scale, sides, other, freedom, overlap_gain):
    def gain(miss, scale):
        law = stats.multivariate_t([0, 0], np.diag(scale**2), df=freedom)
        shared = overlap([*-sides / 2, *sides], [*miss - other / 2, *other])
        return law.logpdf(miss) - law.logpdf([0, 0]) + overlap_gain * shared

    wide = np.hypot(scale, np.linalg.norm(ahead))
    return max(gain(miss, scale), gain(miss + ahead, wide) - 3 - np.log(wide / scale).sum() / 2)


def filter_gains(alpha, beta, kept, hits, steps):
    """The shares of a miss for position and velocity. A line's follow from least squares."""
    if kept == 1:
        slope, end = np.polyfit(np.arange(-hits, 1), np.eye(hits + 1)[-1], 1)
        alpha, beta = max(alpha, end), max(beta, 0.8 * slope)
    return 1 - (1 - alpha) ** steps, beta / steps


def colour_counts(rgb, mask, box):
    counts = np.zeros((3, 3, 8))
    for down, across in np.ndindex(18, 8):
        share = (across + 0.5) / 8
        x, y = np.floor(box[:2] + box[2:] * [share, (down + 0.5) / 18]).astype(int)
        if 0 <= y < len(rgb) and 0 <= x < rgb.shape[1] and mask[y, x]:
            red, green, blue = rgb[y, x].astype(float)
            light = 7 * np.sqrt(rgb[y, x].mean() / 255)
            places = np.clip([light, (red - green) / 14 + 3.5, (blue - green) / 14 + 3.5], 0, 7)
            tents = np.maximum(1 - np.abs(places[:, None] - np.arange(8)), 0)
            counts[down // 6] += tents * (4 * share * (1 - share)) ** 3
    return counts


def hota(truth, result):
    """Each is a list of {id: box}. This follows the paper's definitions, match by match."""

    def length(frames, own):
        return sum(own in one for one in frames)

    frames, together = [], {}
    for true, found in zip(truth, result, strict=True):
        ious = np.array([[overlap(a, b) for b in found.values()] for a in true.values()])
        ious = ious.reshape(len(true), len(found))
        frames.append(([*true], [*found], ious))
        for i, j in np.argwhere(ious):
            share = ious[i, j] / (ious[i].sum() + ious[:, j].sum() - ious[i, j])
            together[[*true][i], [*found][j]] = together.get(([*true][i], [*found][j]), 0) + share
    matches = []
    for true, found, ious in frames:
        gains = np.zeros_like(ious)
        for i, j in np.argwhere(ious):
            both = together[true[i], found[j]]
            gains[i, j] = (
                ious[i, j] * both / (length(truth, true[i]) + length(result, found[j]) - both)
            )
        pairs = zip(*linear_sum_assignment(-gains), strict=True)
        matches += [(true[i], found[j], ious[i, j]) for i, j in pairs]
    values = []
    for least in np.arange(1, 20) / 20:
        hits = [(a, b) for a, b, iou in matches if iou >= least]
        total = sum(
            hits.count((a, b)) / (length(truth, a) + length(result, b) - hits.count((a, b)))
            for a, b in hits
        )
        values.append(np.sqrt(total / (sum(map(len, truth + result)) - len(hits))))
    return np.mean(values)
