"""A mark in the pictures that we write into folders, by which a later run knows them for ours.

It holds the file's own name, so a copy that a user has kept under another is not taken for one.
"""

import os
import struct
import zlib
from pathlib import Path

_PNG_HEADER = 33  # bytes, up to the end of its first chunk
_HEAD = 256


def signed(path: Path, encoded: bytes) -> bytes:
    """Return a PNG or a JFIF file with the mark as a comment, right after its header."""
    if encoded.startswith(b"\x89PNG"):
        chunk, place = b"tEXtComment\0" + _mark(path), _PNG_HEADER
        comment = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    else:
        place = 4 + int.from_bytes(encoded[4:6])
        comment = b"\xff\xfe" + struct.pack(">H", len(_mark(path)) + 2) + _mark(path)
    return encoded[:place] + comment + encoded[place:]


def is_signed(path: Path) -> bool:
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return _mark(path) in file.read(_HEAD)


def _mark(path: Path) -> bytes:
    return b"Written by segshift (%08x)" % zlib.crc32(os.fsencode(path.name))
