"""`segshift track`: drawing boxes and watching, and what to say where there is no display."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from segshift._errors import UsageError
from segshift._types import Array
from segshift.cli._console import say
from segshift.cli.windows._grid import with_grid_instead
from segshift.cli.windows._picker import pick
from segshift.cli.windows._window import NoDisplayError, Player
from segshift.io._frames import Frame, Video
from segshift.jobs._files import stem_of
from segshift.jobs._track import TrackOptions
from segshift.pixels._colour_spaces import to_srgb

_HINT = "Drag a box around each target.\nEnter: track, Backspace: undo, Esc: cancel"


def drawn_boxes(request: TrackOptions, video: Video, frame: Frame) -> list[Sequence[float]]:
    shown = to_srgb(frame.pixels, video.look.profile)
    try:
        marks = pick(shown, "segshift: draw boxes", _HINT)
    except NoDisplayError as error:
        grid = Path(f"{stem_of(request.source)}_first_frame.png")
        start = ["--start", str(request.start)] if request.start else []
        command = ["segshift", "track", str(request.source), *start]
        raise with_grid_instead(error, shown, grid, video.files, command) from None
    if not marks:
        raise UsageError("No box was drawn. Drag one and press Enter, or give --bbox X,Y,W,H.")
    say("Drawn: " + " ".join(word for mark in marks for word in mark.as_words()))
    return [mark.numbers for mark in marks]


@contextmanager
def playing(width: int, height: int) -> Iterator[Callable[[Array, float], bool]]:
    try:
        player = Player(width, height)
    except NoDisplayError as error:
        raise UsageError(f"--show cannot open a window, because {error}. Use -o.") from None
    with closing(player):
        yield player.show
