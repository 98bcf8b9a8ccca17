"""What a `Forecaster` returns."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from tailcast.models.bank import BankOutput
from tailcast.models.columns import is_loss_level
from tailcast.models.numerics.compiled import Floats
from tailcast.models.upper_tail import upper_levels
from tailcast.streamer.engine.model_runner import ModelRunner, ModelSteps
from tailcast.streamer.engine.settings import EngineSettings


class Layout:
    """Where a forecast's numbers are in a bank's output."""

    def __init__(self, settings: EngineSettings, runner: ModelRunner) -> None:
        self.settings, self.runner = settings, runner

    def from_bank(self, time: object, out: BankOutput) -> "Prediction | None":
        # At the first horizon that has one. A sum of them is NaN if any is.
        for j, quantiles in enumerate(out.quantiles[0].tolist()):
            if (total := sum(quantiles)) == total:
                return Prediction(self, time, j, out)
        return None

    def from_steps(self, time: object, steps: ModelSteps) -> "Prediction | None":
        """The engine's forecasts, put back in the bank's own form."""
        out = self.runner.bank.blank_output(1)
        out.details[:, self.runner.shown_details] = steps.details[-1]
        for j, made in enumerate(output.made for output in steps.outputs):
            out.mean[0, j], out.sd[0, j] = made.mean[-1], made.sd[-1]
            out.quantiles[0, j] = made.distribution[-1] if made.distribution.shape[1] else made.quantiles[-1]
            out.shortfall[0, j, self.runner.published_levels] = made.shortfall[-1]
        return self.from_bank(time, out)


class Prediction:
    """One forecast, at the first of the horizons. `at` gives another. What a model does not give is NaN."""

    __slots__ = ("_layout", "_out", "_output", "as_of")

    def __init__(self, layout: Layout, as_of: object, output: int, out: BankOutput) -> None:
        self._layout, self._output, self._out = layout, output, out
        self.as_of = as_of
        """The time that came with the last value."""

    def at(self, horizon: int) -> "Prediction":
        """The same forecast at another of the horizons."""
        horizons = self._layout.settings.horizons
        if horizon not in horizons:
            raise ValueError(f"the horizons are {list(horizons)}, and {horizon!r} is not among them")
        return Prediction(self._layout, self.as_of, horizons.index(horizon), self._out)

    @property
    def horizon(self) -> int:
        """How many steps ahead it looks."""
        return self._layout.settings.horizons[self._output]

    @property
    def mean(self) -> float:
        """Of the outcome."""
        return float(self._out.mean[0, self._output])

    @property
    def sd(self) -> float:
        """Its standard deviation."""
        return float(self._out.sd[0, self._output])

    @property
    def quantiles(self) -> dict[float, float]:
        """By level, signed."""
        return dict(self._by_level(self._out.quantiles))

    @property
    def var(self) -> dict[float, float]:
        """Value at risk as a loss, for levels below one half."""
        return {level: 0.0 - value for level, value in self._by_level(self._out.quantiles) if is_loss_level(level)}

    @property
    def es(self) -> dict[float, float]:
        """Expected shortfall, likewise."""
        return {level: 0.0 - value for level, value in self._by_level(self._out.shortfall) if is_loss_level(level)}

    @property
    def upper_shortfall(self) -> dict[float, float]:
        """The mean above the quantile, for levels over one half."""
        settings = self._layout.settings
        found = settings.upper_shortfall(self._layout.runner.name, self._out.quantiles[:, self._output])
        return dict(zip(upper_levels(settings.levels), found[0].tolist(), strict=True))

    @property
    def details(self) -> dict[str, Any]:
        """The model's own, nested as in a record."""
        runner, found = self._layout.runner, dict[str, Any]()
        for (*groups, name), value in zip(
            runner.detail_names, self._out.details[0, runner.shown_details].tolist(), strict=True
        ):
            own = found
            for group in groups:
                own = own.setdefault(group, {})
            own[name] = value
        return found

    def _by_level(self, array: Floats) -> Iterable[tuple[float, float]]:
        values = array[0, self._output][self._layout.runner.published_levels].tolist()
        return zip(self._layout.settings.levels, values, strict=True)

    def _table(self) -> pd.DataFrame:
        columns = {"quantile": self.quantiles, "var": self.var, "es": self.es, "upper_shortfall": self.upper_shortfall}
        return pd.DataFrame({name: column for name, column in columns.items() if column}).rename_axis("level")

    def _title(self) -> str:
        return f"Prediction at horizon {self.horizon}: mean {self.mean:.4g}, sd {self.sd:.4g}"

    def __repr__(self) -> str:
        return f"{self._title()}\n{self._table().to_string(na_rep='')}"

    def _repr_html_(self) -> str:
        return f"<p>{self._title()}</p>{self._table().to_html(na_rep='')}"
