"""Adapt the docstrings to the site's API reference. mkdocs.yml names this as Griffe's extension."""

import inspect
import re
from typing import Any

import griffe

import segshift

SEVERAL_NAMES = re.compile(r"^    \w+(, \w+)+:", re.MULTILINE)


def parameter_of(one: inspect.Parameter) -> griffe.Parameter:
    default = None if one.default is one.empty else repr(one.default)
    return griffe.Parameter(
        one.name, kind=griffe.ParameterKind[one.kind.name.lower()], default=default
    )


class Readable(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:  # Griffe would take all after the first space for a type
            obj.docstring.value = SEVERAL_NAMES.sub(
                lambda names: names[0].replace(", ", ",\N{NO-BREAK SPACE}"), obj.docstring.value
            )

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if "options" in func.parameters and func.name in segshift.__all__:
            # Griffe looks through the decorator that makes keywords of an options class.
            own = inspect.signature(getattr(segshift, func.name)).parameters.values()
            func.parameters = griffe.Parameters(*map(parameter_of, own))
        # Once imported, NumPy's aliases are spelt out over lines. The text gives the shapes.
        for one in func.parameters:
            one.annotation = None if "dtype[" in str(one.annotation) else one.annotation
        func.returns = None if "dtype[" in str(func.returns) else func.returns
