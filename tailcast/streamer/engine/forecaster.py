"""One model of a pipeline: its bank, and the forecasts of it that are waiting for their outcomes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import quote

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.registry import bank_class
from tailcast.models.slots import SlotTable
from tailcast.streamer.config.schema import Forecasting, Model
from tailcast.streamer.engine.intake import Steps
from tailcast.streamer.engine.open_forecasts import Issued, OpenForecasts
from tailcast.streamer.engine.transforms import TRANSFORMS


@dataclass(frozen=True)
class Output:
    """One target at one horizon, with a row per step of its model."""

    target: int
    horizon: int
    made: Issued
    scored: Issued  # the forecast that the step closes
    actual: Floats  # this and the next two are of that forecast's outcome
    pit: Floats
    log_score: Floats


@dataclass(frozen=True)
class ModelSteps:
    name: str
    row: Ints  # which of the pipeline's steps each of the model's own came with
    series: list[str]
    time: Ints
    step: Ints
    detail_names: Sequence[tuple[str, ...]]
    details: Floats
    outputs: list[Output]
    fits: int = 0
    failed_fits: int = 0
    restated: bool = False
    faults: Sequence[tuple[str, str]] = ()
    """Series for which the model raised, and why. It starts each afresh, and the others are unharmed."""


@dataclass(frozen=True)
class Unscored:
    model: str
    target: int
    horizon: int
    slot: Ints
    series: list[str]
    forecast: Issued


class Forecaster:
    def __init__(self, model: Model, settings: Forecasting) -> None:
        request = settings.request
        self.name, self.bank = model.name, bank_class(model.kind)(model.options, request)
        self.open = [
            OpenForecasts(
                j, TRANSFORMS["none" if self.bank.has_own_steps else target.transform], horizon, len(request.levels)
            )
            for j, target in enumerate(settings.target)
            for horizon in request.horizons
        ]
        self.latest = SlotTable({"details": np.full(len(self.bank.detail_names), np.nan), "restating": False})

    def parts(self) -> dict[str, Any]:
        """Whatever holds state, by the prefix of its arrays. The model's name is each prefix's second word."""
        name = quote(self.name, safe="")  # A name may hold a slash.
        parts: dict[str, Any] = {f"model:{name}": self.bank, f"latest:{name}": self.latest}
        return parts | {f"open:{name}:{kept.target}:{kept.horizon}": kept for kept in self.open}

    def advance(self, steps: Steps, names: Sequence[str]) -> ModelSteps:
        row, batch = self.bank.own_steps(steps.batch(self.bank.options))
        step = self._number_steps(batch.slot) if self.bank.has_own_steps else steps.step
        out, outputs = self.bank.advance(batch), []
        unknown, silent = np.full(len(row), np.nan), self.latest.state["restating"][batch.slot]
        for j, kept in enumerate(self.open):
            numbers = np.column_stack([out.mean[:, j], out.sd[:, j], out.quantiles[:, j], out.shortfall[:, j]])
            made = Issued(batch.time, np.ascontiguousarray(numbers), silent)
            scores = (
                (out.pit[:, kept.target], out.log_score[:, kept.target]) if kept.horizon == 1 else (unknown, unknown)
            )
            outputs.append(Output(kept.target, kept.horizon, made, *kept.swap(batch, made), *scores))
        for i in np.flatnonzero(silent):
            self.latest.state["details"][batch.slot[i]] = out.details[i]
        series, fits = [names[slot] for slot in batch.slot.tolist()], (int(out.fitted.sum()), int(out.fit_failed.sum()))
        return ModelSteps(self.name, row, series, batch.time, step, self.bank.detail_names, out.details, outputs, *fits)

    def restart(self, slot: int) -> None:
        """Forget the series, and publish nothing of it until `restated`."""
        self.bank.reset(slot)
        for table in (self.latest, *self.open):
            table.reset(slot)
        self.latest.state["restating"][slot] = True

    def restated(self, slot: int, names: Sequence[str]) -> ModelSteps:
        """The series' latest forecasts, which are now published. There are none if no restatement was under way."""
        slots = np.array([slot] if self.latest.state["restating"][slot] else [], np.int64)
        self.latest.state["restating"][slot] = False
        unknown, outputs = np.full(len(slots), np.nan), []
        for kept in self.open:
            kept.reveal(slots)
            made = kept.still_open(slots)
            outputs.append(
                Output(kept.target, kept.horizon, made, replace(made, numbers=made.numbers * np.nan), *[unknown] * 3)
            )
        details, step = self.latest.state["details"][slots], self.open[0].state["steps"][slots]
        series, time = [names[slot]] * len(slots), outputs[0].made.as_of
        return ModelSteps(
            self.name, 0 * slots, series, time, step, self.bank.detail_names, details, outputs, restated=True
        )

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
