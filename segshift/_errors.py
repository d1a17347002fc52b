"""Define the errors that users can cause, and word the counts, lists and times in messages."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """An image, video, table or array cannot be used. The message says why.

    Examples:
        >>> import segshift
        >>> segshift.cluster([1, float("nan")], bandwidth=1)  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        segshift._errors.InputError: Point 1 has a missing or infinite value...
    """


class OptionError(ValueError):
    """An option is invalid, or does not apply to the chosen algorithm.

    Messages, like InputError's, put option names in backticks. The command line writes flags.

    Examples:
        >>> import segshift
        >>> segshift.cluster([1, 2], bandwidth=-1)
        Traceback (most recent call last):
        segshift._errors.OptionError: `bandwidth` must be a finite number above 0, not -1.
    """


class UsageError(Exception):
    """The command line asks for something that cannot be done. The exit status is 2."""


# What can go wrong with one input, and need not stop the others.
FAILURES = (InputError, OSError, MemoryError)


def too_small_bandwidth() -> OptionError:
    return OptionError("`bandwidth` is too small to divide these values by. Use a larger one.")


def naming_extra(name: str) -> str:
    """Return the words that end a sentence on a missing extra, with the command to install it."""
    return f'the extra {name}: pip install "segshift[{name}]", or in a clone ".[{name}]".'


@contextmanager
def blaming_truth(path: object, noun: str = "ground truth") -> Iterator[None]:
    """Reword an error in a file of ground truth as one of the input that it belongs to."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Its {noun} {path} cannot be read. {error}") from error


def on_one_line(text: str) -> str:
    """Return a user's text with a space for each line break or other unprintable character."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" + "s" * (number != 1)


def abridged(names: Sequence[str]) -> str:
    """Join names with commas. Of more than 12, give the first 10 and count the rest."""
    return ", ".join(names if len(names) <= 12 else [*names[:10], f"and {len(names) - 10} more"])


def clock(seconds: float) -> str:
    """Return a time as "m:ss.cc", or as "h:mm:ss.cc" from an hour on."""
    minutes, hundredths = divmod(round(max(seconds, 0) * 100), 6000)
    lead = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else minutes
    return f"{lead}:{hundredths / 100:05.2f}"
