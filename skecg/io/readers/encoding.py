"""Tell a text's encoding from its first bytes."""

import codecs
import re

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def find_encoding(start: bytes) -> str:
    """Return the encoding that a file's start shows.

    A legacy code page is taken as Windows-1252. Numbers are the same in all of them.
    """
    for bom, name in _BOMS:
        if start.startswith(bom):
            return name
    if start.count(0) > len(start) / 4:
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    if start.isascii():
        return "utf-8"
    text = start.decode("utf-8", errors="replace")
    n_invalid, n_special = text.count("\ufffd"), len(re.findall(r"[^\0-\x7f]", text))
    return "utf-8" if 2 * n_invalid <= n_special else "cp1252"


def decode(data: bytes) -> str:
    """Return a whole file's text."""
    return data.decode(find_encoding(data[: 2**16]), errors="replace")
