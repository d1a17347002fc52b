"""What earlier frames tell the outline network: where the mask went, motion and colours."""

import cv2
import numpy as np

from segshift._types import Array
from segshift.segmentation._outline import ODDS_UNIT, SIDE, View, colour_cells, density, halved

_RECENT_SHARE, _RATE = 0.25, 0.1  # of the memory; and of each frame in that share
_STILL = 0.15  # pixels of the view; flow is not more exact than that
_SAMPLE = np.s_[1::3, 1::3]
_PLACES = np.dstack(np.meshgrid(*[np.arange(SIDE, dtype=np.float32)] * 2))
_TERMS = np.dstack([_PLACES[::2, ::2] / SIDE - 0.5, np.ones((SIDE // 2,) * 2, np.float32)])


class ColourMemory:
    """How dense each colour cell is in the object and around it: at first, and of late."""

    def __init__(self, view: View, inside: Array) -> None:
        self._first_view = view
        self._first = self._recent = self._densities(view, inside)

    def learn(self, view: View, inside: Array) -> None:
        self._recent = self._recent + _RATE * (self._densities(view, inside) - self._recent)

    def odds(self, view: View) -> Array:
        """For each pixel, how strongly its colour speaks for the object."""
        inside, outside = self._first + _RECENT_SHARE * (self._recent - self._first)
        odds: Array = np.log(inside / outside)[self._cells(view)] / ODDS_UNIT
        return odds

    def _cells(self, view: View) -> Array:
        return colour_cells(self._first_view.centred(view.lab))

    def _densities(self, view: View, inside: Array) -> Array:
        cells = self._cells(view)
        return np.array([density(cells, inside), density(cells, 1 - inside)])


class Motion:
    """From an earlier picture of about the same place to a view's."""

    def __init__(self, before: Array, view: View) -> None:
        then, now = (cv2.cvtColor(one, cv2.COLOR_RGB2GRAY) for one in (before, view.picture))
        flow = _flow(now, then)
        self._origins, self._flow = cv2.split(_PLACES + flow), halved(flow)
        self._surprise = np.log1p(halved(cv2.absdiff(now, self.carried(then))) / np.float32(4))

    def carried(self, plane: Array) -> Array:
        """A plane of the earlier picture, moved along."""
        x, y = self._origins
        return cv2.remap(plane, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)

    def of(self, inside: Array) -> Array:
        """How far a mask has moved across and down, in the view's size."""
        share = halved(inside)
        return np.asarray(np.tensordot(share, self._flow) / -(SIDE * share.sum() + 1))

    def history(self, earlier: Array, odds: Array) -> Array:
        """The planes that `View.planes` takes, given the carried mask and the memory's odds."""
        share = halved(earlier)
        own, other = (_departure(self._flow, one) for one in (share, np.square(1 - share) ** 2))
        usual = (other * share).sum() / (share.sum() + 1) + 2 * _STILL
        motion = np.log1p(other / usual) * 2, np.log((other + _STILL) / (own + _STILL)) / 2
        return np.array([halved(odds), *motion, 1 + self._surprise], np.float32)


def _flow(start: Array, end: Array) -> Array:
    """Dense inverse search (Kroeger, Timofte, Dai and Van Gool, ECCV 2016)."""
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    search.setFinestScale(1)
    search.setPatchSize(4)
    search.setPatchStride(2)
    search.setGradientDescentIterations(6)
    search.setVariationalRefinementIterations(0)
    flow: Array = search.calc(start, end, None)  # type: ignore[call-overload]
    return flow


def _departure(flow: Array, weights: Array) -> Array:
    """How far each pixel's flow is from the affine motion that most of the weighted ones share."""
    terms, moves = (one[_SAMPLE].reshape(-1, one.shape[2]) for one in (_TERMS, flow))
    weights = trust = weights[_SAMPLE].ravel()
    for _ in range(3):
        weighted = terms.T * trust
        motion = np.linalg.solve(weighted @ terms + np.eye(3, dtype=np.float32), weighted @ moves)
        trust = weights / (_lengths(moves - terms @ motion) + _STILL)
    return _lengths(flow - (_TERMS.reshape(-1, 3) @ motion).reshape(flow.shape))


def _lengths(vectors: Array) -> Array:
    lengths: Array = np.sqrt(np.square(vectors[..., 0]) + np.square(vectors[..., 1]))
    return lengths
