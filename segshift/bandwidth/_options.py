"""Define the options and the result of `select_bandwidth`, without loading compiled code."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import OptionError
from segshift._options import require_choice, require_positive, require_whole
from segshift._types import Array, Mask
from segshift.modes._options import DEFAULT_SEEKER, VARYING_SEEKERS

METHODS = ("silhouette", "stability", "adaptive")
IMAGE_METHODS = ("regions", *METHODS)
BY_TRUTH = "truth"  # the method of the command's `--truth` for images
_MOST_STEPS = 1000
_WIDEST_RANGE = 1e6

Axis = str | int
Domains = str | Sequence[Axis | Sequence[Axis]]


@dataclass(kw_only=True, slots=True, eq=False)
class SelectionOptions:
    """These options are described in `segshift.select_bandwidth`. None means not given."""

    method: str | None = None
    range: ArrayLike | None = None
    steps: int | None = None
    domains: Domains | None = None
    ranges: list[tuple[float, float]] = field(init=False)

    def __post_init__(self) -> None:
        if self.method is not None:
            require_choice("method", self.method, IMAGE_METHODS)
        self.ranges = [] if self.range is None else _checked_ranges(self.range)
        if self.steps is not None:
            require_whole("steps", self.steps, least=3 if self.is_adaptive else 2)
            if self.steps > _MOST_STEPS:
                raise OptionError(f"`steps` must be at most {_MOST_STEPS}, not {self.steps}.")
        if not self.is_adaptive and (self.domains is not None or len(self.ranges) > 1):
            what = "More than one `range`" if self.domains is None else "`domains`"
            raise OptionError(f"{what} needs `method` adaptive.")

    @property
    def is_adaptive(self) -> bool:
        return self.method == "adaptive"

    def algo_for(self, given: str | None) -> str:
        if given == "objects":
            raise OptionError("`algo` objects has no bandwidth to choose. It finds their size.")
        if not self.is_adaptive:
            return given or DEFAULT_SEEKER
        if given not in (None, *VARYING_SEEKERS):
            choices = " or ".join(VARYING_SEEKERS)
            raise OptionError(f"`method` adaptive needs `algo` {choices}, not {given}.")
        return given or VARYING_SEEKERS[0]


def refuse_options(data: str, **options: object) -> None:
    """Refuse the options of an image for points, and the reverse."""
    for name, value in options.items():
        if value is not None:
            raise OptionError(f"`{name}` does not apply to {data}. Leave it out.")


def _checked_ranges(given: ArrayLike) -> list[tuple[float, float]]:
    try:
        pairs = np.atleast_2d(np.asarray(given, np.float64)).tolist()
        ranges = [(low, high) for low, high in pairs]
    except (TypeError, ValueError):
        raise OptionError(f"`range` must be a low and a high number, not {given!r}.") from None
    for low, high in ranges:
        require_positive("range", low)
        require_positive("range", high)
        if low >= high:
            raise OptionError(f"`range` must run from low to high, not from {low:g} to {high:g}.")
        if high > low * _WIDEST_RANGE:
            raise OptionError(f"`range` may span a factor of at most {_WIDEST_RANGE:.0f}.")
    return ranges


@dataclass(frozen=True, eq=False)
class BandwidthChoice:
    """A choice holds a bandwidth and the sweep that it was chosen from.

    The sweep's arrays have an entry for each step; for "adaptive", a row of them for each domain.

    Attributes:
        bandwidth: For `segment` or `cluster` with the same options. For "adaptive", it is the
            median of `bandwidths`, which is what they are to be given instead.
        clusters: The number of clusters or segments in the chosen result.
        method, algo: As given, or their defaults.
        candidates: The bandwidths tried, ascending.
        cluster_counts: The number of clusters at each.
        scores: The covering of the parts that `regions` finds, or the silhouette score; for
            "stability", the factor in bandwidth over which the outcome lasts; for "adaptive", the
            share of the points that chose the candidate.
        eligible: False for an outcome that is one cluster and a few outliers, or mostly single
            points; for "adaptive", false at the range's two ends.
        one_cluster: Whether the data is one cluster, apart from outliers, at every candidate.
        at_range_end: Whether the best outcome reaches an end of the range, so that a better one
            may lie beyond it.
        sample_labels: Except for "adaptive", (steps, m) the clusters of the points scored.
        bandwidths: For "adaptive": (n, d) for points, and (height, width, axes) for an image.
        axes: The names along the last axis of `bandwidths`.
        domains: For "adaptive", the names of each domain's axes, in the order of their turns.

    Examples:
        >>> import segshift
        >>> choice = segshift.select_bandwidth([0, 0.1, 0.2, 5, 5.1, 5.2], steps=8)
        >>> choice.method, choice.candidates.shape
        ('silhouette', (8,))
    """

    bandwidth: float
    clusters: int
    method: str
    algo: str
    candidates: Array
    cluster_counts: Array
    scores: Array
    eligible: Mask
    one_cluster: bool
    at_range_end: bool
    sample_labels: Array | None = None
    bandwidths: Array | None = None
    axes: tuple[str, ...] | None = None
    domains: tuple[tuple[str, ...], ...] | None = None
