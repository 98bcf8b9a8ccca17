"""One feed through an engine of its own. Feeds share nothing that they change, so each can have a thread."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
import structlog

from tailcast.streamer.backtest.audit import Audit
from tailcast.streamer.backtest.feeds import Feed, Piece
from tailcast.streamer.backtest.forecasts_csv import ForecastsCsv
from tailcast.streamer.backtest.outcome_store import OutcomeStore
from tailcast.streamer.backtest.outcomes import Outcomes, closed_forecasts, open_forecasts, update_forecasts
from tailcast.streamer.backtest.scorecard import Scorecard, Subject
from tailcast.streamer.config.schema import Pipeline
from tailcast.streamer.core.observations import Observations
from tailcast.streamer.engine.choosing import new_engine
from tailcast.streamer.engine.engine import EngineResult
from tailcast.streamer.engine.jumps import JUMP
from tailcast.streamer.engine.owners import SeriesOwners
from tailcast.streamer.outputs.dead_letters import dead_letter_messages
from tailcast.streamer.outputs.notices import NoticeLog
from tailcast.streamer.sniffing.suspicions import PRICE_TRANSFORMS

log = structlog.get_logger()


class Replay:
    """Runs one feed through an engine, writes its forecasts, and keeps their scorecards."""

    def __init__(self, feed: Feed, table: ForecastsCsv, store: OutcomeStore, start: int | None, plots: bool) -> None:
        self._feed, self._table, self._start = feed, table, start
        self._engine = new_engine(feed.settings)
        self._scorecards = {
            (name, target, horizon): Scorecard(model, feed.settings.levels, (target, horizon), store, plots)
            for name, model in self._engine.models.items()
            for target, horizon in model.scores
        }
        self._digests: dict[int | None, _Digest] = defaultdict(_Digest)
        self.audit = Audit(feed.advice)
        self._notices = NoticeLog()
        # The jumps of a plain file of prices have been reported already, with the evidence of what followed them.
        is_reported = not isinstance(feed.settings, Pipeline) and feed.settings.target[0].transform in PRICE_TRANSFORMS
        self._quiet_topics = {JUMP} if is_reported else set()

    def take(self, piece: Piece, owners: SeriesOwners, forecasts: BinaryIO, dead_letters: BinaryIO) -> None:
        feed, engine = self._feed, self._engine
        series = piece.observations.series if piece.side is None else ()
        if feed.history:
            feed.history.train(engine, series)
        if piece.mark is None:
            self._write(piece, engine.process(piece.observations, piece.side), forecasts, dead_letters)
        for through in () if piece.mark is None else engine.stops(piece.mark):
            self._write(piece, engine.mark(through), forecasts, dead_letters)
        owners.add(feed.partition, engine, series)
        self._digests[piece.side].add(piece.observations)

    def _write(self, piece: Piece, result: EngineResult, forecasts: BinaryIO, dead_letters: BinaryIO) -> None:
        feed, engine = self._feed, self._engine
        self._notices.add([notice for notice in result.notices if notice.topic not in self._quiet_topics], engine.names)
        rejections = piece.rejections + result.rejections
        if feed.settings.books and piece.side is not None and feed.partition:  # The first partition speaks for prices.
            return
        self.audit.add(result.counts, piece.records, rejections)
        letters = dead_letter_messages(feed.settings.name, piece.records, rejections)
        dead_letters.writelines(letter.value + b"\n" for letter in letters)
        for models in result.rounds:
            for model in models:
                for name, reason in model.faults:
                    log.warning("a fit raised an error", model=model.name, series=name, reason=reason)
            if updates := update_forecasts(models, self._start):
                self._record(updates, forecasts)
            self._record(closed_forecasts(models, self._start), forecasts)
        self._record(open_forecasts(result.abandoned), forecasts)

    def finish(self, forecasts: BinaryIO) -> list[Subject]:
        engine = self._engine
        final = [steps for model in engine.models.values() for steps in model.scored_at_the_end(engine.names)]
        self._record(closed_forecasts(final, self._start), forecasts)
        self._record(open_forecasts(engine.unscored(range(len(engine.names)))), forecasts)
        self.audit.add_finished(engine)
        found = defaultdict(list)
        for (_, target, horizon), scorecard in self._scorecards.items():
            for slot in scorecard.close():
                found[slot, target, horizon].append(scorecard)
        return [Subject(self._feed.settings, engine.names[key[0]], *key, found[key]) for key in sorted(found)]

    def digest(self) -> bytes:
        return b"".join(digest.value() for digest in self._digests.values())

    def _record(self, by_model: Sequence[Outcomes], forecasts: BinaryIO) -> None:
        if by_model:
            forecasts.write(self._table.rows(self._feed.settings, self._engine.names, by_model))
        for outcomes in by_model:
            self._scorecards[outcomes.model, outcomes.target, outcomes.horizon].add(outcomes)


class _Digest:
    """Of observations, wherever they were cut into pieces."""

    def __init__(self) -> None:
        self._series, self._numbers = hashlib.sha256(), hashlib.sha256()

    def add(self, observations: Observations) -> None:
        if len(observations):
            self._series.update(("\0".join(observations.series) + "\0").encode())
            values = np.where(np.isnan(observations.values), np.nan, observations.values)
            self._numbers.update(np.column_stack([observations.time, values.view(np.int64)]).tobytes())

    def value(self) -> bytes:
        return self._series.digest() + self._numbers.digest()
