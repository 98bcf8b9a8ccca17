"""A FILE with its flags, or a CONFIG: what a command is to replay."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from tailcast.models.registry import Model, bank_class
from tailcast.streamer.backtest.feeds import Feed, config_feeds, file_feeds
from tailcast.streamer.config.bar_flags import MID, BarFlags
from tailcast.streamer.config.flags import books_from_flags, models_from_flags, settings_from_flags, weights_from_flags
from tailcast.streamer.config.loading import load_config
from tailcast.streamer.config.reading import reading_from_flags
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.decoding.parsing.datetimes import parse_time
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.target import RANGE_TRANSFORMS
from tailcast.streamer.sniffing import roles
from tailcast.streamer.sniffing.instruments import read_instruments
from tailcast.streamer.sniffing.table import Table

_NOT_FOR_BOOKS = (
    *("model", "set", "weight", "value", "percent", "time_of_day"),
    *("vintage", "score_against", "average", "threshold"),
)


@dataclass(frozen=True)
class Selection:
    """The source and the flags that a command was given. Turns them into settings and feeds."""

    source: Path
    # From here on, each is named after its flag.
    column: Sequence[str] | None
    series: str | None
    time: str | None
    transform: str | None
    model: Sequence[str] | None
    set: Sequence[str] | None
    levels: str | None
    max_step: float | None = None
    weight: Sequence[str] | None = None
    value: float | None = None
    horizons: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    percent: bool = False
    time_of_day: bool | None = None
    bars: BarFlags = field(default_factory=BarFlags)
    vintage: str | None = None
    score_against: str | None = None
    average: bool = False
    threshold: Sequence[float] | None = None
    positions: Path | None = None
    instruments: Path | None = None
    currency: str | None = None

    @property
    def other_files(self) -> list[Path]:
        return [path for path in (self.positions, self.instruments) if path]

    def open(self, writing: Sequence[Path]) -> tuple[Sequence[EngineSettings], Iterator[Feed]]:
        """`writing` are the files that the command will write, none of which may be an input."""
        if self.source.suffix.lower() != ".toml":
            _protect([self.source, *self.other_files], writing)
            if self.positions:
                feed = self.open_books(with_rivals=True)
                return [feed.settings], iter([feed])
            if self.instruments or self.currency:
                raise UsageError("--instruments and --currency go with --positions")
            return self._open_file()
        given = [flag.name for flag in fields(self)[1:] if getattr(self, flag.name) and flag.name != "bars"]
        given += ["no_time_of_day"] * (self.time_of_day is False)
        for flag in [f"--{name.replace('_', '-')}" for name in given] + self.bars.given:
            raise UsageError(f"{flag} goes with a data file; with a config, set it in {self.source}")
        config = load_config(self.source)
        _protect(
            [
                path
                for p in config.pipeline
                for path in (p.history, p.output.file, *(source.file for source in p.inputs_read))
                if path
            ],
            writing,
        )
        return config.pipeline, config_feeds(config)

    def open_books(self, with_rivals: bool) -> Feed:
        from tailcast.streamer.backtest.book_files import PriceColumns, book_feed, read_positions

        assert self.positions
        given = [name for name in _NOT_FOR_BOOKS if getattr(self, name)]
        for flag in [f"--{name.replace('_', '-')}" for name in given] + self.bars.given:
            raise UsageError(f"{flag} does not go with --positions: books are valued from closes, by their own method")
        target = {"field": "price", "transform": self.transform, "max_step": self.max_step}
        models = models_from_flags(["ewma"], ())  # Books have their own.
        settings = settings_from_flags(target, models, self.levels, self.horizons, timezone=self.timezone)
        terms = read_instruments(self.instruments) if self.instruments else {}
        settings = books_from_flags(settings, terms, self.currency, with_rivals)
        reading = reading_from_flags(self.time_format, self.timezone, self.decimal, self.encoding, self.sheet)
        prices = Table.read(self.source, reading, self.column or ())
        columns = PriceColumns(self.column or (), self.time, self.series)
        return book_feed(settings, prices, columns, read_positions(self.positions, reading))

    def _open_file(self) -> tuple[Sequence[EngineSettings], Iterator[Feed]]:
        models = models_from_flags(self.model or (), self.set or ())
        reading = reading_from_flags(self.time_format, self.timezone, self.decimal, self.encoding, self.sheet)
        table = Table.read(self.source, self.bars.reading(reading), self.column or ())
        bars = self.bars.table(table.column, self.timezone)
        whole, vintage = table, roles.vintage_column(table, self.vintage)
        table = roles.without_vintages(whole, vintage)
        time = roles.time_column(table, self.time)
        series = roles.series_column(table, self.series, time)
        predictors = [
            table.column(given.name, "a predictor") for model in models for given in model.options.named_inputs()
        ]
        weights = {table.column(name, "--weight"): w for name, w in weights_from_flags(self.weight or ()).items()}
        if weights and self.column:
            raise UsageError("--weight names the portfolio's columns itself; leave out --column")
        targets: list[dict[str, Any]] = [{"weights": weights}]
        if self.bars.mid and not weights:
            targets = [{"field": MID}]
        elif not weights:
            columns = roles.value_columns(table, self.column or (), time, series, taken=predictors).columns
            joint = any(bank_class(model.kind).joint for model in models)
            targets = [{"field": columns}] if joint else [{"field": column} for column in columns]
            if not joint and self._wants_range(models):
                ranges = roles.RangeFinder(table, time, series)
                targets = [target | ranges.beside(target["field"]) for target in targets]
        shared = {
            "transform": self.transform,
            "max_step": self.max_step,
            "value": self.value,
            "average": self.average or None,
        }
        others: dict[str, Any] = {"bars": bars, "time_of_day": self.time_of_day, "timezone": self.timezone}
        others |= {"revised_by": vintage and "vintages", "score_against": self.score_against}
        others["thresholds"] = self.threshold or None
        groups = []
        for target in targets:
            given = target | shared | {"percent": self.percent or self._has_percent_signs(table, target) or None}
            groups.append(settings_from_flags(given, models, self.levels, self.horizons, **others))
        return groups[:1], file_feeds(whole, groups, self.time, series, vintage)

    def _wants_range(self, models: Sequence[Model]) -> bool:
        """Bars that are made from trades have a range of their own."""
        is_used = any(given.source == "bar" for model in models for given in model.options.inputs())
        is_possible = self.transform in (None, *RANGE_TRANSFORMS) and self.bars.bars is None
        return is_used and is_possible and not self.bars.no_range

    def _has_percent_signs(self, table: Table, target: dict[str, Any]) -> bool:
        columns = target.get("weights") or np.atleast_1d(target["field"]).tolist()
        return self.transform == "return" and all(table.number_format(column).percent for column in columns)


def flag_time(flag: str, text: str | None) -> int | None:
    try:
        return None if text is None else parse_time(text)
    except ValueError as error:
        raise UsageError(f"{flag}: {error}") from None


def _protect(kept: Sequence[Path], writing: Sequence[Path]) -> None:
    for path in kept:
        if path.resolve() in [other.resolve() for other in writing]:
            raise UsageError(f"the results would overwrite {path}; choose another --out")
