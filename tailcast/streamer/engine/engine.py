"""The engine: observations in, forecasts and rejections out, with no I/O and no clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from tailcast.models.bank import Bank, Forecasts
from tailcast.models.registry import bank_class
from tailcast.streamer.config.schema import Forecasting
from tailcast.streamer.engine.intake import Intake, Steps
from tailcast.streamer.engine.open_forecasts import Issued, OpenForecasts, link_rows
from tailcast.streamer.inputs.observations import Observations


@dataclass(frozen=True)
class ModelSteps:
    name: str
    detail_names: Sequence[tuple[str, ...]]
    forecasts: Forecasts
    made: Issued  # after each step
    scored: Issued  # before each step: the forecast that its value is the outcome of


@dataclass(frozen=True)
class Result(Steps):
    models: list[ModelSteps]


class Engine(Intake):
    def __init__(self, settings: Forecasting) -> None:
        super().__init__(settings)
        self.banks: dict[str, Bank[Any]] = {
            model.name: bank_class(model.kind)(model.options, settings.request) for model in settings.model
        }
        self.open = {name: OpenForecasts(len(settings.levels)) for name in self.banks}

    def process(self, observations: Observations) -> Result:
        steps, models = super().process(observations), []
        links = link_rows(steps.slot)
        for name, bank in self.banks.items():
            forecasts = bank.advance(steps.batch(bank.options))
            made = Issued.one_step(steps.time, forecasts)
            models.append(
                ModelSteps(name, bank.detail_names, forecasts, made, self.open[name].swap(steps.slot, links, made))
            )
        return Result(**vars(steps), models=models)

    def _parts(self) -> dict[str, Any]:
        parts = super()._parts()
        for name, bank in self.banks.items():
            escaped = quote(name, safe="")  # A name may hold a slash.
            parts |= {f"model:{escaped}": bank, f"open:{escaped}": self.open[name]}
        return parts
