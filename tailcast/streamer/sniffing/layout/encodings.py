"""Which encoding a text file has."""

import codecs
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcast.streamer.decoding.parsing.vocabulary import is_known

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "cp1253", "cp850", "mac-roman", "iso8859-2", "koi8-r")
_WIDE_CODE_PAGES = ("gbk", "cp932", "cp949", "cp950")
_SAMPLE_BYTES = 2**18


class Encoding(NamedTuple):
    """A text file's encoding, and whether it had to be guessed."""

    name: str
    mark: int = 0  # the size of the byte-order mark
    guessed: bool = False

    @property
    def unit(self) -> int:
        """Bytes in a line end."""
        return 2 if self.name.startswith("utf-16") else 4 if self.name.startswith("utf-32") else 1

    @property
    def of_cells(self) -> str:
        return self.name if self.unit == 1 else "utf-8"

    def units(self, data: bytes) -> NDArray[np.unsignedinteger]:
        kind = f"{'>' if self.name.endswith('-be') else '<'}u{self.unit}"
        return np.frombuffer(data, kind, len(data) // self.unit)

    def narrowed(self, data: bytes) -> bytes:
        """UTF-16 and UTF-32 become UTF-8. Other bytes stay as they are, so that a dead letter holds the original."""
        return data if self.unit == 1 else data.decode(self.name, "replace").encode()


def detect_encoding(data: bytes, named: str | None = None) -> Encoding:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return Encoding(name, len(mark))
    if named and named not in ("utf-16", "utf-32"):
        return Encoding(named)
    # Digits and marks leave zero bytes, at places that show the width and the byte order.
    head = data[: min(len(data), 4096) // 4 * 4]
    zeros = "".join("0" if 8 * head[i::4].count(0) > len(head) else "x" for i in range(4))
    wide = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
    if zeros in wide or named:
        return Encoding(wide.get(zeros, f"{named}-le"))
    sample = data if len(data) < 2 * _SAMPLE_BYTES else data[:_SAMPLE_BYTES] + b"\n" + data[-_SAMPLE_BYTES:]
    return Encoding(_code_page(sample), guessed=True) if _is_legacy(sample) else Encoding("utf-8")


def _is_legacy(sample: bytes) -> bool:
    """A stray byte in a row spoils only that row. One in the header, or the same again and again, is a code page."""
    if sample.isascii():
        return False
    text = sample.decode(errors="surrogateescape")
    bad = Counter(re.findall("[\udc80-\udcff]+", text))
    if not bad:
        return False
    # In a code page of two bytes a letter, many pairs are valid UTF-8 by chance, but few whole lines are.
    accented = [line for line in text.splitlines() if not line.isascii()]
    spoilt = [re.findall("[\udc80-\udcff]", line) for line in accented]
    mostly_spoilt = 2 * sum(map(bool, spoilt)) > len(accented) or len(spoilt[0]) > 3
    if len(re.findall("[\x80-\ud7ff\ue000-\U0010ffff]", text)) > bad.total() and not mostly_spoilt:
        return False
    head = re.split("[\r\n]+", text[:8192])[:30]
    names = (line for number, line in enumerate(head) if not number or not re.search(r"\d[-./,;\t]\d", line))
    in_header = any(re.search("[\udc80-\udcff]", line) for line in names)
    return (in_header and not text.startswith("{")) or max(bad.values()) > 2


def _code_page(sample: bytes) -> str:
    """The one in which most words are known. A few accented letters give statistics nothing to work on."""
    words = [word for word in dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff]+", sample)) if not word.isascii()][:200]

    signs = [word for word in words if len(word) == 1 and len(re.findall(rb"\d ?%s|%s ?\d" % (word, word), sample)) > 2]

    def known(page: str) -> int:
        beside_numbers = sum(sign.decode(page, "replace") in "€£\xa0" for sign in signs)
        return beside_numbers + sum(is_known(word.decode(page, "replace")) for word in words)

    if known(best := max((*_CODE_PAGES, *_WIDE_CODE_PAGES), key=known)):
        return best
    if any(re.search(rb"[\x80-\xff]{4}", word) for word in words):  # Not the Latin alphabet.
        from charset_normalizer import from_bytes

        pages = ["cp1251", "cp1253", "cp1255", "cp1256", *_WIDE_CODE_PAGES]
        if match := from_bytes(b" ".join(words * 5), cp_isolation=pages).best():
            return match.encoding
    return _CODE_PAGES[0]
