"""Declare each option once, as a field of a dataclass, and check the options that recur."""

import inspect
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields
from functools import wraps
from numbers import Integral, Real
from typing import Any, Concatenate, ParamSpec, TypeVar

from segshift._errors import OptionError

_Keywords = ParamSpec("_Keywords")
_Data = TypeVar("_Data")
_Options = TypeVar("_Options")
_Result = TypeVar("_Result")


def keywords_from(
    options: Callable[_Keywords, _Options],
) -> Callable[
    [Callable[[_Data, _Options], _Result]], Callable[Concatenate[_Data, _Keywords], _Result]
]:
    """Turn `function(data, options)` into `function(data, **keywords)`.

    The keywords are the fields of the dataclass `options`. `help` and type checkers list them.
    """

    def decorate(function: Callable[[_Data, _Options], _Result]) -> Any:
        own, keywords = inspect.signature(function), inspect.signature(options).parameters
        first = next(iter(own.parameters.values()))
        signature = own.replace(parameters=[first, *keywords.values()])

        @wraps(function)
        def call(*arguments: Any, **named: Any) -> _Result:
            if len(arguments) == 1 and named.keys() <= keywords.keys():  # quicker than binding
                return function(arguments[0], options(**named))  # type: ignore[call-arg]
            try:
                named = signature.bind(*arguments, **named).arguments
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            return function(named.pop(first.name), options(**named))  # type: ignore[call-arg]

        call.__annotations__ = {name: one.annotation for name, one in signature.parameters.items()}
        call.__annotations__["return"] = own.return_annotation
        vars(call)["__signature__"] = signature
        return call

    return decorate


def fields_in(options: type[Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a function's `arguments` that are named like a field of the dataclass."""
    return {one.name: arguments[one.name] for one in fields(options) if one.name in arguments}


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
    """Refuse options that `algo` would otherwise ignore. None and False mean not given."""
    for name, value in options.items():
        if value is not None and value is not False:
            raise OptionError(
                f"`{name}` does not apply to {algo}. Leave it out, or choose another `algo`."
            )
