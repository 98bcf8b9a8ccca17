"""`tailcast.risk`: the latest risk of some holdings."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tailcast.models.options import DEFAULT_LEVELS
from tailcast.streamer.backtest.book_files import PriceColumns, book_feed
from tailcast.streamer.backtest.latest_risk import latest_risk
from tailcast.streamer.config.flags import books_from_flags, models_from_flags, settings_from_flags
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.fields import ReadOptions
from tailcast.streamer.engine.books.settings import Terms
from tailcast.streamer.sniffing.instruments import parse_instruments
from tailcast.streamer.sniffing.layout.unpacking import read_bytes
from tailcast.streamer.sniffing.table import Table

Data: TypeAlias = pd.DataFrame | str | PathLike[str]


@dataclass(frozen=True)
class BookRisk:
    """The risk of each book, as losses in its currency."""

    records: list[dict[str, Any]]
    """As `tailcast risk --json` prints them."""

    @property
    def books(self) -> pd.DataFrame:
        """A row for each book and horizon."""
        keys = ("net", "gross", "stressed_es")
        rows = [
            _tails(record)
            | {key: record["details"][key] for key in keys}
            | {key: record["details"][key]["exposure"] for key in ("stale", "proxied")}
            | {"unpriced": record["details"]["unpriced"]["count"]}
            for record in self.records
        ]
        index = [(record["series"], record["horizon"]) for record in self.records]
        return pd.DataFrame(rows, pd.MultiIndex.from_tuples(index, names=["book", "horizon"]), dtype=float)

    @property
    def components(self) -> pd.DataFrame:
        """A row for each book, horizon and instrument. A book's rows add up to its risk."""
        rows = [
            {"book": record["series"], "horizon": record["horizon"], "instrument": name, "exposure": own["exposure"]}
            | _tails(own)
            for record in self.records
            for name, own in record["details"]["components"].items()
        ]
        index = ["book", "horizon", "instrument"]
        return pd.DataFrame(rows, columns=[*index, "exposure", *_tails(self.records[0])]).set_index(index)

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.books.to_string(float_format='{:,.2f}'.format)}"

    def _repr_html_(self) -> str:
        return f"<p>{self._title()}</p>{self.books.to_html(float_format='{:,.2f}'.format)}"

    def _title(self) -> str:
        details = self.records[0]["details"]
        money = f" in {details['currency']}" if details["currency"] else ""
        return f"Losses{money}, at the prices of {details['prices_as_of'][:10]}"


def risk(
    prices: Data,
    positions: Data | pd.Series | Mapping[str, float],
    *,
    instruments: Data | None = None,
    currency: str | None = None,
    levels: Sequence[float] = DEFAULT_LEVELS,
    horizons: Sequence[int] = (1,),
) -> BookRisk:
    """The value at risk and expected shortfall of books at the last prices, and the part of each position.

    `prices` has dates in its index and a column for each instrument, or the columns of a file of prices.
    `positions` maps instruments to quantities, or has the columns `instrument` and `quantity`, and perhaps `book` and
    `date`. `instruments` has the columns `instrument`, `currency` and `multiplier`. Each may also be a file's path.

    Whatever cannot be valued is named in a warning, and in the records.
    """
    if isinstance(positions, pd.Series | Mapping):
        positions = pd.DataFrame(list(positions.items()), columns=["instrument", "quantity"])
    try:
        models = models_from_flags(["ewma"], ())  # Books have their own.
        settings = settings_from_flags({"field": "price"}, models, _listed(levels), _listed(horizons))
        terms: dict[str, Terms] = {}
        if instruments is not None:
            terms = parse_instruments(*_as_file(instruments, "instruments", "instrument"))
        settings = books_from_flags(settings, terms, currency, with_rivals=False)
        found: list[str] = []
        tables = _table(prices, "prices"), _table(positions, "positions")
        records, more = latest_risk(book_feed(settings, tables[0], PriceColumns(), tables[1], found.append))
    except UsageError as error:
        raise ValueError(str(error).replace("--", "")) from None
    for text in found + more:
        warnings.warn(text, stacklevel=2)
    return BookRisk(records)


def _table(data: Data, name: str) -> Table:
    """A DataFrame is written out and read as a file is, so that both give the same bits."""
    reading = ReadOptions(decimal="point") if isinstance(data, pd.DataFrame) else ReadOptions()
    return Table.of(*_as_file(data, name, "date" if name == "prices" else "instrument"), reading)


def _as_file(data: Data, name: str, index_name: str) -> tuple[str, bytes]:
    if isinstance(data, str | PathLike):
        return Path(data).name, read_bytes(Path(data))
    if not isinstance(data, pd.DataFrame):
        raise ValueError(f"{name} should be a DataFrame or a file's path, not {type(data).__name__}")
    if isinstance(data.index, pd.DatetimeIndex):
        index_name = "date"
    has_labels = not pd.api.types.is_integer_dtype(data.index) or data.index.name is not None
    labels = [label or index_name for label in data.index.names]
    return name, data.to_csv(index=has_labels, index_label=labels if has_labels else None).encode()


def _listed(values: Sequence[float]) -> str:
    return ",".join(map(str, np.atleast_1d(values).tolist()))


def _tails(record: Mapping[str, Any]) -> dict[str, float]:
    return {f"{key}_{level}": record[key][level] for level in record["var"] for key in ("var", "es")}
