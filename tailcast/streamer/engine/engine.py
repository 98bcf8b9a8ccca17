"""The engine: observations in, forecasts and rejections out, with no I/O and no clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import numpy as np

from tailcast.models.bank import Bank, Batch, Forecasts
from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.registry import bank_class
from tailcast.streamer.config.schema import Forecasting
from tailcast.streamer.engine.intake import Intake, Steps
from tailcast.streamer.engine.open_forecasts import Issued, OpenForecasts
from tailcast.streamer.engine.transforms import TRANSFORMS
from tailcast.streamer.inputs.observations import Observations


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
    row: Ints  # which of the engine's steps each of the model's own came with
    series: list[str]
    time: Ints
    step: Ints
    detail_names: Sequence[tuple[str, ...]]
    forecasts: Forecasts
    outputs: list[Output]


@dataclass(frozen=True)
class Result(Steps):
    models: list[ModelSteps]


class Engine(Intake):
    def __init__(self, settings: Forecasting) -> None:
        super().__init__(settings)
        request = settings.request
        self.banks: dict[str, Bank[Any]] = {
            model.name: bank_class(model.kind)(model.options, request) for model in settings.model
        }
        self.open = {
            name: [
                OpenForecasts(
                    number, TRANSFORMS["none" if bank.has_own_steps else target.transform], horizon, len(request.levels)
                )
                for number, target in enumerate(settings.target)
                for horizon in request.horizons
            ]
            for name, bank in self.banks.items()
        }

    def process(self, observations: Observations) -> Result:
        steps = super().process(observations)
        return Result(**vars(steps), models=[self._advance(name, steps) for name in self.banks])

    def mark_covered(self, names: Sequence[str]) -> None:
        super().mark_covered(names)
        for outputs in self.open.values():
            for kept in outputs:
                kept.silence(self._slots_of(names))

    def _advance(self, name: str, steps: Steps) -> ModelSteps:
        bank, series, step = self.banks[name], steps.series, steps.step
        row, batch = bank.own_steps(steps.batch(bank.options))
        if bank.has_own_steps:
            series, step = [series[i] for i in row.tolist()], self._number_steps(name, batch)
        out, outputs = bank.advance(batch), []
        unknown, published = np.full(len(row), np.nan), np.zeros(len(row), np.bool_)
        for j, kept in enumerate(self.open[name]):
            numbers = np.column_stack([out.mean[:, j], out.sd[:, j], out.quantiles[:, j], out.shortfall[:, j]])
            made = Issued(batch.time, np.ascontiguousarray(numbers), published)
            scores = (
                (out.pit[:, kept.target], out.log_score[:, kept.target]) if kept.horizon == 1 else (unknown, unknown)
            )
            outputs.append(Output(kept.target, kept.horizon, made, *kept.swap(batch, made), *scores))
        return ModelSteps(name, row, series, batch.time, step, bank.detail_names, out, outputs)

    def _number_steps(self, name: str, batch: Batch) -> Ints:
        order, step = np.argsort(batch.slot, kind="stable"), np.empty_like(batch.slot)
        step[order] = 1 + np.arange(len(order)) - np.searchsorted(batch.slot[order], batch.slot[order])
        return step + self.open[name][0].state["steps"][batch.slot]

    def _parts(self) -> dict[str, Any]:
        parts = super()._parts()
        for name, bank in self.banks.items():
            escaped = quote(name, safe="")  # A name may hold a slash.
            parts[f"model:{escaped}"] = bank
            parts |= {f"open:{escaped}:{kept.target}:{kept.horizon}": kept for kept in self.open[name]}
        return parts
