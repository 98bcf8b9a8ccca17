"""One model of a pipeline: its bank, and the forecasts of it that are waiting for their outcomes."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from tailcast.models.bank import QUANTITIES, BankOutput, Batch
from tailcast.models.columns import level_name
from tailcast.models.numerics.compiled import Flags, Floats, Ints
from tailcast.models.numerics.quantile_function import knots_at, score_rows
from tailcast.models.registry import Model, bank_class
from tailcast.models.slots import SlotTable
from tailcast.models.validation.running import RunningScores, Scored
from tailcast.streamer.engine.jumps import Doubts
from tailcast.streamer.engine.open_forecasts import Issued, OpenForecasts
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.stage import Part, Steps, Updates
from tailcast.streamer.engine.time_of_day.scaling import advance_scaled
from tailcast.streamer.engine.updating import Updater


@dataclass(frozen=True)
class HorizonSteps:
    """One target at one horizon, with a row per step of its model."""

    target: int
    horizon: int
    made: Issued
    scored: Issued  # the forecast that the step closes
    actual: Floats  # this and the rest are of that forecast
    pit: Floats
    log_score: Floats
    crps: Floats
    members: Floats  # (rows, members, levels): the quantiles that went into it


@dataclass(frozen=True)
class ModelSteps:
    """One model's forecasts after a run of steps."""

    name: str
    row: Ints  # which of the pipeline's steps each of the model's own came with
    slot: Ints
    series: list[str]
    time: Ints
    step: Ints
    detail_names: Sequence[tuple[str, ...]]
    details: Floats
    outputs: list[HorizonSteps]
    suspect: Flags  # a jump has inflated the step's forecasts
    fits: int = 0
    failed_fits: int = 0
    restated: bool = False
    faults: Sequence[tuple[str, str]] = ()
    """Series whose fit raised, and what it raised. Each is silent until its next fit, and the others are unharmed."""
    is_update: bool = False
    """The forecasts were made between steps, from news. They close none, and are never scored."""
    only_scores: bool = False
    """The rows publish nothing, and are no steps. They carry the outcomes of one output's forecasts."""
    sources: Sequence[Any] = ()
    """Of books: the valuations whose books are these rows."""


@dataclass(frozen=True)
class Unscored:
    """Published forecasts whose outcome has not come."""

    model: str
    target: int
    horizon: int
    slot: Ints
    series: list[str]
    forecast: Issued


class LatestDetails(SlotTable):
    """Whether each series is being restated, and if so the details of its last step."""

    def __init__(self, count: int) -> None:
        super().__init__({"details": np.full(count, np.nan), "restating": False})
        self._count = count

    def restore(self, arrays: Mapping[str, NDArray[Any]], optional: Collection[str] = ()) -> None:
        """A kind adds new details after its old ones. A snapshot from before that has none of them."""
        if "details" in arrays and (added := self._count - arrays["details"].shape[1]) > 0:
            arrays = {**arrays, "details": np.pad(arrays["details"], ((0, 0), (0, added)), constant_values=np.nan)}
        super().restore(arrays, optional)


class ModelRunner:
    """Drives one model's bank, keeps its forecasts until their outcomes, and scores them."""

    def __init__(self, model: Model, settings: EngineSettings) -> None:
        request = settings.request
        self.name, self.bank = model.name, bank_class(model.kind).with_grid(model.options, request)
        self.knots = knots_at(self.bank.levels if self.bank.grid else np.empty(0), self.bank.fat_tails)
        self.published_levels = np.searchsorted(self.bank.levels, request.levels)
        unpublished = {level_name(level) for level in self.bank.grid if level not in request.levels}
        self.shown_details = [k for k, name in enumerate(self.bank.detail_names) if name[-1] not in unpublished]
        self.detail_names = [self.bank.detail_names[k] for k in self.shown_details]
        self._thresholds = np.array(settings.thresholds or ())
        sizes = len(request.levels), len(self.knots.z), len(self._thresholds)
        self.open = [
            OpenForecasts(j, QUANTITIES["none"] if self.bank.has_own_steps else quantity, horizon, *sizes)
            for j, quantity in enumerate(request.quantities)
            for horizon in request.horizons
        ]
        self.scores = {(kept.target, kept.horizon): RunningScores(request.levels, kept.horizon) for kept in self.open}
        """Of the published forecasts, by target and horizon."""
        self.latest = LatestDetails(len(self.detail_names))
        self.doubts = Doubts()
        self._uses_time_of_day = settings.uses_time_of_day(model)
        self.key = quote(self.name, safe="")
        """The name as it stands in a part's prefix, where it may hold no slash."""
        takes_news = not set(model.options.inputs()).isdisjoint(settings.updated_inputs)
        self.updater = Updater(self.bank) if takes_news and not self.bank.has_own_steps else None

    def parts(self) -> dict[str, Part]:
        """Whatever holds state, by the prefix of its arrays. The model's name is each prefix's second word."""
        name = self.key
        parts: dict[str, Part] = {
            f"model:{name}": self.bank,
            f"latest:{name}": self.latest,
            f"doubts:{name}": self.doubts,
        }
        parts |= {f"scores:{name}:{target}:{horizon}": kept for (target, horizon), kept in self.scores.items()}
        parts |= {f"survivors:{name}:{kept.target}:{kept.horizon}": kept.survivors for kept in self.open}
        if self.updater:
            parts |= {f"earlier:{name}": self.updater.earlier, f"earlier-step:{name}": self.updater.last}
        return parts | {f"open:{name}:{kept.target}:{kept.horizon}": kept for kept in self.open}

    def advance(self, steps: Steps, names: Sequence[str], outcomes: Floats | None = None) -> ModelSteps:
        """`outcomes` has a column for each output. Without it, they follow from the steps' targets."""
        row, batch = self.bank.own_steps(steps.batch(self.bank.options))
        step = self._number_steps(batch.slot) if self.bank.has_own_steps else steps.step
        scales = steps.scales if self._uses_time_of_day else None
        out = (self.updater or self.bank).advance(batch) if scales is None else advance_scaled(self.bank, batch, scales)
        silent = self.latest.state["restating"][batch.slot]
        outputs = [self._output(batch, out, j, silent, outcomes) for j in range(len(self.open))]
        details = out.details[:, self.shown_details]
        for i in np.flatnonzero(silent):
            self.latest.state["details"][batch.slot[i]] = details[i]
        first, jump = outputs[0].made, np.zeros(len(row)) if steps.jump is None else steps.jump[row]
        tails = np.hstack([first.quantiles, first.shortfall])
        if scales is not None:  # A night's larger forecast is no sign of a jump.
            tails[scales.row] /= scales.ahead[:, 0, :1]
        return ModelSteps(
            name=self.name,
            row=row,
            slot=batch.slot,
            series=[names[slot] for slot in batch.slot.tolist()],
            time=batch.time,
            step=step,
            detail_names=self.detail_names,
            details=details,
            outputs=outputs,
            suspect=self.doubts.suspect(batch.slot, jump, tails, self.bank.request.counts[0]),
            fits=int(out.fitted.sum()),
            failed_fits=int(out.fit_failed.sum()),
            faults=[(names[slot], reason) for slot, reason in sorted(self.bank.faults)],
        )

    def revise(self, updates: Updates, names: Sequence[str]) -> ModelSteps:
        """For a model that has an `updater`."""
        assert self.updater
        rows, time, out = self.updater.revise(updates)
        slots = updates.slot[rows]
        steps = Steps(slots, time, self.open[0].state["steps"][slots], np.empty(0), {})
        found = self.updated(steps, [names[slot] for slot in slots.tolist()], out)
        outputs = [replace(own, made=replace(own.made, vintage=updates.vintage[rows])) for own in found.outputs]
        return replace(found, row=rows, outputs=outputs, suspect=self.doubts.state["steps_left"][slots] > 0)

    def updated(self, steps: Steps, series: list[str], out: BankOutput) -> ModelSteps:
        """Forecasts that the bank has made without taking a step. No state changes."""
        rows = len(series)
        silent = np.zeros(rows, np.bool_)
        return ModelSteps(
            name=self.name,
            row=np.arange(rows),
            slot=steps.slot,
            series=series,
            time=steps.time,
            step=steps.step,
            detail_names=self.detail_names,
            details=out.details[:, self.shown_details],
            outputs=[self._unclosed(j, self._issued(steps.time, out, j, silent)) for j in range(len(self.open))],
            suspect=silent,
            is_update=True,
        )

    def _issued(self, time: Ints, out: BankOutput, j: int, silent: Flags) -> Issued:
        quantiles, at = out.quantiles[:, j], self.published_levels
        tails = quantiles[:, at], out.shortfall[:, j, at], quantiles[:, : len(self.knots.z)]
        above = [self._chance_above(tails[2], threshold) for threshold in self._thresholds]
        numbers = np.concatenate([out.mean[:, j, None], out.sd[:, j, None], *tails, *above], axis=1)
        return self.open[j].issued(time, np.ascontiguousarray(numbers), silent)

    def _chance_above(self, distribution: Floats, threshold: float) -> Floats:
        below = score_rows(self.knots, np.ascontiguousarray(distribution), np.full(len(distribution), threshold))[0]
        return 1 - below[:, None]

    def _unclosed(self, j: int, made: Issued) -> HorizonSteps:
        """Forecasts that come with no outcome."""
        kept, unknown = self.open[j], np.full(len(made.as_of), np.nan)
        closed = kept.issued(made.as_of, made.numbers * np.nan, made.silent)
        members = np.full((len(unknown), len(self.bank.member_names), made.levels), np.nan)
        return HorizonSteps(kept.target, kept.horizon, made, closed, unknown, unknown, unknown, unknown, members)

    def _output(self, batch: Batch, out: BankOutput, j: int, silent: Flags, outcomes: Floats | None) -> HorizonSteps:
        kept, at = self.open[j], self.published_levels
        made = self._issued(batch.time, out, j, silent)
        closed, actual = kept.swap(batch, made)
        if outcomes is not None:
            actual = outcomes[:, j].copy()
        pit, log_score, crps = score_rows(self.knots, np.ascontiguousarray(closed.distribution), actual)
        if kept.horizon == 1 and self.bank.scores_itself:  # The bank's own are exact.
            pit, log_score = out.pit[:, kept.target].copy(), out.log_score[:, kept.target].copy()
        columns = (np.ascontiguousarray(column) for column in (closed.mean, closed.quantiles, closed.shortfall))
        scored = Scored._make((batch.time, actual, *columns, log_score, crps))
        self.scores[kept.target, kept.horizon].add(batch.slot, closed.published, scored)
        return HorizonSteps(
            kept.target, kept.horizon, made, closed, actual, pit, log_score, crps, out.members[:, j][..., at]
        )

    def silence(self, slots: Ints) -> None:
        """Nothing that these series have forecast so far was published."""
        for kept in self.open:
            kept.silence(slots)
        for scores in self.scores.values():
            scores.reset(slots)

    def restart(self, slot: int, keeps_open: bool = True) -> None:
        """Forget the series, and publish nothing of it until `restated`. Its scores stay."""
        self.bank.reset(slot)
        for table in (self.latest, self.doubts, *([self.updater.last] if self.updater else [])):
            table.reset(slot)
        for kept in self.open:
            kept.restart(slot, keeps_open)
        self.latest.state["restating"][slot] = True

    def end_restatement(self, slot: int, publishes: bool, names: Sequence[str]) -> list[Unscored]:
        """Call it before `restated`. Return the published forecasts that will have no outcome."""
        found = []
        for kept in self.open if self.latest.state["restating"][slot] else ():
            lost = kept.end_restatement(slot, publishes)
            count = len(lost.as_of)
            found.append(
                Unscored(self.name, kept.target, kept.horizon, np.full(count, slot), [names[slot]] * count, lost)
            )
        self.latest.state["restating"][slot] &= publishes
        return found

    def restated(self, slot: int, names: Sequence[str]) -> ModelSteps:
        """The series' latest forecasts, which are now published. There are none if no restatement was under way."""
        slots = np.array([slot] if self.latest.state["restating"][slot] else [], np.int64)
        self.latest.state["restating"][slot] = False
        outputs = [self._unclosed(j, kept.still_open(slots)) for j, kept in enumerate(self.open)]
        return ModelSteps(
            name=self.name,
            row=np.zeros_like(slots),
            slot=slots,
            series=[names[slot]] * len(slots),
            time=outputs[0].made.as_of,
            step=self.open[0].state["steps"][slots],
            detail_names=self.detail_names,
            details=self.latest.state["details"][slots],
            outputs=outputs,
            suspect=self.doubts.state["steps_left"][slots] > 0,
            restated=True,
        )

    def retired(self, slot: int, names: Sequence[str]) -> ModelSteps:
        """Call it after `restart`. To those who watch, it is a restatement with nothing in it."""
        for scores in self.scores.values():
            scores.reset(slot)
        self.end_restatement(slot, True, names)
        return self.restated(slot, names)

    def scored_at_the_end(self, names: Sequence[str]) -> list[ModelSteps]:
        """Outcomes that could still have changed while there was more input."""
        return []

    def unscored(self, slots: Sequence[int], names: Sequence[str]) -> Iterator[Unscored]:
        chosen = np.array(slots, np.int64)
        for kept in self.open:
            for age in reversed(range(kept.horizon)):
                issued = kept.still_open(chosen, age)
                at = np.flatnonzero(issued.published)
                series = [names[slot] for slot in chosen[at].tolist()]
                yield Unscored(self.name, kept.target, kept.horizon, chosen[at], series, issued.take(at))

    def _number_steps(self, slot: Ints) -> Ints:
        order, step = np.argsort(slot, kind="stable"), np.empty_like(slot)
        step[order] = 1 + np.arange(len(order)) - np.searchsorted(slot[order], slot[order])
        return step + self.open[0].state["steps"][slot]
