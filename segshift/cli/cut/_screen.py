"""`segshift cut`: choosing the object in a window."""

from collections.abc import Sequence
from pathlib import Path

import cv2

from segshift._errors import OptionError, UsageError
from segshift._types import Array
from segshift.cli._console import as_flags, command_line, say
from segshift.cli.windows._grid import with_grid_instead
from segshift.cli.windows._picker import Mark, pick
from segshift.cli.windows._window import NoDisplayError
from segshift.jobs._cut import Choice
from segshift.jobs._files import stem_of
from segshift.pictures._targets import tinted
from segshift.pixels._colour_spaces import to_srgb
from segshift.pixels._image import ImageData, sampled
from segshift.pixels._ranges import Stretch

_OPTIONS = "bbox", "keep", "drop"  # in the order of a `Choice`
_HINT = (
    "Drag a box. Left click: keep, right click: drop.\nEnter: save, Backspace: undo, Esc: cancel"
)


def chosen_on_screen(
    source: Path, image: ImageData, given: Choice, options: Sequence[str]
) -> Choice:
    """Starts from the `given` choice. `options` are the other words of the command."""
    stretch = Stretch.of(image.pixels, image.mask).inverted(image.inverted)
    shown = to_srgb(stretch.to_rgb8(image.pixels), image.profile)
    if image.mask is not None:
        shown = shown * image.mask[..., None]

    def preview(marks: Sequence[Mark], size: tuple[int, int]) -> Array:
        fitted = cv2.resize(shown, size, interpolation=cv2.INTER_AREA)
        try:
            return tinted(fitted, sampled(_choice_of(marks).cut_from(image).labels, size))
        except OptionError as error:
            if marks:
                say(f"Warning: {as_flags(str(error))}")
            return fitted

    command = ["segshift", "cut", str(source), *options]
    marks = [Mark(name, one) for name, rows in zip(_OPTIONS, given, strict=True) for one in rows]
    try:
        marks = pick(shown, "segshift: cut", _HINT, preview, marks)
    except NoDisplayError as error:
        grid = Path(f"{stem_of(source)}_grid.png")
        raise with_grid_instead(error, shown, grid, [source], command) from None
    if not marks:
        raise UsageError("Nothing was chosen. Drag a box and press Enter, or give --bbox X,Y,W,H.")
    command += [word for mark in marks for word in mark.as_words()]
    say(f"To repeat it: {command_line(command)}")
    return _choice_of(marks)


def _choice_of(marks: Sequence[Mark]) -> Choice:
    return Choice(*([one.numbers for one in marks if one.option == name] for name in _OPTIONS))
