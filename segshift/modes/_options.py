"""List the seekers and check their options. Importing this module loads no compiled code."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError, OptionError
from segshift._options import require_choice, require_positive, require_unset, require_whole
from segshift._runtime._timing import one_off
from segshift._types import Array

KERNELS = ("flat", "gaussian", "truncated-gaussian", "epanechnikov", "biweight")
AUTO = "auto"  # in place of a bandwidth
DEFAULT_SEEKER = "gridshift"
DEFAULT_ALPHA = 1.5
DEFAULT_MAX_MEMORY = 4.0
DEFAULT_MAX_STEPS = 1000
DEFAULT_NEIGHBORS = 10


def is_auto(bandwidth: object) -> bool:
    return isinstance(bandwidth, str) and bandwidth == AUTO


class Seeker(NamedTuple):
    """A seeker works on cells of a grid if it has a `cell_side`, or else on `Samples`."""

    home: str  # module.function in this package
    options: str = ""  # those that apply, besides `exact` and what a kernel brings
    kernel: str | None = None  # the default
    cell_side: float | None = None  # in bandwidths
    varying_home: str | None = None  # for bandwidths that differ from point to point

    @one_off
    def load(self, varying: bool = False) -> Callable[..., Any]:
        module, function = str(self.varying_home if varying else self.home).rsplit(".", 1)
        found: Callable[..., Any] = getattr(import_module(f"segshift.modes.{module}"), function)
        return found


_VARYING = "bandwidths merge_distance max_steps"

SEEKERS = {
    "gridshift": Seeker("_gridshift.gridshift", cell_side=1),
    "meanshift++": Seeker("_gridshift.meanshift_plus_plus", cell_side=1),
    # Five of these cells span the same window as three of the others'.
    "alpha-meanshift++": Seeker("_gridshift.alpha_meanshift_plus_plus", "alpha", cell_side=3 / 5),
    "meanshift": Seeker(
        "_meanshift.meanshift", "seeds adaptive_weights merge_distance max_steps", "flat"
    ),
    "blurring": Seeker("_meanshift.blurring", "max_steps", "gaussian"),
    "modified": Seeker("_meanshift.modified", "merge_distance", "gaussian"),
    "medoidshift": Seeker("_medoidshift.medoidshift", "metric neighbors", "gaussian"),
    "quickshift": Seeker("_quickshift.quickshift", "max_distance", "gaussian"),
    # With one bandwidth for all, these two are mean shift.
    "balloon": Seeker("_meanshift.meanshift", _VARYING, "gaussian", None, "_varying.balloon"),
    "sample-point": Seeker(
        "_meanshift.meanshift", _VARYING, "gaussian", None, "_varying.sample_point"
    ),
}
GRID_SEEKERS = [name for name, seeker in SEEKERS.items() if seeker.cell_side]
VARYING_SEEKERS = [name for name, seeker in SEEKERS.items() if seeker.varying_home]


@dataclass(kw_only=True, slots=True, eq=False)
class CommonSeekerOptions:
    """These options of the seekers apply to points and to images alike. None means not given."""

    bandwidths: ArrayLike | None = None
    kernel: str | None = None
    exact: bool = False
    alpha: float | None = None
    merge_distance: float | None = None
    max_distance: float | None = None
    max_memory: float | None = None


@dataclass(kw_only=True, slots=True, eq=False)
class SeekerOptions(CommonSeekerOptions):
    """These are the options of a seeker on points, as `segshift.cluster` describes them."""

    algo: str = DEFAULT_SEEKER
    seeds: ArrayLike | None = None
    adaptive_weights: bool = False
    max_steps: int | None = None
    metric: str | None = None
    neighbors: int | None = None

    def __post_init__(self) -> None:
        require_choice("algo", self.algo, SEEKERS)
        self.adaptive_weights = bool(self.adaptive_weights)
        allowed = ["algo", "exact", *self.seeker.options.split()]
        allowed += ["kernel", "max_memory"] if self.seeker.kernel else []
        others = [field.name for field in fields(SeekerOptions) if field.name not in allowed]
        require_unset(self.algo, **{name: getattr(self, name) for name in others})
        if self.kernel is not None:
            require_choice("kernel", self.kernel, KERNELS)
        for name in "alpha", "merge_distance", "max_distance", "max_memory":
            if getattr(self, name) is not None:
                require_positive(name, getattr(self, name))
        for name in "max_steps", "neighbors":
            if getattr(self, name) is not None:
                require_whole(name, getattr(self, name), least=1)
        if self.alpha is not None and not 1 <= self.alpha < 2:
            raise OptionError(f"`alpha` must be at least 1 and below 2, not {self.alpha}.")
        if not isinstance(self.metric, str | None):
            raise OptionError(f"`metric` must be a metric's name, not {self.metric!r}.")
        if self.neighbors is not None and self.metric != "geodesic":
            raise OptionError("`neighbors` needs `metric` geodesic.")

    @property
    def seeker(self) -> Seeker:
        return SEEKERS[self.algo]

    @property
    def kernel_name(self) -> str:
        return self.kernel or self.seeker.kernel or ""

    @property
    def step_limit(self) -> int:
        return self.max_steps or DEFAULT_MAX_STEPS

    @property
    def needs_matrix(self) -> bool:
        """Return whether the distance between every two points has to be stored."""
        return self.metric not in (None, "euclidean")

    def require_one_of_bandwidths(self, has_bandwidth: bool) -> None:
        if has_bandwidth and self.bandwidths is not None:
            raise OptionError("Give `bandwidth` or `bandwidths`, not both.")

    def rows_of(self, points: Array, rows: Array) -> Array:
        """Return these rows of the points. A distance matrix loses the other columns too."""
        return points[np.ix_(rows, rows)] if self.metric == "precomputed" else points[rows]

    def require_memory(self, needed_bytes: float, remedy: str) -> None:
        limit = self.max_memory or DEFAULT_MAX_MEMORY
        if needed_bytes > limit * 1e9:
            raise InputError(
                f"{self.algo} would need {needed_bytes / 1e9:.3g} GB of memory, and the limit is "
                f"{limit:g} GB. Use {remedy}, or raise `max_memory`."
            )
