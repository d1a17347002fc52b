"""Writing what is drawn with Matplotlib."""

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from segshift.io._streams import write_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOT_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def write_plot(path: Path, figure: "Figure") -> None:
    # On a full disk, Matplotlib's writers lose the cause, or do not notice at all.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a box shows in the letter's place
        figure.savefig(encoded := io.BytesIO(), format=path.suffix[1:].lower())
    write_bytes(path, encoded.getvalue())
