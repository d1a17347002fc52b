"""A mark in the pictures that we write into folders, by which a later run knows them for ours.

It is a checksum of the name and the content, so neither a user's copy nor a correction passes.
"""

import os
import struct
import zlib
from pathlib import Path

_WORDS = b"Written by segshift "
_PNG_HEADER = 33  # bytes, up to the end of its first chunk
_HEAD = 256


def signed(path: Path, encoded: bytes) -> bytes:
    """Return a PNG or a JFIF file with the mark as a comment, right after its header."""
    place, comment = _comment(path, encoded)
    return encoded[:place] + comment + encoded[place:]


def is_signed(path: Path) -> bool:
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        if _WORDS not in (head := file.read(_HEAD)):
            return False
        data = head + file.read()
    place, comment = _comment(path, head)  # for its place and length alone
    return signed(path, data[:place] + data[place + len(comment) :]) == data


def _comment(path: Path, encoded: bytes) -> tuple[int, bytes]:
    mark = _WORDS + b"%08x" % zlib.crc32(encoded, zlib.crc32(os.fsencode(path.name)))
    if not encoded.startswith(b"\x89PNG"):
        segment = b"\xff\xfe" + struct.pack(">H", len(mark) + 2) + mark
        return 4 + int.from_bytes(encoded[4:6]), segment
    chunk = b"tEXtComment\0" + mark
    return _PNG_HEADER, struct.pack(f">I{len(chunk)}sI", len(chunk) - 4, chunk, zlib.crc32(chunk))
