"""Writing the contact sheets of `keyframes` and `group`."""

from collections.abc import Collection, Iterable
from pathlib import Path

from segshift.io._image_writer import write_signed
from segshift.jobs._earlier import clear_pictures
from segshift.jobs._listener import Listener
from segshift.jobs._outputs import check_outputs
from segshift.pictures._contact_sheets import Row, draw_sheet, paginate

_SHEETS = r"contact_sheet_\d+\.jpg"


def sheet_path(folder: Path, page: int = 1) -> Path:
    return folder / ("contact_sheet.jpg" if page == 1 else f"contact_sheet_{page}.jpg")


def write_sheets(
    folder: Path,
    sections: Iterable[Row],
    listener: Listener,
    inputs: Collection[Path],
) -> list[Path]:
    """Return their files."""
    sheets = {sheet_path(folder, n): rows for n, rows in enumerate(paginate(sections), 1)}
    check_outputs(sheets, inputs)
    for path, rows in sheets.items():
        # Small letters need every colour sample.
        write_signed(path, draw_sheet(rows), quality=90, subsampling=0)
    clear_pictures(folder, _SHEETS, [*sheets, *inputs], listener, ())
    return list(sheets)
