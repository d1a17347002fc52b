"""Parse a SPEC: a method's name and its options, as in `gridshift:h=0.2,0.3:features=lab`."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import product
from typing import Any, NamedTuple

from segshift._errors import InputError, OptionError

DEFAULT = "default"  # the label of a setting with no options
_MOST_SETTINGS = 1000
_WORDS = {"true": True, "false": False, "none": None}


class Setting(NamedTuple):
    """A setting has one value for each option. Its label spells them as a SPEC would."""

    label: str = DEFAULT
    options: dict[str, Any] = {}  # noqa: RUF012


class Method(NamedTuple):
    """A method is one row of a comparison. What `run` takes depends on the kind of input."""

    name: str
    settings: list[Setting]
    run: Callable[..., Any]

    def only(self, index: int) -> "Method":
        return self._replace(settings=[self.settings[index]])


def name_in(spec: str) -> str:
    return spec.partition(":")[0]


def settings_in(spec: str, defaults: Mapping[str, object]) -> list[Setting]:
    """Return every combination of a SPEC's values, for a method with these options.

    `h` is short for `bandwidth`, and a + makes a list.
    """
    name, *parts = spec.split(":")
    sweeps: dict[str, list[tuple[str, object]]] = {}
    for part in parts:
        typed, has_value, values = part.strip().partition("=")
        option = "bandwidth" if typed == "h" else typed.replace("-", "_")
        if option not in defaults:
            names = ", ".join("h" if one == "bandwidth" else one for one in defaults)
            others = f"It takes {names}." if names else "It takes none."
            raise OptionError(f"{name} has no option {typed!r}. {others}")
        if option in sweeps:
            raise OptionError(f"{typed} is given twice. List its values, as in {typed}=1,2.")
        texts = [one.strip() for one in values.split(",")] if has_value else ["true"]
        if not all(texts):
            raise OptionError(f"{typed} lacks a value.")
        sweeps[option] = [(f"{typed}={one}", _value_of(one)) for one in texts]
        for _, value in sweeps[option]:
            _require_like_default(option, value, defaults[option])
    if (count := math.prod(map(len, sweeps.values()))) > _MOST_SETTINGS:
        raise OptionError(f"It makes {count} settings, and the most is {_MOST_SETTINGS}.")
    return [
        Setting(
            ":".join(label for label, _ in chosen) or DEFAULT,
            {option: value for option, (_, value) in zip(sweeps, chosen, strict=True)},
        )
        for chosen in product(*sweeps.values())
    ]


def _value_of(text: str) -> object:
    for number in int, float:
        with suppress(ValueError):
            return number(text)
    if "+" in text:
        return [_value_of(one) for one in text.split("+")]
    return _WORDS.get(text.lower(), text)


def _require_like_default(option: str, value: object, default: object) -> None:
    """Refuse a word for a switch, or a switch for a number, which Python would let pass."""
    if isinstance(default, bool):
        if value not in (True, False):
            raise OptionError(f"{option} is true or false, not {value!r}.")
    elif isinstance(value, bool) and option != "convert2lab":  # a switch whose default is None
        raise OptionError(f"{option} lacks a value.")


@contextmanager
def blaming(spec: str) -> Iterator[None]:
    """Name the SPEC in an error. Its options are no flags, so they lose their backticks."""
    try:
        yield
    except (OptionError, InputError, OSError) as error:  # the last two are a model's
        raise OptionError(f"{spec}: {str(error).replace('`', '')}") from None
