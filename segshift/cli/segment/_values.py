"""`segshift segment`: the values that are more than a number or a name."""

import math
from contextlib import suppress

import numpy as np

from segshift._errors import UsageError
from segshift.modes._options import AUTO

ALL = "all"
LEVEL_RANGE = 0.005, 5
_MOST_LEVELS = 1000


def parse_bandwidth(text: str | None) -> float | None:
    try:
        return None if text is None or text == AUTO else float(text)
    except ValueError:
        raise UsageError(f"-h must be auto or a number, not {text!r}.") from None


def parse_levels(text: str | None) -> list[float]:
    if text is None:
        return []
    with suppress(ValueError):
        if text.isdecimal() and 2 <= int(text) <= _MOST_LEVELS:
            return [*map(float, np.geomspace(*LEVEL_RANGE, int(text)))]
        cuts = [float(one) for one in text.split(",")]
        if not text.isdecimal() and all(0 < one < math.inf for one in cuts):
            return cuts
    raise UsageError(
        f"--levels takes a count from 2 to {_MOST_LEVELS}, or a list like 0.05,0.2, not {text!r}."
    )


def parse_page(text: str | None) -> int | None:
    try:
        return None if text is None or text == ALL else int(text)
    except ValueError:
        raise UsageError(f"--page must be all or a whole number, not {text!r}.") from None


def parse_spacing(text: str | None) -> tuple[float, float, float] | None:
    from segshift.segmentation._measures import checked_spacing

    if text is None:
        return None
    try:
        z, y, x = map(float, text.split(","))
    except ValueError:
        raise UsageError(f"--spacing takes Z,Y,X, as in 2,0.5,0.5, not {text!r}.") from None
    return checked_spacing((z, y, x))
