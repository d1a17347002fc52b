"""Options that several commands declare alike."""

from collections.abc import Collection
from typing import Annotated, Any

import typer

from segshift.modes._options import DEFAULT_ALPHA, DEFAULT_MAX_MEMORY, KERNELS

JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print one JSON object a line, and no other.")
]
ExactFlag = Annotated[
    bool, typer.Option("--exact", help="Never approximate, however long the seeker then takes.")
]
Alpha = Annotated[
    float | None,
    typer.Option(
        metavar="A",
        help=f"alpha-meanshift++: the factor that lengthens a step. [default: {DEFAULT_ALPHA}]",
    ),
]
MergeDistance = Annotated[
    float | None,
    typer.Option(
        metavar="D",
        help="meanshift, modified: merge modes within D bandwidths. "
        "[default: 1; 0.1 for Gaussian meanshift]",
    ),
]
MaxDistance = Annotated[
    float | None,
    typer.Option(
        metavar="D",
        help="quickshift: the longest link, in bandwidths. [default: 2 with the Gaussian, else 1]",
    ),
]
MaxMemory = Annotated[
    float | None,
    typer.Option(
        metavar="GB",
        help=f"A seeker with a kernel refuses a larger job. [default: {DEFAULT_MAX_MEMORY:g}]",
    ),
]


def choice(choices: Collection[str], description: str) -> Any:
    return typer.Option(metavar="|".join(choices), help=description)


def listed(choices: Collection[str], metavar: str, description: str) -> Any:
    """A choice among more names than fit beside the flag."""
    return typer.Option(metavar=metavar, help=f"One of {', '.join(choices)}. {description}")


def kernel_option(default: str) -> Any:
    return listed(KERNELS, "K", f"For the seekers from meanshift on. [default: {default}]")


def bandwidth_option(description: str, default: float | str) -> Any:
    return typer.Option(
        "-h", "--bandwidth", metavar="H", help=f"{description} [default: {default}]"
    )
