"""The errors that users can cause, the option checks that recur, and the wording of messages."""

import math
from collections.abc import Collection, Sequence
from numbers import Integral, Real


class InputError(ValueError):
    """An image, video, table or array cannot be used. The message says why."""


class OptionError(ValueError):
    """An option is invalid, or does not apply to the chosen algorithm.

    Messages, like InputError's, put option names in backticks. The command line writes flags.
    """


class UsageError(Exception):
    """The command line asks for something that cannot be done. The exit status is 2."""


# What can go wrong with one input, and need not stop the others.
FAILURES = (InputError, OSError, MemoryError)


def bare(error: Exception) -> Exception:
    """Without its frames, which would keep an image in memory until the error is reported."""
    error.__cause__ = error.__context__ = None
    return error.with_traceback(None)


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise OptionError(f"`{name}` must be one of {', '.join(choices)}, not {value!r}.")


def require_positive(name: str, value: object) -> None:
    if not isinstance(value, (float, Real)) or not 0 < float(value) < math.inf:
        raise OptionError(f"`{name}` must be a finite number above 0, not {value!r}.")


def require_whole(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")


def require_unset(algo: str, **options: object) -> None:
    """Refuse options that `algo` would otherwise ignore."""
    for name, value in options.items():
        if value is not None:
            raise OptionError(
                f"`{name}` does not apply to {algo}. Leave it out, or choose another `algo`."
            )


def too_small_bandwidth() -> OptionError:
    return OptionError("`bandwidth` is too small to divide these values by. Use a larger one.")


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" + "s" * (number != 1)


def abridged(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 12 else [*names[:10], f"and {len(names) - 10} more"])


def clock(seconds: float) -> str:
    minutes, hundredths = divmod(round(max(seconds, 0) * 100), 6000)
    lead = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else minutes
    return f"{lead}:{hundredths / 100:05.2f}"
