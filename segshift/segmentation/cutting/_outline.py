"""The coarse mask of a view. The network sees its own answer, and its colours, and tries again."""

from segshift._types import Array
from segshift.networks._network import FITTED, Network, probability
from segshift.segmentation.cutting._clicks import persuaded
from segshift.segmentation.cutting._view import NO_POINTS, View, mirrored, unfolded

NETWORK = Network(FITTED / "outline.onnx", ["inside"])
_HARDNESS = 3


def logits(planes: Array, *, in_mirror: bool = False) -> Array:
    """One look. In a mirror, the network makes other mistakes."""
    found = unfolded(NETWORK.run(mirrored(planes) if in_mirror else planes)[0])
    return found[:, ::-1] if in_mirror else found


def outline(
    view: View, keep: Array = NO_POINTS, drop: Array = NO_POINTS, earlier: Array | None = None
) -> Array:
    """Each pixel's log odds of being the object. `earlier` has the like, from fewer clicks."""
    hint = None if earlier is None else probability(persuaded(earlier, view, keep, drop))
    first = persuaded(logits(view.planes(keep, drop, hint)), view, keep, drop)
    second = logits(view.planes(keep, drop, probability(first)), in_mirror=True)
    return persuaded((first + second) / 2, view, keep, drop)


def decided(odds: Array) -> Array:
    """Probabilities with little doubt left, which the edge network would take for transparency."""
    return probability(_HARDNESS * odds)
