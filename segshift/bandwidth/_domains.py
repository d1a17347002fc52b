"""The groups of axes whose bandwidths are chosen together, and each one's candidates."""

from collections.abc import Callable, Iterable, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from segshift._errors import OptionError
from segshift._types import Array
from segshift.bandwidth._options import Axis, Domains, SelectionOptions

JOINT = "joint"


class Domain(NamedTuple):
    axes: list[int]
    candidates: Array  # ascending standard deviations


def lay_domains(
    options: SelectionOptions,
    names: Sequence[str],
    default: Domains,
    candidates: Callable[[list[int], tuple[float, float] | None], Array],
) -> list[Domain]:
    """`candidates` spaces out a domain's range, which is None if the user left it open."""
    groups = _groups(default if options.domains is None else options.domains, names)
    if len(options.ranges) not in (0, 1, len(groups)):
        raise OptionError(
            f"Give one `range`, or one for each of the {len(groups)} domains, "
            f"not {len(options.ranges)}."
        )
    ranges: Iterable[tuple[float, float] | None] = cycle(options.ranges or [None])
    return [Domain(axes, candidates(axes, one)) for axes, one in zip(groups, ranges, strict=False)]


def smallest_candidates(domains: list[Domain]) -> Array:
    """Along each axis."""
    smallest = {axis: domain.candidates[0] for domain in domains for axis in domain.axes}
    return np.array([smallest[axis] for axis in sorted(smallest)])


def _groups(domains: Domains, names: Sequence[str]) -> list[list[int]]:
    if isinstance(domains, str):
        if domains == JOINT:
            return [list(range(len(names)))]
        domains = [one if one in names else one.split("+") for one in domains.split(",")]
    listed = [
        one if isinstance(one, Iterable) and not isinstance(one, str) else [one] for one in domains
    ]
    groups = [[_place(axis, names) for axis in axes] for axes in listed]
    used = sorted(axis for group in groups for axis in group)
    if used != list(range(len(names))) or not all(groups):
        raise OptionError(f"`domains` must name each of these once: {', '.join(names)}.")
    return groups


def _place(axis: Axis, names: Sequence[str]) -> int:
    if not isinstance(axis, str):
        return axis
    for spelling in str, str.casefold:
        if spelling(axis.strip()) in (spelt := list(map(spelling, names))):
            return spelt.index(spelling(axis.strip()))
    raise OptionError(f"`domains` names {axis!r}, but the axes are {', '.join(names)}.")
