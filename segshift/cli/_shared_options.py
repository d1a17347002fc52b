"""Options that several commands declare alike."""

from collections.abc import Collection
from typing import Annotated, Any

import typer

JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print one JSON object a line, and no other.")
]


def choice(choices: Collection[str], description: str) -> Any:
    return typer.Option(metavar="|".join(choices), help=description)


def bandwidth_option(description: str, default: float | str) -> Any:
    return typer.Option(
        "-h", "--bandwidth", metavar="H", help=f"{description} [default: {default}]"
    )
