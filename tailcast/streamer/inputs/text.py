"""Whole text files, in the encodings that mark themselves."""

import codecs
from pathlib import Path

from tailcast.streamer.errors import UsageError

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_as_utf8(path: Path) -> bytes:
    """The file without its byte-order mark. UTF-16 and UTF-32 are converted; other bytes stay as they are."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    for mark, encoding in WIDE_MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, "replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)
