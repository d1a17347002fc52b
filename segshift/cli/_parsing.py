"""Make Click's commands from annotated functions, so that an option is declared in one place.

Typer does the same, but its imports would be a third of a quick command's time.
"""

import inspect
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin

import click

_INTERRUPTED_STATUS = 130
_EXAMPLES = "\b\nExamples:"  # Click keeps the lines of a paragraph that begins with \b
_FLAG_WIDTH = 24
_FEW = 9  # options, which need no sections
# The help lists these last, unless a command puts one into a section of its own.
_SHARED_SECTIONS = {
    "Shapes": "--shapes --shape-format --polygons --simplify",
    "Reading images": "--bands --page --scene --volume --spacing --pixel-size --mask --nodata "
    "--standardize --max-pixels",
    "Reading tables": "--columns --weights --header --decimal --max-points --max-dimensions",
    "Running": "--skip-existing --tile --jobs --scheduler --threads --json --help",
}

_Function = TypeVar("_Function", bound=Callable[..., None])
_sections: dict[Callable[..., None], Mapping[str, str]] = {}


class Option:
    """An option annotates a parameter, and is named after it unless it has `flags`.

    `callback` gets the parameter's name and its value, if that is not None, while they are parsed.
    A shell completes its value from the `choices`.
    """

    def __init__(
        self,
        *flags: str,
        help: str,
        metavar: str | None = None,
        callback: Callable[[str, Any], object] | None = None,
        choices: Collection[str] = (),
    ) -> None:
        self.flags, self.help, self.metavar, self.callback = flags, help, metavar, callback
        self.choices = choices


class Argument(Option):
    """An argument annotates a parameter that is given by its position."""


def sections(flags: Mapping[str, str]) -> Callable[[_Function], _Function]:
    """Group a command's options in its help. Each title has its flags, with spaces between."""

    def register(function: _Function) -> _Function:
        _sections[function] = flags
        return function

    return register


class _WithExamples(click.Command):
    """Its help ends with the examples that its description ends with."""

    def __init__(self, name: str | None, description: str, **settings: Any) -> None:
        text, _, examples = description.partition(_EXAMPLES)
        super().__init__(name, help=text.strip(), epilog=examples, **settings)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        formatter.write(f"\nExamples:{(self.epilog or '').rstrip()}\n")


class Group(_WithExamples, click.Group):
    """A group lists its commands in the order in which they were given, under their `titles`."""

    titles: Mapping[str, Iterable[str]] | None = None

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, names in (self.titles or {"Commands": self.commands}).items():
            helps = [(one, self.commands[one].help or "") for one in names if one in self.commands]
            with formatter.section(title):
                formatter.write_dl([(name, text.partition("\n\n")[0]) for name, text in helps])


def group_of(description: str, commands: Mapping[str, Callable[..., None] | Group]) -> Group:
    """Return the group of these commands, by their names. A function's docstring is its help."""
    made: dict[str, click.Command] = {
        name: one if isinstance(one, Group) else _Command(name, one)
        for name, one in commands.items()
    }
    return Group(None, description, commands=made)


class _Command(_WithExamples):
    def __init__(self, name: str, function: Callable[..., None]) -> None:
        parameters = inspect.signature(function).parameters.values()
        self._declared = {one.name: get_args(one.annotation)[1] for one in parameters}
        self._sections = _sections.get(function, {})
        params = [_parameter(one, self._declared[one.name]) for one in parameters]
        description = inspect.cleandoc(function.__doc__ or "")
        super().__init__(name, description, callback=function, params=params)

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
        options = [one for one in self.get_params(ctx) if isinstance(one, click.Option)]
        waiting = {max(one.opts, key=len): one.get_help_record(ctx) for one in options}
        titles = {**self._sections, **_SHARED_SECTIONS} if len(options) > _FEW else {}
        grouped = {
            title: [waiting.pop(one, None) for one in flags.split()]
            for title, flags in titles.items()
        }
        for title, rows in ({"Options": list(waiting.values())} | grouped).items():
            if any(rows):
                with formatter.section(title):
                    formatter.write_dl([one for one in rows if one], col_max=_FLAG_WIDTH)


def _parameter(parameter: inspect.Parameter, declared: Option) -> click.Parameter:
    name, default, kind = parameter.name, parameter.default, get_args(parameter.annotation)[0]
    kind = get_args(kind)[0] if isinstance(kind, UnionType) else kind  # without its None
    is_list = get_origin(kind) is list
    kind = get_args(kind)[0] if is_list else kind

    def finish(context: click.Context, _: click.Parameter, value: Any) -> Any:
        if declared.callback and value is not None and not context.resilient_parsing:
            declared.callback(name, value)
        return (list(value) or None) if is_list else value

    def complete(context: click.Context, own: click.Parameter, typed: str) -> list[Any]:
        # Some paths are kept as text, for the sake of a last slash or an address.
        if kind is Path or re.match("PATH|FILE|FOLDER|INPUT", declared.metavar or ""):
            return click.Path().shell_complete(context, own, typed)
        return [one for one in declared.choices if one.startswith(typed)]

    settings: dict[str, Any] = {"callback": finish, "metavar": declared.metavar}
    settings["shell_complete"] = complete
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
