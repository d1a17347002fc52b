"""Pictures' histograms, by whole arrays of triangular weights."""

import numpy as np
from skimage.color import rgb2lab


def shares(values, centres):
    return np.array([np.interp(values, centres, one) for one in np.eye(len(centres))])


def signature(rgb, usable):
    height, width = usable.shape
    light, a, b = rgb2lab(rgb)[usable].T
    y, x = ((np.argwhere(usable) + 0.5) / (height, width)).T
    colour = np.einsum(
        "lp,ap,bp,yp,xp->labyx",
        shares(light, [10, 30, 50, 70, 90]),
        shares(a, [-20, -7, 0, 7, 20]),
        shares(b, [-20, -8, 0, 10, 30]),
        shares(y, [0, 1]),
        shares(x, [0, 1]),
    )
    places = [0.1, 0.3, 0.5, 0.7, 0.9]
    levels = shares(light, np.linspace(0, 100, 25))
    grey = np.einsum("lp,yp,xp->lyx", levels, shares(y, places), shares(x, places))
    weight = np.interp(np.abs([a, b]).mean(), [0.5, 1], [0, 1])
    return np.sqrt(np.append(weight * colour, (1 - weight) * grey) / len(light))
