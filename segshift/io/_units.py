"""Read units of length and time, however a file or a user spells them."""

import re
from typing import Any, NamedTuple

from segshift._errors import OptionError
from segshift.pixels._image import PixelSize

_PREFIXES = {"kilo": "k", "centi": "c", "milli": "m", "micro": "u", "nano": "n", "pico": "p"}
# "un" is what "micron" comes to, once its prefix is shortened.
_UNIT_ALIASES = {"un": "um", "inch": "in", "inches": "in", "å": "angstrom", "ångström": "angstrom"}
METRES = {"km": 1e3, "m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "pm": 1e-12}
METRES |= {"in": 0.0254, "angstrom": 1e-10}
_SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "minute": 60}
_SECONDS |= {"m": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_SCALE = re.compile(rf"\s*({_NUMBER}(?:\s*x\s*{_NUMBER}){{0,2}})\s*([^\d.,]*)", re.IGNORECASE)


class Scale(NamedTuple):
    """A scale is the pixel size that a user gave, and perhaps the step between slices."""

    size: PixelSize
    step: float | None


def parse_scale(text: object) -> Scale:
    parts = _SCALE.fullmatch(text) if isinstance(text, str) else None
    sides = [float(one) for one in re.split("[xX]", parts[1])] if parts else []
    if not (parts and parts[2].strip() and all(1e-30 < one < 1e30 for one in sides)):
        raise OptionError(
            "`pixel_size` takes a length with its unit, as 0.5um, or width by height, as "
            f"0.5x0.25um; not {text!r}."
        )
    if (unit := unit_symbol(parts[2].removesuffix("/px").removesuffix("/pixel"))) not in METRES:
        raise OptionError(
            f"`pixel_size` has the unknown unit {parts[2]!r}. Use one of {', '.join(METRES)}."
        )
    return Scale(PixelSize(sides[0], sides[:2][-1], unit), sides[2] if sides[2:] else None)


def unit_symbol(stated: object) -> str:
    """Return a unit's symbol in ASCII, as "um" or "ms", however it was spelled or escaped."""
    name = re.sub(r"\\u([\da-fA-F]{4})", lambda code: chr(int(code[1], 16)), str(stated))
    name = re.sub(r"[µμ]", "u", name.strip().lower())
    name = re.sub("|".join(_PREFIXES), lambda word: _PREFIXES[word[0]], name)
    name = re.sub(r"sec(ond)?s?\.?$", "s", re.sub(r"met(er|re)s?$", "m", name))
    name = name.removesuffix("s") if len(name) > 2 and name not in _UNIT_ALIASES else name
    return re.sub(r"\W", "", _UNIT_ALIASES.get(name, name), flags=re.ASCII)


def converted(length: float, stated_unit: object, unit: str) -> float:
    own = unit_symbol(stated_unit)
    return length if own == unit else length * (METRES[own] / METRES[unit])


def in_seconds(value: Any, unit: object) -> float:
    return float(value) * _SECONDS[unit_symbol(unit)]
