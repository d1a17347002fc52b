"""Make Click's commands from annotated functions, so that an option is declared in one place.

Typer does the same, but its imports would be a third of a quick command's time.
"""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin

import click

_INTERRUPTED_STATUS = 130


class Option:
    """An option annotates a parameter, and is named after it unless it has `flags`.

    `callback` gets the parameter's name and its value, if that is not None, while they are parsed.
    """

    def __init__(
        self,
        *flags: str,
        help: str,
        metavar: str | None = None,
        callback: Callable[[str, Any], object] | None = None,
    ) -> None:
        self.flags, self.help, self.metavar, self.callback = flags, help, metavar, callback


class Argument(Option):
    """An argument annotates a parameter that is given by its position."""


class Group(click.Group):
    """A group lists its commands in the order in which they were given."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


def group_of(description: str, commands: Mapping[str, Callable[..., None] | Group]) -> Group:
    """Return the group of these commands, by their names. A function's docstring is its help."""
    made: dict[str, click.Command] = {
        name: one if isinstance(one, Group) else _Command(name, one)
        for name, one in commands.items()
    }
    return Group(commands=made, help=description)


class _Command(click.Command):
    def __init__(self, name: str, function: Callable[..., None]) -> None:
        parameters = inspect.signature(function).parameters.values()
        self._declared = {one.name: get_args(one.annotation)[1] for one in parameters}
        params = [_parameter(one, self._declared[one.name]) for one in parameters]
        super().__init__(name, callback=function, params=params, help=function.__doc__)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:  # Click's own status would be that of a failure
            ctx.exit(_INTERRUPTED_STATUS)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        arguments = [one for one in self._declared.values() if isinstance(one, Argument)]
        if arguments:
            with formatter.section("Arguments"):
                formatter.write_dl([(str(one.metavar), one.help) for one in arguments])
        super().format_options(ctx, formatter)


def _parameter(parameter: inspect.Parameter, declared: Option) -> click.Parameter:
    name, default, kind = parameter.name, parameter.default, get_args(parameter.annotation)[0]
    kind = get_args(kind)[0] if isinstance(kind, UnionType) else kind  # without its None
    is_list = get_origin(kind) is list
    kind = get_args(kind)[0] if is_list else kind

    def finish(context: click.Context, _: click.Parameter, value: Any) -> Any:
        if declared.callback and value is not None:
            declared.callback(name, value)
        return (list(value) or None) if is_list else value

    settings: dict[str, Any] = {"callback": finish, "metavar": declared.metavar}
    if isinstance(declared, Argument):
        is_required = default is parameter.empty
        settings["metavar"] = declared.metavar if is_required else f"[{declared.metavar}]"
        count = -1 if is_list else 1
        return click.Argument([name], is_required, type=_TYPES[kind], nargs=count, **settings)
    flags = declared.flags or ["--" + name.replace("_", "-")]
    if kind is bool:
        settings |= {"is_flag": True, "default": default}
    else:
        settings |= {"type": _TYPES[kind], "multiple": is_list}
        settings |= {} if default is None else {"default": default, "show_default": True}
    return click.Option([*flags, name], help=declared.help, **settings)


def _whole_number(text: str) -> int:
    with suppress(ValueError):
        return int(str(text).strip().removesuffix(".0"))  # as a script may print it
    raise ValueError(f"{text!r} is not a whole number.")


_TYPES: dict[type, Any] = {
    str: click.STRING,
    float: click.FLOAT,
    int: _whole_number,
    Path: click.Path(readable=False, path_type=Path),  # a job says what is wrong with a file
}
