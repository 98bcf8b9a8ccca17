"""CSV cells: numbers that read back exactly, and text that stays text."""

from functools import lru_cache

import msgspec

from tailcast.models.numerics.compiled import Floats


@lru_cache(maxsize=65536)
def text_cell(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, so such a one gets an apostrophe first."""
    if text.startswith(("=", "+", "-", "@", "\t", "\r")):
        text = "'" + text
    # Semicolons and tabs are quoted too: they part cells in some spreadsheets, and a formula could follow.
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;\t"\r\n') else text


def number_cells(table: Floats) -> list[str]:
    """Each row's numbers, joined by commas. NaN is an empty cell."""
    if not len(table):
        return []
    return msgspec.json.encode(table.tolist()).decode().replace("null", "")[2:-2].split("],[")
