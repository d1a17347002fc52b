"""Telling whether a file that is about to be replaced can be a result of ours."""

import re
from pathlib import Path

from segshift.io._boxes import TRUTH_STEM
from segshift.io._files import decode
from segshift.io._image_writer import is_signed
from segshift.io._labels import VOC_PALETTE

_HEAD = 1 << 14  # bytes
_STUB = re.compile(r"[^\d\n]{0,40}\s*")  # nothing is lost with it
_NUMBER = r"-?\d+(\.\d?[1-9])?"  # as we spell them
_BOX = ",".join([_NUMBER] * 4)
_BOX_ROWS = re.compile(rf"({_BOX}\n)+|([1-9]\d*,[1-9]\d*,{_BOX},{_NUMBER},-1,-1,-1\n)+")
# Each table's own columns. A spreadsheet may have added others, or changed the separator.
_COLUMNS = {"frame", "confidence", "state"}, {"label", "area", "centroid_x"}, {"cluster"}
_OUR_SHAPES = re.compile(
    r'"centroid_x"|"features":\[\n]|"info":\s*{},\s*"licenses":\s*\[],\s*"categories"'
)
_OUR_MASK = b"PLTE" + VOC_PALETTE.tobytes()
_QUICK_DEFLATE = re.compile(rb"IDAT.[\x40-\x5f]", re.DOTALL)  # Pillow's default is another level


def may_be_our_text(path: Path) -> bool:
    """Judge a table, a box file or shapes by its first lines."""
    with path.open("rb") as file:
        text = decode(file.read(_HEAD))[0].replace("\r\n", "\n")
    if _STUB.fullmatch(text):
        return True
    if text.lstrip().startswith("{"):
        return bool(_OUR_SHAPES.search(text)) or _is_our_data_set(path, text)
    names = set(re.findall(r"\w+", text.partition("\n")[0]))
    if any(names >= columns for columns in _COLUMNS):
        return True
    whole_rows = text[: text.rfind("\n") + 1]
    is_truth = path.stem.lower() == "gt" or TRUTH_STEM.fullmatch(path.stem)
    return bool(_BOX_ROWS.fullmatch(whole_rows)) and not is_truth


def _is_our_data_set(path: Path, head: str) -> bool:
    """That of `cut` has its source's entries, so only its spelling tells: one tight line."""
    with path.open("rb") as file:
        file.seek(-2, 2)
        return file.read() == b"}\n" and bool(re.match(r'{"[^"]*":\S[^\n]*$', head))


def may_be_our_frame(path: Path) -> bool:
    """Judge a PNG in a folder of masks or cut-outs. Earlier releases did not sign theirs."""
    with path.open("rb") as file:
        head = file.read(_HEAD)
    if not head.startswith(b"\x89PNG"):
        return bool(_STUB.fullmatch(decode(head)[0]))
    is_mask = _OUR_MASK in head and _QUICK_DEFLATE.search(head)
    is_cutout = head[24:26] == b"\x08\x06"  # 8-bit RGBA
    return bool(is_mask or is_cutout or is_signed(path))
