"""A backtest: feeds through the engine, into `forecasts.csv`, `scores.json` and `rejected.jsonl`."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from tailcast.streamer.backtest.audit import Audit
from tailcast.streamer.backtest.feeds import Feed
from tailcast.streamer.backtest.forecasts_csv import ForecastsCsv
from tailcast.streamer.backtest.outcomes import Outcomes, closed_forecasts, open_forecasts
from tailcast.streamer.backtest.scorecard import Scorecard
from tailcast.streamer.config.schema import Forecasting, Pipeline
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.engine.owners import SeriesOwners
from tailcast.streamer.outputs.dead_letters import dead_letter_messages
from tailcast.streamer.outputs.messages import SCHEMA
from tailcast.streamer.outputs.results import staged

RESULTS = ("forecasts.csv", "scores.json", "rejected.jsonl")


def run_backtest(
    pipelines: Sequence[Forecasting],
    feeds: Iterable[Feed],
    out: Path,
    start: int | None,
    progress: Callable[[float], None],
) -> dict[str, Any]:
    """Return what `scores.json` holds."""
    with staged(out) as folder:
        forecasts, scores, rejected = (folder / name for name in RESULTS)
        with forecasts.open("w", encoding="utf-8", newline="") as table, rejected.open("wb") as letters:
            backtest = _Backtest(ForecastsCsv(table, pipelines), letters, start)
            for feed in feeds:
                backtest.replay(feed, progress)
        entries = backtest.scorecard.entries()
        backtest.audit.report_rejections(whole_file=not isinstance(pipelines[0], Pipeline), usable=bool(entries))
        backtest.audit.report_short_series(usable=bool(entries))
        summary = {"schema": SCHEMA, "observations": dict(backtest.audit.counts), "scores": entries}
        scores.write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    return summary


class _Backtest:
    def __init__(self, table: ForecastsCsv, dead_letters: BinaryIO, start: int | None) -> None:
        self._table, self._dead_letters, self._start = table, dead_letters, start
        self._owners: dict[str, SeriesOwners] = defaultdict(SeriesOwners)
        self.scorecard, self.audit = Scorecard(), Audit()

    def replay(self, feed: Feed, progress: Callable[[float], None]) -> None:
        engine = Engine(feed.settings)
        for piece in feed.pieces:
            series = piece.observations.series if piece.side is None else ()
            if feed.history:
                feed.history.train(engine, series)
            result = engine.process(piece.observations, piece.side)
            self._owners[feed.settings.name].add(feed.partition, engine, series)
            rejections = piece.rejections + result.rejections
            self.audit.add(result.counts, piece.records, rejections)
            letters = dead_letter_messages(feed.settings.name, piece.records, rejections)
            self._dead_letters.writelines(letter.value + b"\n" for letter in letters)
            for models in result.rounds:
                self._record(feed.settings, closed_forecasts(models, self._start))
            if result.abandoned:
                self._record(feed.settings, open_forecasts(result.abandoned))
            progress(piece.done)
        self._record(feed.settings, open_forecasts(engine.unscored(range(len(engine.names)))))
        self.audit.add_finished(engine)

    def _record(self, settings: Forecasting, by_model: Sequence[Outcomes]) -> None:
        self._table.write(settings, by_model)
        for outcomes in by_model:
            self.scorecard.add(settings, outcomes)
