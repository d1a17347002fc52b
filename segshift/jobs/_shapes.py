"""Writing --shapes, as every command does."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from segshift.io._decoding import Picture
from segshift.io._georeference import HOW_TO_INSTALL, is_installed, keys_in, placement_of
from segshift.io.results._shape_files import document_writer
from segshift.shapes._collections import Sheet, collection_for
from segshift.shapes._options import Form


@contextmanager
def shape_writer(path: Path, form: Form, category: str) -> Iterator[Callable[[Sheet, str], None]]:
    """A function that adds an image's shapes. COCO needs its name; GeoJSON can do without."""
    collection = collection_for(form, category)
    with document_writer(path, collection.lists, collection.head) as append:
        yield lambda sheet, name: append(collection.add(sheet, name))


def write_shapes(path: Path, form: Form, category: str, sheets: Iterable[Sheet], name: str) -> None:
    """Those of one file."""
    with shape_writer(path, form, category) as add:
        for sheet in sheets:
            add(sheet, name if form.is_coco else "")


def notes_on_place(picture: Picture, form: Form | None) -> list[str]:
    if form is None or form.is_coco or not picture.georeferencing:
        return []
    if (placement := placement_of(picture.georeferencing)) is None:
        return ["does not lie on a regular grid of its map, so its shapes are in pixels."]
    if placement.system is None:
        note = "has no coordinate system that can be named. Set that of its shapes by hand."
        may_help = keys_in(picture.georeferencing) and not is_installed()
        return [f"{note} {HOW_TO_INSTALL}" if may_help else note]
    return []
