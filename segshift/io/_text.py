"""Decoding the text files that users save."""

import codecs


def decode(data: bytes) -> tuple[str, str]:
    """The text, and the encoding that gives these bytes back with errors="surrogateescape"."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace"), "utf-16"
    if data.startswith(codecs.BOM_UTF8):
        return data.decode("utf-8-sig", errors="surrogateescape"), "utf-8-sig"
    try:
        return data.decode("utf-8"), "utf-8"
    except UnicodeDecodeError:  # numbers read alike in every code page
        return data.decode("cp1252", errors="surrogateescape"), "cp1252"
