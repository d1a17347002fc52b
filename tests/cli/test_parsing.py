"""The help's sections, and a shell's completion."""

import re
import shlex

import click
import pytest

from segshift.cli._app import COMMANDS, _group_with
from segshift.cli._parsing import _sections

GROUP = _group_with(COMMANDS)
LEAVES = {name: one for name, one in GROUP.commands.items() if name != "evaluate"}
LEAVES |= {f"evaluate {name}": one for name, one in GROUP.commands["evaluate"].commands.items()}


def test_every_command_is_listed_under_a_task(cli):
    shown = cli("--help").out
    assert re.findall(r"^  ([a-z-]+)  ", shown.partition("Images:")[2], re.M) == COMMANDS
    assert "..." not in shown.partition("Images:")[2]


@pytest.mark.parametrize("name", LEAVES)
def test_each_option_is_listed_once_and_no_section_is_long(cli, name):
    shown, command = cli(*name.split(), "--help").out, LEAVES[name]
    flags = [max(one.opts, key=len) for one in command.params if isinstance(one, click.Option)]
    listed = re.compile(r"^  (?:-\w, )?(--[\w-]+)", re.M)
    shown = shown[re.search(r"^(Common o|O)ptions:", shown, re.M).start() - 1 :]
    assert sorted(listed.findall(shown)) == sorted([*flags, "--help"])
    assert max(len(listed.findall(one)) for one in shown.split("\n\n")) <= 12
    if own := _sections.get(command.callback):
        assert {*" ".join(own.values()).split()} <= {*flags}
        assert "\nOptions:" not in shown


@pytest.mark.parametrize("name", LEAVES)
def test_the_examples_parse(name):
    for line in LEAVES[name].epilog.strip().splitlines():
        LEAVES[name].make_context(name, shlex.split(line.partition(f"segshift {name}")[2]))


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("se", ["plain,segment", "plain,select-bandwidth"]),
        ("evaluate tr", ["plain,tracking"]),
        ("cut a.png --cr", ["plain,--crop"]),
        ("segment a.png --algo gr", ["plain,gridshift"]),
        ("track --box-format v", ["plain,vot"]),
        ("count pla", ["file,pla"]),
        ("segment --jobs 0 --labels ou", ["file,ou"]),
        ("segment a.png -o ou", ["file,ou"]),
        ("track cl", ["file,cl"]),
    ],
)
def test_a_shell_completes(cli, monkeypatch, typed, offered):
    monkeypatch.setenv("_SEGSHIFT_COMPLETE", "bash_complete")
    monkeypatch.setenv("COMP_WORDS", f"segshift {typed}")
    monkeypatch.setenv("COMP_CWORD", str(len(typed.split())))
    assert cli().out.split() == offered
