"""Assemble the `segshift` command from its subcommands, and run it."""

import re
from importlib import import_module
from typing import Any

import click

import segshift
from segshift._errors import OptionError, UsageError
from segshift.cli._console import (
    as_flags,
    emit,
    escape_unprintable_names,
    handling_stdout_errors,
    quieten_decoders,
    say,
)
from segshift.cli._options import DRAW_BOX
from segshift.cli._parsing import Group, group_of
from segshift.io._files import Address, is_address
from segshift.segmentation._options import DEFAULT_TILE

# Numbers, or a mistyped box: commas, but no suffix as a file's name would have.
_BOX_LIKE = re.compile(r"[-+.,\d\s]*\d[-+.,\d\s]*|[^-].*,[^.]*")
_NUMBER_LIKE = re.compile(r"[-+]?\d[\d.,x]*")

_DESCRIPTION = """Segment images; count, cut out and track objects; and cluster points.

Each command has its own --help.

\b
Examples:
  segshift segment photo.jpg
  segshift track video.mp4 --bbox 120,80,40,60
"""

# Each command is defined under its name, in the module of that name.
_TASKS = {
    "Images": ["segment", "count", "cut", "measure", "train", "group"],
    "Videos": ["track", "keyframes"],
    "Tables of points": ["cluster"],
    "Tuning and scoring": ["select-bandwidth", "evaluate", "compare"],
    "Setting up": ["compile"],
}
COMMANDS = [name for names in _TASKS.values() for name in names]


def run(arguments: list[str]) -> None:
    """Run a command line, and exit with its status."""
    escape_unprintable_names()
    quieten_decoders()
    # No parser and no message sees a password. `track` asks the context for what was typed.
    shown = [str(Address(one)) if is_address(one) else one for one in arguments]
    # A run imports only its own command.
    group = _group_with([name for name in COMMANDS if [name] == arguments[:1]] or COMMANDS)
    try:
        group.main(
            _mark_bare_options(shown),
            prog_name="segshift",
            max_content_width=100,
            obj=dict(zip(shown, arguments, strict=True)),
        )
    except OptionError as error:
        say(f"Error: {as_flags(str(error))}")
        raise SystemExit(2) from None
    except UsageError as error:
        say(f"Error: {error}")
        raise SystemExit(2) from None


def _group_with(names: list[str]) -> Group:
    identifiers = {name: name.replace("-", "_") for name in names}
    commands = {
        name: getattr(import_module(f"segshift.cli._{one}"), one)
        for name, one in identifiers.items()
    }
    group = group_of(_DESCRIPTION, commands)
    group.titles = _TASKS
    flag: dict[str, Any] = {"is_flag": True, "is_eager": True, "expose_value": False}
    group.params.append(
        click.Option(["--version"], callback=_print_version, help="Show the version.", **flag)
    )
    return group


def _print_version(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        with handling_stdout_errors():
            emit(f"segshift {segshift.__version__}")
        context.exit()


def _mark_bare_options(arguments: list[str]) -> list[str]:
    """Deal with `--bbox`, `--tile` and `-h` given without a value, which Click cannot express."""
    marked = list(arguments)
    for index, argument in enumerate(arguments):
        following = arguments[index + 1] if index + 1 < len(arguments) else "--"
        if argument == "--":
            break
        if argument == "--bbox" and not _BOX_LIKE.fullmatch(following):
            marked[index] = f"--bbox={DRAW_BOX}"
        if argument == "--tile" and not _NUMBER_LIKE.fullmatch(following):
            marked[index] = f"--tile={DEFAULT_TILE}"
        if argument == "-h" and re.match(r"-(-|[a-z]$)", following):
            raise UsageError(
                "-h is the bandwidth and needs a value, as in -h 0.2. For help, use --help."
            )
    return marked
