"""Slow, literal versions of the fused tracker's kernels."""

import numpy as np
from scipy import ndimage


def gradient_features(grey):
    grey = grey.astype(float)
    height, width = grey.shape
    centres_y, centres_x = np.arange(1.5, height, 4), np.arange(1.5, width, 4)
    histograms = np.zeros((12, len(centres_y), len(centres_x)))
    for y in range(1, height - 1):
        for x in range(1, width - 1):
            dx, dy = grey[y, x + 1] - grey[y, x - 1], grey[y + 1, x] - grey[y - 1, x]
            apart = abs((np.degrees(np.arctan2(dy, dx)) - 30 * np.arange(12) + 180) % 360 - 180)
            shares = [
                np.maximum(1 - distance, 0)
                for distance in (apart / 30, abs(centres_y - y) / 4, abs(centres_x - x) / 4)
            ]
            histograms += np.hypot(dx, dy) * np.einsum("d,r,c->drc", *shares) / 16  # a mean
    energy = ((histograms[:6] + histograms[6:]) ** 2).sum(axis=0)
    around = ndimage.convolve(energy, np.outer([1, 2, 1], [1, 2, 1]) / 4, mode="nearest")
    forth, back = np.split(histograms / np.sqrt(around + 3**2) / 0.35, 2)
    return np.vstack([(forth + back).clip(max=1), (forth.clip(max=1) - back.clip(max=1)) / 2])


def colour_features(colours, likelihood):
    def by_block(plane):
        return plane.reshape(len(plane) // 2, 2, -1, 2).mean(axis=(1, 3))

    red, green, blue = (by_block(colours[..., channel]) for channel in range(3))
    total = red + green + blue
    chroma = 4 * np.array([red - green, (red + green - 2 * blue) / 3**0.5]) / (total + 60)
    return np.array([total / 765, *chroma, 1.5 * by_block(likelihood)])


def filter_response(samples, weights, peak, bowl, patch):
    """The response to `patch` of the filter that minimises, by dense least squares,

    sum of weight * |filter correlated with sample - peak|^2 + |bowl * filter|^2.
    """

    def all_shifts(planes):
        shifts = np.ndindex(planes.shape[1:])
        return np.array([np.roll(planes, (-y, -x), (1, 2)).ravel() for y, x in shifts])

    matrix, goal = np.diag(np.tile(bowl.ravel() ** 2, len(patch))), 0
    for sample, weight in zip(samples, weights, strict=True):
        rows = all_shifts(sample)
        matrix += weight * rows.T @ rows
        goal += weight * rows.T @ peak.ravel()
    return (all_shifts(patch) @ np.linalg.solve(matrix, goal)).reshape(peak.shape)


def mode(response):
    """The highest point of the kernel density around the highest block, by trying them all."""
    top, left = np.unravel_index(response.argmax(), response.shape)
    ys, xs = np.indices(response.shape)
    distance = np.maximum(abs(ys - top), abs(xs - left))
    near = distance <= 2
    positions = np.mgrid[-1:1:201j, -1:1:201j].reshape(2, -1).T + np.array([left, top])
    squared = (positions[:, :1] - xs[near]) ** 2 + (positions[:, 1:] - ys[near]) ** 2
    density = np.exp(-squared / (2 * 0.7**2)) @ response[near].clip(0)
    return *positions[density.argmax()], response.max(), max(response[distance > 4].max(), 0)
