"""The options of `Tracker`, checked before any frame is read."""

from collections.abc import Sequence

from segshift._errors import (
    OptionError,
    require_choice,
    require_positive,
    require_unset,
    require_whole,
)

ALGORITHMS = ("fused", "gridshift", "meanshift++", "camshift")
CLUSTERING_ALGORITHMS = ("gridshift", "meanshift++")  # those that follow chosen colour clusters
DEFAULT_ALGORITHM = "fused"
DEFAULT_BANDWIDTHS = {"fused": 0.4, "gridshift": 0.2, "meanshift++": 0.2}


def resolve_options(
    algo: str | None, bandwidth: float | None, clusters: Sequence[int] | None, **for_masks: object
) -> tuple[str, float | None]:
    """The algorithm and bandwidth to use; see `Tracker`. `for_masks` are None unless given."""
    if algo is None:
        algo = DEFAULT_ALGORITHM if clusters is None else "gridshift"
    require_choice("algo", algo, ALGORITHMS)
    if algo != "fused":
        require_unset(algo, **for_masks)
    if algo not in CLUSTERING_ALGORITHMS:
        require_unset(algo, clusters=clusters)
    if algo not in DEFAULT_BANDWIDTHS:
        require_unset(algo, bandwidth=bandwidth)
        return algo, None
    if clusters is not None:
        if len(clusters) == 0:
            raise OptionError("`clusters` must name at least one cluster.")
        for number in clusters:
            require_whole("clusters", number, least=1)
    if bandwidth is None:
        return algo, DEFAULT_BANDWIDTHS[algo]
    require_positive("bandwidth", bandwidth)
    return algo, float(bandwidth)


def require_in_run(number: int, start: int, end: int | None, backward: bool) -> None:
    """Refuse a correction for a frame that the run would not reach."""
    require_whole("at", number, least=0)
    if number < start and not backward:
        raise OptionError(f"`at` names frame {number}, before `start` {start}. Add `backward`.")
    if end is not None and number > end:
        raise OptionError(f"`at` names frame {number}, after `end` {end}.")
