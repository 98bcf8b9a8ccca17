"""Driving one model through releases: replay the series as it now stands, publish once, and score."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.quantile_function import score_rows
from tailcast.models.registry import Model
from tailcast.models.slots import Arrays
from tailcast.models.validation.running import Scored
from tailcast.streamer.engine.model_runner import HorizonSteps, ModelRunner, ModelSteps, Unscored
from tailcast.streamer.engine.revisions.scorebook import Entries, Scorebook
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.stage import Part, SharedPart, Steps

_CHECKPOINT_EVERY, _CHECKPOINTS = 8, 4


class _Replayed(NamedTuple):
    """A series' last replay. It is no state, and only saves time: without it, a replay starts at the first step."""

    steps: Steps
    checkpoints: dict[int, dict[str, Arrays]]  # the series' own row of each part, after so many steps


class ReleaseRunner(ModelRunner):
    """Its rings only serve the replay. The forecasts that it has published are in its scorebooks."""

    def __init__(self, model: Model, settings: EngineSettings) -> None:
        super().__init__(model, settings)
        release = None if settings.score_against == "latest" else settings.score_against or 1
        self._is_against_latest = release is None
        self._books = [Scorebook(kept, release) for kept in self.open]
        self._replayed: dict[int, _Replayed] = {}

    def parts(self) -> dict[str, Part]:
        outputs = zip(self.open, self._books, strict=True)
        return super().parts() | {f"scorebook:{self.key}:{kept.target}:{kept.horizon}": book for kept, book in outputs}

    def release(self, steps: Steps, vintage: int, names: Sequence[str]) -> list[ModelSteps]:
        """`steps` are all of one series'. Return the forecasts that it scores, if any, and then its own."""
        slot = int(steps.slot[0])
        latest = self._replay(slot, steps, names)
        closings = [book.score(slot, steps) for book in self._books]
        found = [self._closed(j, entries, names, latest) for j, entries in enumerate(closings)]
        outputs = []
        for j, (book, scores) in enumerate(zip(self._books, self.scores.values(), strict=True)):
            entries, output = closings[j], found[j].outputs[0]
            if self._is_against_latest:
                scores.reset(slot)
            scored = output.scored
            columns = (np.ascontiguousarray(column) for column in (scored.mean, scored.quantiles, scored.shortfall))
            judged = Scored._make((entries.time, entries.actual, *columns, output.log_score, output.crps))
            scores.add(entries.slot, np.ones(len(entries.slot), np.bool_), judged)

            made = replace(latest.outputs[j].made, silent=np.zeros(1, np.bool_), vintage=np.array([vintage]))
            if made.given[0]:
                book.add(slot, made, vintage)
            self.open[j].reveal(latest.slot)
            outputs.append(_last_of(output, self._unclosed(j, made)))
        own = replace(latest, outputs=outputs)
        return [own] if self._is_against_latest else [*(steps for steps in found if len(steps.slot)), own]

    def scored_at_the_end(self, names: Sequence[str]) -> list[ModelSteps]:
        """Against the latest release, no score is final before the input ends."""
        slots = range(len(names))
        held = ((j, entries) for j, book in enumerate(self._books) for entries in book.held(slots, scored=True))
        return [self._closed(j, entries, names, None) for j, entries in held if len(entries.slot)]

    def unscored(self, slots: Sequence[int], names: Sequence[str]) -> Iterator[Unscored]:
        for kept, book in zip(self.open, self._books, strict=True):
            for entries in book.held(slots, scored=False):
                series = [names[slot] for slot in entries.slot.tolist()]
                yield Unscored(self.name, kept.target, kept.horizon, entries.slot, series, book.issued(entries))

    def retired(self, slot: int, names: Sequence[str]) -> ModelSteps:
        self._replayed.pop(slot, None)
        for book in self._books:
            book.forget(slot)
        return super().retired(slot, names)

    def _replay(self, slot: int, steps: Steps, names: Sequence[str]) -> ModelSteps:
        """From the last checkpoint before the earliest change. Return the last step."""
        count, before = len(steps.slot), self._replayed.get(slot)
        unchanged = min(_common_steps(before.steps, steps), count - 1) if before else 0
        checkpoints = {at: rows for at, rows in before.checkpoints.items() if at <= unchanged} if before else {}
        start = max(checkpoints, default=0)
        self.restart(slot, keeps_open=False)
        parts = self._replayed_parts()
        for prefix, rows in checkpoints.get(start, {}).items():
            live = parts[prefix].state
            for name, row in rows.items():
                live[name][slot] = row
        stops = list(range(_CHECKPOINT_EVERY, count - 1, _CHECKPOINT_EVERY))[1 - _CHECKPOINTS :]
        for stop in (stop for stop in [*stops, count - 1] if stop > start):
            self.advance(steps.take(slice(start, stop)), names)
            checkpoints[stop] = {p: {name: a[slot].copy() for name, a in own.state.items()} for p, own in parts.items()}
            start = stop
        latest = self.advance(steps.take(slice(start, None)), names)
        self.latest.state["restating"][slot] = False
        self._replayed[slot] = _Replayed(steps, {at: rows for at, rows in checkpoints.items() if at in (*stops, start)})
        return latest

    def _replayed_parts(self) -> dict[str, Part]:
        parts = {prefix: part for prefix, part in self.parts().items() if not isinstance(part, SharedPart)}
        return {prefix: part for prefix, part in parts.items() if not prefix.startswith(("scores:", "earlier"))}

    def _closed(self, j: int, entries: Entries, names: Sequence[str], latest: ModelSteps | None) -> ModelSteps:
        """Rows that only carry scores, for the one output."""
        kept, scored, rows = self.open[j], self._books[j].issued(entries), len(entries.slot)
        pit, log_score, crps = score_rows(self.knots, np.ascontiguousarray(scored.distribution), entries.actual)
        members = np.full((rows, len(self.bank.member_names), scored.levels), np.nan)
        nothing = replace(scored, silent=np.ones(rows, np.bool_))
        return ModelSteps(
            name=self.name,
            row=np.zeros(rows, np.int64),
            slot=entries.slot,
            series=[names[slot] for slot in entries.slot.tolist()],
            time=entries.time,
            step=np.ones(rows, np.int64),
            detail_names=self.detail_names,
            details=np.broadcast_to(latest.details if latest else np.nan, (rows, len(self.detail_names))),
            outputs=[
                HorizonSteps(kept.target, kept.horizon, nothing, scored, entries.actual, pit, log_score, crps, members)
            ],
            suspect=np.zeros(rows, np.bool_),
            only_scores=True,
        )


def _last_of(closed: HorizonSteps, output: HorizonSteps) -> HorizonSteps:
    """A record shows the newest forecast that its release has scored. That is silent, so that it counts only once."""
    if not len(closed.actual):
        return output
    scored = replace(closed.scored.take(np.array([-1])), silent=np.ones(1, np.bool_))
    scores = {name: getattr(closed, name)[-1:] for name in ("actual", "pit", "log_score", "crps")}
    return replace(output, scored=scored, **scores)


def _common_steps(old: Steps, new: Steps) -> int:
    size = min(len(old.slot), len(new.slot))
    tables = [np.column_stack([own.targets, *own.inputs.values()])[:size] for own in (old, new)]
    is_same = ((tables[0] == tables[1]) | (np.isnan(tables[0]) & np.isnan(tables[1]))).all(axis=1)
    return int(np.append(is_same & (old.time[:size] == new.time[:size]), False).argmin())
