"""Check the options of `segment` before any pixel is read."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from segshift._errors import OptionError
from segshift._options import require_choice, require_positive, require_unset, require_whole
from segshift._types import Array, Mask
from segshift.modes._options import (
    GRID_SEEKERS,
    SEEKERS,
    VARYING_SEEKERS,
    CommonSeekerOptions,
    SeekerOptions,
    is_auto,
)

if TYPE_CHECKING:
    from segshift.networks._model import Model

WITH_BANDWIDTH = ("regions", *SEEKERS)
ALGORITHMS = ("regions", "objects", *SEEKERS)
DEFAULT_ALGORITHM = "regions"
FEATURES = ("rgb", "lab", "rgbxy", "labxy")
UNITS = ("spread", "range")
DEFAULT_BANDWIDTH = 0.2
DEFAULT_MIN_CONFIDENCE = 0.4  # below it, an object is more often wrong than it is worth
DOUBTFUL = 0.5  # the confidence below which an object is drawn as doubtful
LEAST_SEGMENT_AREA = 25  # pixels
DEFAULT_TILE = 2048  # pixels along a side
DEFAULT_KERNEL = "gaussian"  # the flat one leaves a photograph in hundreds of segments
MOST_LEVELS = 1000
LEVEL_RANGE = 0.005, 5
_OF_SEEKERS = [one.name for one in fields(CommonSeekerOptions)]


def level_bandwidths(count: object) -> list[float]:
    """Return the bandwidths of so many cuts through a hierarchy, from very fine to very coarse."""
    if not isinstance(count, int) or not 2 <= count <= MOST_LEVELS:
        raise OptionError(f"`levels` takes a count from 2 to {MOST_LEVELS}, not {count!r}.")
    return [*map(float, np.geomspace(*LEVEL_RANGE, count))]


class GridOptions(NamedTuple):
    units: str = "spread"
    features: str = "rgb"
    spatial_bandwidth: float | None = None


@dataclass(kw_only=True, slots=True, eq=False)
class SegmentOptions(CommonSeekerOptions):
    """These fields are the keywords of `segshift.segment`, which describes them.

    The command's options of the same names are passed on to them. None means not given.
    """

    algo: str = DEFAULT_ALGORITHM
    bandwidth: float | str | None = None
    units: str | None = None
    features: str | None = None
    spatial_bandwidth: float | None = None
    segments: int | None = None
    min_size: int | None = None
    connected: bool = False
    standardize: bool = False
    diameter: float | None = None
    segment_area: float | None = None
    volume: bool = False
    spacing: Sequence[float] | None = None
    min_confidence: float | None = None
    model: "Model | str | PathLike[str] | None" = None
    trained: "Model | None" = field(init=False, repr=False, default=None)  # `model`, once read
    seeking: SeekerOptions = field(init=False, repr=False)  # for the seekers

    def __post_init__(self) -> None:
        require_choice("algo", self.algo, ALGORITHMS)
        of_seekers = {name: getattr(self, name) for name in _OF_SEEKERS}
        of_seekers["exact"] = bool(self.exact)
        if self.algo == "objects":
            require_unset(
                self.algo,
                bandwidth=self.bandwidth,
                segments=self.segments,
                connected=self.connected or None,
            )
            if self.diameter is not None:
                require_positive("diameter", self.diameter)
            least = self.min_confidence
            if least is not None and not (isinstance(least, Real) and 0 <= float(least) <= 1):
                raise OptionError(f"`min_confidence` must be from 0 to 1, not {least!r}.")
            if self.model is not None:
                self._read_model()
        else:
            require_unset(
                self.algo,
                diameter=self.diameter,
                min_confidence=self.min_confidence,
                model=self.model,
            )
        if self.algo not in SEEKERS:
            require_unset(
                self.algo,
                units=self.units,
                features=self.features,
                spatial_bandwidth=self.spatial_bandwidth,
                **of_seekers,
            )
        else:
            require_unset(self.algo, segments=self.segments)
            if SEEKERS[self.algo].kernel and self.kernel is None:
                of_seekers["kernel"] = DEFAULT_KERNEL
            self.seeking = SeekerOptions(algo=self.algo, **of_seekers)
            self.seeking.require_one_of_bandwidths(self.has_bandwidth)
        if self.is_varying:
            in_levels = f"{self.algo} with a bandwidth for each pixel"
            require_unset(in_levels, units=self.units, spatial_bandwidth=self.spatial_bandwidth)
        if self.segments is not None:
            require_whole("segments", self.segments, least=1)
            if self.has_bandwidth:
                raise OptionError("`bandwidth` and `segments` both choose the cut. Give only one.")
        if self.segment_area is not None:
            self._check_area(self.segment_area)
        if self.volume and (self.auto or self.algo not in ("objects", *GRID_SEEKERS)):
            raise OptionError(
                f"`volume` needs `algo` objects, or one of {', '.join(GRID_SEEKERS)} with a number "
                "for `bandwidth`."
            )
        if self.min_size is not None:
            require_whole("min_size", self.min_size, least=0)
        if self.spacing is not None:
            self._check_spacing(self.spacing)
        if self.bandwidth is not None and not self.auto:
            require_positive("bandwidth", self.bandwidth)
        if self.units is not None:
            require_choice("units", self.units, UNITS)
        if self.features is not None:
            require_choice("features", self.features, FEATURES)
            if self.standardize and self.features.startswith("lab"):
                raise OptionError(
                    "`standardize` does not go with Lab. Use `features` rgb or rgbxy."
                )
        if self.spatial_bandwidth is not None:
            require_positive("spatial_bandwidth", self.spatial_bandwidth)
            if not self.grid.features.endswith("xy"):
                raise OptionError("`spatial_bandwidth` needs `features` rgbxy or labxy.")

    def _read_model(self) -> None:
        from segshift.networks._model import as_model  # needs OpenCV

        if self.standardize:
            raise OptionError("`standardize` does not go with `model`, which weighs its own bands.")
        self.model = self.trained = as_model(self.model)

    def _check_area(self, area: float) -> None:
        if self.algo != "regions":
            require_unset(self.algo, segment_area=area)
        require_positive("segment_area", area)
        if area < LEAST_SEGMENT_AREA:
            raise OptionError(f"`segment_area` must be at least {LEAST_SEGMENT_AREA} pixels.")
        if self.has_bandwidth or self.segments is not None:
            other = "`bandwidth`" if self.has_bandwidth else "`segments`"
            raise OptionError(f"{other} and `segment_area` both choose the cut. Give only one.")

    def _check_spacing(self, spacing: Sequence[float]) -> None:
        if not self.volume:
            raise OptionError("`spacing` needs `volume`.")
        if np.shape(spacing) != (3,):
            raise OptionError(f"`spacing` takes three numbers, for z, y and x, not {spacing!r}.")
        for one in np.asarray(spacing).tolist():
            require_positive("spacing", one)
        self.spacing = tuple(map(float, spacing))

    def bands_or(self, given: tuple[int, ...] | None) -> tuple[int, ...] | None:
        """Return the bands to use: those that were given, or else a trained model's."""
        return self.trained.bands if given is None and self.trained else given

    def keeps(self, areas: Array, confidence: Array) -> Mask:
        """Return which objects are large and confident enough."""
        least = DEFAULT_MIN_CONFIDENCE if self.min_confidence is None else self.min_confidence
        return (areas >= (self.min_size or 0)) & (confidence >= least)

    @property
    def auto(self) -> bool:
        """Return whether the one bandwidth is still to be chosen."""
        return is_auto(self.bandwidth)

    @property
    def has_bandwidth(self) -> bool:
        return self.bandwidth is not None

    @property
    def fixed_bandwidth(self) -> float:
        """Return the bandwidth that was given as a number, or else the default."""
        return DEFAULT_BANDWIDTH if self.auto else float(self.bandwidth or DEFAULT_BANDWIDTH)

    @property
    def has_background(self) -> bool:
        return self.algo == "objects"

    @property
    def is_varying(self) -> bool:
        """Return whether each pixel has bandwidths of its own."""
        return self.algo in VARYING_SEEKERS and not self.has_bandwidth

    @property
    def needs_whole_image(self) -> str | None:
        """Return the option that keeps an image from being worked in tiles, or None."""
        if self.algo == "objects" or self.segment_area is not None:
            return None
        if self.algo not in GRID_SEEKERS:
            return f"`algo` {self.algo}" + " without `segment_area`" * (self.algo == "regions")
        return "`bandwidth` auto" if self.auto else None

    @property
    def is_tidied(self) -> bool:
        return self.connected or bool(self.min_size)

    @property
    def grid(self) -> GridOptions:
        features = self.features or ("rgbxy" if self.is_varying else "rgb")
        return GridOptions(self.units or "spread", features, self.spatial_bandwidth)
