"""A portfolio's target from those of its columns, and risk in money. The weights are restored at every step."""

from dataclasses import replace

import numpy as np
from scipy import special

from tailcast.models.columns import as_loss
from tailcast.models.numerics.compiled import Floats
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.stage import Flow, Stage, Steps
from tailcast.streamer.engine.target import Target


class CompletePrices(Stage):
    """Treats a row that lacks one of a portfolio's prices as lacking them all, so every return spans the same gap."""

    @classmethod
    def is_needed(cls, settings: EngineSettings) -> bool:
        return Portfolio.is_needed(settings)

    def process(self, flow: Flow) -> None:
        if flow.side is None:
            prices = slice(len(self.settings.target_fields))
            values = flow.observations.values.copy()
            values[np.isnan(values[:, prices]).any(axis=1), prices] = np.nan
            flow.observations = replace(flow.observations, values=values)


class Portfolio(Stage):
    """Replaces the returns of a portfolio's columns by their weighted sum."""

    @classmethod
    def is_needed(cls, settings: EngineSettings) -> bool:
        return bool(settings.target[0].weights)

    def process(self, flow: Flow) -> None:
        for at, event in enumerate(flow.events):
            if isinstance(event, Steps):
                flow.events[at] = replace(event, targets=weighted(self.settings.target[0], event.targets))


def weighted(target: Target, by_column: Floats) -> Floats:
    assert target.weights
    logs = target.transform == "log-return"
    total = np.zeros(len(by_column))
    for name, column in zip(target.columns, by_column.T, strict=True):
        total += target.weights[name] * (special.expm1(column) if logs else column)
    # Rounding can make a loss of nearly everything a loss of everything.
    return (special.log1p(np.maximum(total, np.nextafter(-1, 0))) if logs else total)[:, None]


def in_money(target: Target, signed: Floats) -> Floats:
    """Quantiles or shortfalls of the return, as losses on the target's `value`."""
    assert target.value
    if target.percent:
        signed = signed / 100
    return target.value * as_loss(special.expm1(signed) if target.transform == "log-return" else signed)
