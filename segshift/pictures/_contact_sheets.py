"""Draw contact sheets, which are pages of thumbnails with captions."""

import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from segshift._types import Array
from segshift.pixels._image import sampled

_COLUMNS, _ROWS_ON_A_PAGE = 6, 40
_WIDTH, _HEIGHT = 240, 180  # of a thumbnail, at most
_GAP, _LINE_HEIGHT = 12, 20
_PAPER, _INK, _HIGHLIGHT = (32, 32, 32), (230, 230, 230), (255, 200, 40)


class Tile(NamedTuple):
    thumbnail: bytes
    caption: str
    is_highlighted: bool = False


class Row(NamedTuple):
    heading: str
    tiles: Sequence[Tile]


def thumbnail(rgb: Array) -> bytes:
    """Return a thumbnail of 8-bit RGB as JPEG, so that thousands fit in memory."""
    height, width = rgb.shape[:2]
    zoom = min(_WIDTH / width, _HEIGHT / height)
    size = max(round(width * zoom), 1), max(round(height * zoom), 1)
    rgb = sampled(rgb, (3 * size[0], 3 * size[1])) if zoom < 1 / 3 else rgb
    small = Image.fromarray(np.ascontiguousarray(rgb)).resize(size, Image.Resampling.BOX)
    small.save(encoded := io.BytesIO(), "JPEG", quality=90)
    return encoded.getvalue()


def paginate(sections: Iterable[Row]) -> list[list[Row]]:
    """Return each page's rows. A section wraps onto as many rows as it needs."""
    rows = [
        Row("" if start else heading, tiles[start : start + _COLUMNS])
        for heading, tiles in sections
        for start in range(0, len(tiles), _COLUMNS)
    ]
    return [rows[start : start + _ROWS_ON_A_PAGE] for start in range(0, len(rows), _ROWS_ON_A_PAGE)]


def draw_sheet(rows: Sequence[Row]) -> Image.Image:
    # Pillow's own font lacks accented, Greek and Cyrillic letters.
    font = ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"), 13)
    width = _GAP + max(len(row.tiles) for row in rows) * (_WIDTH + _GAP)
    height = _GAP + sum(
        _HEIGHT + _GAP + _LINE_HEIGHT + _LINE_HEIGHT * bool(row.heading) for row in rows
    )
    sheet = Image.new("RGB", (width, height), _PAPER)
    pen, top = ImageDraw.Draw(sheet), _GAP
    for heading, tiles in rows:
        if heading:
            pen.text((_GAP, top), heading, _HIGHLIGHT, font)
            top += _LINE_HEIGHT
        for column, tile in enumerate(tiles):
            left, bottom = _GAP + column * (_WIDTH + _GAP), top + _HEIGHT
            picture = Image.open(io.BytesIO(tile.thumbnail))
            corner = left, bottom - picture.height
            sheet.paste(picture, corner)
            if tile.is_highlighted:
                pen.rectangle([corner, (left + picture.width - 1, bottom - 1)], None, _HIGHLIGHT, 3)
            pen.text((left, bottom + 3), _fitted(tile.caption, font), _INK, font)
        top += _HEIGHT + _LINE_HEIGHT + _GAP
    return sheet


def _fitted(caption: str, font: ImageFont.FreeTypeFont) -> str:
    """Return the caption cut to one line. It loses its start, as file names differ at the end."""
    text = "".join(letter if letter.isprintable() else "?" for letter in caption[-100:])
    while font.getlength(text) > _WIDTH:
        text = "…" + text[2:]
    return text
