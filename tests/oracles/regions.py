"""The stages of `regions`, pixel by pixel and pair by pair."""

import math
from collections import defaultdict

import numpy as np
from scipy import ndimage
from skimage.measure import block_reduce


def cues(lab, filters):
    """The border log-odds at half resolution, and the texture at a quarter."""

    def layer(name, planes):
        return np.array(
            [
                bias
                + sum(
                    ndimage.correlate(p, w, mode="constant")
                    for p, w in zip(planes, taps, strict=True)
                )
                for taps, bias in zip(
                    filters[f"{name}.weights"].astype(float), filters[f"{name}.bias"], strict=True
                )
            ]
        )

    even = np.pad(lab.astype(float), [(0, 0), (0, lab.shape[1] % 2), (0, lab.shape[2] % 2)], "edge")
    even -= even.mean(axis=(1, 2), keepdims=True)
    lightness = [even[0, y::2, x::2] / 20 for y in (0, 1) for x in (0, 1)]
    planes = np.array([*lightness, *block_reduce(even[1:], (1, 2, 2), np.mean) / 10])
    _, height, width = planes.shape
    rows, columns = (side - (side > 1 and side % 16 == 1) for side in (height, width))
    extra = [(0, 0), (0, -rows % 16), (0, -columns % 16)]
    planes = np.pad(planes[:, :rows, :columns], extra, "symmetric")
    levels = []
    for level, steps in enumerate([2, 2, 2, 2, 3]):
        planes = block_reduce(planes, (1, 2, 2), np.max) if level else planes
        for step in range(steps):
            planes = layer(f"down{level}.{step}", planes).clip(0)
        levels.append(planes)
    for step, level in enumerate([3, 2, 1, 0]):
        levels[level] += planes.repeat(2, axis=1).repeat(2, axis=2)
        planes = layer(f"up{step}.0", levels[level]).clip(0)
    border, texture = (
        np.pad(one, [(0, 0), (0, 1), (0, 1)], "edge")
        for one in (layer("border", planes), layer("texture", levels[1]))
    )
    return border[0, :height, :width], texture[:, : (height + 1) // 2, : (width + 1) // 2]


def basins(surface):
    pits = np.empty(surface.shape, int)
    for start in np.ndindex(surface.shape):
        place, lowest = None, start
        while lowest != place:
            place = y, x = lowest
            near = [(y - 1, x), (y, x - 1), (y, x), (y, x + 1), (y + 1, x)]
            inside = [(r, c) for r, c in near if 0 <= r < len(surface) and 0 <= c < len(surface[0])]
            lowest = min(inside, key=lambda one: (surface[one], one))
        pits[start] = np.ravel_multi_index(place, surface.shape)
    return pits


def cracks(labels):
    """Every two adjacent positions with different labels, neither of them 0."""
    for y, x in np.ndindex(labels.shape):
        for other in (y, x + 1), (y + 1, x):
            inside = other[0] < labels.shape[0] and other[1] < labels.shape[1]
            if inside and 0 != labels[y, x] != labels[other] != 0:
                yield (y, x), other


def absorb_small(labels, image, least):
    labels = labels.copy()
    while True:
        colour = {one: image[labels == one].mean(axis=0) for one in np.unique(labels)}
        neighbours = defaultdict(set)
        for here, there in cracks(labels):
            neighbours[labels[here]].add(labels[there])
            neighbours[labels[there]].add(labels[here])
        joins = [
            (one, min(near, key=lambda other: np.linalg.norm(colour[one] - colour[other])))
            for one, near in neighbours.items()
            if (labels == one).sum() < least
        ]
        if not joins:
            return labels
        before = labels.copy()
        for one, other in joins:
            labels[labels == labels[before == one][0]] = labels[before == other][0]


def enlarge(small, colours, picture):
    labels = np.empty(picture.shape[:2], int)
    for place in np.ndindex(labels.shape):
        centre = np.add(place, 0.5) * small.shape / labels.shape - 0.5
        shares = defaultdict(float)
        for step in np.ndindex(4, 4):
            other = np.floor(centre).astype(int) - 1 + step
            label = small[*np.clip(other, 0, np.subtract(small.shape, 1))]
            shares[label] += np.clip(1 - np.abs(other - centre), 0, 1).prod()
        costs = {
            label: (np.square(picture[place] - colours[label - 1]).sum() + 50)
            / (share + 0.1 if share else 0.02)
            for label, share in shares.items()
        }
        labels[place] = min(costs, key=costs.get)
    return labels


def chance(log_odds):
    return 0.5 + 0.5 * log_odds / np.sqrt(3 + log_odds**2)


def features(superpixels, first, second, lab, border, texture):
    """The features of two sets of superpixel labels, from the pixels."""
    sampled = np.zeros(superpixels.shape, bool)
    sampled[::2, ::2] = True
    sampled.flat[np.unique(superpixels, return_index=True)[1]] = True
    lab_offsets = lab - lab[:, ::4, ::4].mean(axis=(1, 2), keepdims=True)
    textures = texture.repeat(4, axis=0).repeat(4, axis=1)[
        : superpixels.shape[0], : superpixels.shape[1]
    ]
    small, large = sorted((np.isin(superpixels, list(one)) for one in (first, second)), key=np.sum)

    def measure(region):
        colours = lab_offsets[:, region & sampled]
        bins = np.clip(colours / [[6], [4], [4]] + 8, 0, 15).astype(int)
        return {
            "area": region.sum(),
            "perimeter": len(list(cracks(region + 1))),
            "colour": colours.mean(axis=1),
            "variance": colours[0].var(),
            "histograms": np.array([np.bincount(row, minlength=16) / len(row) for row in bins]),
            "texture": textures[region & sampled].mean(axis=0),
            "inner": chance(border[region & sampled]).mean(),
        }

    def contrast(here, there):
        step = np.subtract(there, here)
        ends = np.clip([here - step, there + step], 0, np.subtract(superpixels.shape, 1))
        return np.linalg.norm(lab[:, *ends[0]] - lab[:, *ends[1]])

    a, b = measure(small), measure(large)
    shared = list(cracks(small + 2 * large))
    log_odds = np.array([(border[here] + border[there]) / 2 for here, there in shared])
    length, chances = len(shared), chance(log_odds)
    colour_gap = a["colour"] - b["colour"]
    texture_gap = np.linalg.norm(a["texture"] - b["texture"])
    return [
        *np.log([a["area"], b["area"], length]),
        *np.sqrt([length / a["perimeter"], length / b["perimeter"]]),
        math.sqrt(a["area"]) / (a["perimeter"] + length),
        chances.mean(),
        log_odds.mean(),
        chances.std(),
        (log_odds > -1.5).mean(),
        math.sqrt(np.mean([contrast(*crack) for crack in shared])),
        chance(border[sampled]).mean(),
        *np.sqrt([abs(colour_gap[0]), np.linalg.norm(colour_gap[1:])]),
        texture_gap,
        *np.abs(a["histograms"] - b["histograms"]).sum(axis=1),
        *((one["variance"] + 0.1) ** 0.25 for one in (a, b)),
        *np.sqrt([a["inner"], b["inner"]]),
        math.log(chances.mean() + 0.005),
        math.log(texture_gap + 0.05),
    ]


def merge_cost(model, features):
    units = (features @ model.hidden[:-1] + model.hidden[-1]).clip(0)
    return units @ model.output[:-1] + model.output[-1] + features @ model.direct


def merge(superpixels, cost_of, growth):
    """The pair of regions, as sets of superpixel labels, and the cost of each merger."""
    area = {frozenset([one]): (superpixels == one).sum() for one in np.unique(superpixels)}
    area_at_update = dict(area)
    touching = {
        frozenset(frozenset([superpixels[end]]) for end in crack) for crack in cracks(superpixels)
    }
    costs = {pair: cost_of(*pair) for pair in touching}
    while costs:
        pair = min(costs, key=costs.get)
        yield pair, costs.pop(pair)
        small, large = sorted(pair, key=area.get)
        both = small | large
        area[both] = area[small] + area[large]
        grown = area[both] > growth * area_at_update[large]
        area_at_update[both] = area[both] if grown else area_at_update[large]
        old = {one: costs.pop(one) for one in list(costs) if one & pair}
        for neighbour in {region for one in old for region in one - pair}:
            changed = grown or frozenset([small, neighbour]) in old
            cost = cost_of(both, neighbour) if changed else old[frozenset([large, neighbour])]
            costs[frozenset([both, neighbour])] = cost
