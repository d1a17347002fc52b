"""`segshift cut`: its options."""

from pathlib import Path
from typing import Annotated

import typer

from segshift._errors import UsageError
from segshift.cli._console import running
from segshift.cli._options import (
    DRAW_BOX,
    Bands,
    JsonFlag,
    MaxPixels,
    NoData,
    Page,
    Threads,
    numbers_of,
    reading_of,
)
from segshift.jobs._inputs import stem_of


def cut(
    source: Annotated[Path, typer.Argument(metavar="IMAGE", help="The image.")],
    bbox: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[X,Y,W,H]",
            help="A box around the object, in pixels from 0; repeat it for more objects. With no "
            "value, open the window.",
        ),
    ] = None,
    keep: Annotated[
        list[str] | None, typer.Option(metavar="X,Y", help="A point on the object; repeatable.")
    ] = None,
    drop: Annotated[
        list[str] | None, typer.Option(metavar="X,Y", help="A point off it; repeatable.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="FILE",
            help="The cut-out: .png, .webp or .tif. [default: NAME_cut.png, if no output is named]",
        ),
    ] = None,
    crop: Annotated[bool, typer.Option("--crop", help="Crop the cut-out to the object.")] = False,
    labels: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The mask, with a label for each box: .png, .tif, .npy or .mat."
        ),
    ] = None,
    table: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .csv of each object's colour, place and shape."),
    ] = None,
    page: Page = None,
    bands: Bands = None,
    nodata: NoData = None,
    max_pixels: MaxPixels = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Cut an object out of an image.

    With no box or point, a window opens: drag a box, left click to keep, right click to drop.

    \b
    Examples:
      segshift cut photo.jpg --bbox 170,15,245,290
      segshift cut photo.jpg --keep 290,150 --drop 400,300 --crop -o cup.webp
      segshift cut photo.jpg
    """
    boxes = [numbers_of("--bbox", text) for text in bbox or [] if text != DRAW_BOX]
    kept = [numbers_of("--keep", text) for text in keep or []]
    dropped = [numbers_of("--drop", text) for text in drop or []]
    if crop and not output and (labels or table):
        raise UsageError("--crop is for the cut-out. Name one with -o.")
    reading = reading_of(page, max_pixels, bands, nodata)

    from segshift.cli.cut._screen import chosen_on_screen
    from segshift.cli.cut._summary import summarise
    from segshift.jobs._cut import Choice, Request, cut_file
    from segshift.pixels._image import ImageData

    def choose(image: ImageData) -> Choice:
        given = Choice(boxes, kept, dropped)
        if any(given) and DRAW_BOX not in (bbox or []):
            return given
        options = {"-o": output, "--labels": labels, "--table": table, "--page": page}
        others = {"--bands": bands, "--nodata": nodata, "--max-pixels": max_pixels}
        named = [one for one in {**options, **others}.items() if one[1] is not None]
        words = [str(word) for pair in named for word in pair] + ["--crop"] * crop
        return chosen_on_screen(source, image, given, words)

    picture = output if output or labels or table else Path(f"{stem_of(source)}_cut.png")
    request = Request(source, reading, picture, crop, labels, table)
    with running(source, as_json) as console:
        summarise(console, request, cut_file(request, choose, console))
