"""The file of instruments: each one's currency, multiplier, type and proxy.

It may hold no number and no date, so the reader of series could not tell its header from its rows.
"""

import csv
import math
from pathlib import Path

from pydantic import ValidationError

from tailcast.models.options import explain
from tailcast.streamer.core.errors import UsageError, brief
from tailcast.streamer.core.fields import POINT, ReadOptions
from tailcast.streamer.decoding.columns import parse_name, usual_field
from tailcast.streamer.decoding.parsing.cells import Cells
from tailcast.streamer.decoding.parsing.numbers import NumberFormat, read_numbers
from tailcast.streamer.decoding.parsing.vocabulary import INSTRUMENT_NAMES, letters
from tailcast.streamer.engine.books.settings import Terms
from tailcast.streamer.sniffing.layout.encodings import detect_encoding
from tailcast.streamer.sniffing.layout.sheets import workbook_text
from tailcast.streamer.sniffing.layout.unpacking import BINARY_STARTS, read_bytes, unpack
from tailcast.streamer.sniffing.number_format import Evidence

_NAMES = {
    "currency": ("currency", "ccy", "curr", "crncy", "currencycode", "wahrung", "devise", "moneda", "valuta"),
    "multiplier": ("multiplier", "contractsize", "pointvalue", "contractmultiplier", "mult", "multiplikator"),
    "type": ("type", "class", "kind", "assetclass", "instrumenttype"),
    "proxy": ("proxy",),
}
_TYPES = {"future": "future", "futures": "future", "fut": "future", "fx": "rate", "rate": "rate"}
_HEADER_LINES = 20


def read_instruments(path: Path) -> dict[str, Terms]:
    return parse_instruments(path.name, read_bytes(path))


def parse_instruments(file: str, data: bytes) -> dict[str, Terms]:
    lines = _text(file, data).splitlines()
    start, separator, header = _header(file, lines)
    instrument = header.index(str(usual_field(INSTRUMENT_NAMES, header)))
    places = {key: header.index(found) for key, names in _NAMES.items() if (found := usual_field(names, header))}
    rows = {}
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = _cells(line, separator)
        if any(cells) and not line.startswith("#") and cells != header:
            rows[number] = cells + [""] * (len(header) - len(cells))
    multipliers = [cells[places["multiplier"]] for cells in rows.values() if "multiplier" in places]
    decimal = Evidence.of(Cells.of(multipliers)).verdict
    terms: dict[str, Terms] = {}
    for number, cells in rows.items():
        try:
            if any(cells[len(header) :]):
                raise ValueError(f"it has {len(cells)} fields, and the header has {len(header)}")
            name = parse_name(cells[instrument])
            own = _terms({key: cells[place] for key, place in places.items() if cells[place]}, decimal, separator)
            if terms.setdefault(name, own) != own:
                raise ValueError(f"{brief(name)} is listed before, with other terms")
        except ValueError as error:
            reason = explain(error) if isinstance(error, ValidationError) else error
            raise UsageError(f"{file}, line {number}: {reason}") from None
    if not terms:
        raise UsageError(f"{file} lists no instrument")
    return terms


def _text(file: str, data: bytes) -> str:
    data = unpack(file, data)[1]
    if data.startswith(BINARY_STARTS):
        data = workbook_text(file, data, ReadOptions())[0]
    encoding = detect_encoding(data)
    return data[encoding.mark :].decode(encoding.name, "surrogateescape" if encoding.unit == 1 else "replace")


def _header(file: str, lines: list[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:_HEADER_LINES]):
        for separator in ",;\t|":
            cells = _cells(line, separator)
            if usual_field(INSTRUMENT_NAMES, cells) and any(usual_field(names, cells) for names in _NAMES.values()):
                return number, separator, cells
    raise UsageError(f"{file} needs a header that names `instrument`, and `currency` or `multiplier`")


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def _terms(given: dict[str, str], decimal: str | None, separator: str) -> Terms:
    """`decimal` is the mark that the column of multipliers proves, if any."""
    multiplier = 1.0
    if text := given.get("multiplier"):
        cell = Cells.of([text])
        # Semicolons between fields are the habit where 1.000 is a thousand.
        if decimal is None and Evidence.of(cell).open and ("," in text or separator == ";"):
            raise ValueError(f"multiplier: {brief(text)} is ambiguous; write it without a mark for thousands")
        multiplier = float(read_numbers(cell, NumberFormat(decimal or POINT))[0])
        if not math.isfinite(multiplier):
            raise ValueError(f"multiplier: {brief(text)} is not a number; write it without a mark for thousands")
    return Terms.model_validate(given | {"multiplier": multiplier, "type": _TYPES.get(letters(given.get("type", "")))})
