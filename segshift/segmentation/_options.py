"""The options of `segment`, checked before any pixel is read."""

from dataclasses import dataclass
from typing import NamedTuple

from segshift._errors import OptionError, require_choice, require_positive

ALGORITHMS = ("gridshift",)
FEATURES = ("rgb", "lab", "rgbxy", "labxy")
UNITS = ("spread", "range")
DEFAULT_BANDWIDTH = 0.2


class GridOptions(NamedTuple):
    units: str = "spread"
    features: str = "rgb"
    spatial_bandwidth: float | None = None


@dataclass(frozen=True, kw_only=True)
class SegmentOptions:
    """See `segshift.segment`. None stands for an option that was not given."""

    algo: str
    bandwidth: float | None
    units: str | None
    features: str | None
    spatial_bandwidth: float | None

    def __post_init__(self) -> None:
        require_choice("algo", self.algo, ALGORITHMS)
        if self.bandwidth is not None:
            require_positive("bandwidth", self.bandwidth)
        if self.units is not None:
            require_choice("units", self.units, UNITS)
        if self.features is not None:
            require_choice("features", self.features, FEATURES)
        if self.spatial_bandwidth is not None:
            require_positive("spatial_bandwidth", self.spatial_bandwidth)
            if not self.grid.features.endswith("xy"):
                raise OptionError("`spatial_bandwidth` needs `features` rgbxy or labxy.")

    @property
    def grid(self) -> GridOptions:
        return GridOptions(self.units or "spread", self.features or "rgb", self.spatial_bandwidth)
