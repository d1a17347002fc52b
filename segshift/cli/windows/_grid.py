"""Finding a box where no window can be opened."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from segshift._errors import UsageError
from segshift._types import Array
from segshift.cli._console import command_line
from segshift.cli.windows._window import NoDisplayError
from segshift.io._image_writer import write_picture
from segshift.jobs._files import check_outputs
from segshift.pictures._targets import draw_grid


def with_grid_instead(
    error: NoDisplayError, frame: Array, path: Path, inputs: Iterable[Path], command: Sequence[str]
) -> UsageError:
    """Write the frame with a grid over it, and give the error that says how to go on."""
    check_outputs([path], inputs)
    write_picture(path, draw_grid(frame))
    return UsageError(
        f"A box cannot be drawn, because {error}. Read its corner and size off the grid in "
        f"{path}, then run: {command_line([*command, '--bbox', 'X,Y,W,H'])}"
    )
