"""`tailcast.fit`: whole-sample estimates."""

from collections.abc import Iterator, Sequence
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tailcast.api.inputs import Question, Run, runs
from tailcast.api.running import as_a_library, feed_of
from tailcast.models.options import DEFAULT_LEVELS
from tailcast.models.registry import DEFAULT_KIND
from tailcast.streamer.fit import summary
from tailcast.streamer.fit.run import Fitted, run_fit


class Summary(str):
    """Text that a notebook shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


class Fit:
    """A model's estimates on a whole sample. If each level is fitted on its own, all are keyed by level first."""

    def __init__(self, run: Run, fitted: Fitted) -> None:
        self._run, self._fitted, self._entries = run, fitted, summary.entries(fitted)

    def _field(self, name: str) -> Any:
        first = self._entries[0]
        if first["level"] is None or name not in first:
            return first.get(name)
        return {entry["level"]: entry[name] for entry in self._entries}

    @property
    def parameters(self) -> dict[Any, Any]:
        """By name, in the units of the values. One that the model does not have is None."""
        return self._field("parameters")

    @property
    def standard_errors(self) -> dict[str, float | None] | None:
        """Robust, and keyed as `parameters`. One is None if it was not estimated, or is `on_a_bound`."""
        return self._field("standard_errors")

    @property
    def hessian_standard_errors(self) -> dict[str, float | None] | None:
        """Those that hold if the model's distribution is the true one."""
        return self._field("hessian_standard_errors")

    @property
    def on_a_bound(self) -> list[str]:
        """The parameters that ended on a bound of their range."""
        return self._field("on_a_bound") or []

    @property
    def log_likelihood(self) -> float | None:
        """None unless the fit maximised one, as are the standard errors, `aic` and `bic`."""
        return self._field("log_likelihood")

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, summed over the sample. Lower is better."""
        return self._field("aic")

    @property
    def bic(self) -> float | None:
        """Schwarz's criterion, likewise."""
        return self._field("bic")

    @property
    def diagnostics(self) -> dict[Any, Any]:
        """The model's own, such as tests of its residuals."""
        return self._field("diagnostics")

    @property
    def warnings(self) -> list[str]:
        """Whatever is in doubt, such as a search that failed."""
        return summary.warnings(self._fitted)

    @property
    def paths(self) -> pd.DataFrame:
        """A row for each step. They use later values to describe earlier ones, so they are not forecasts."""
        return pd.DataFrame(self._fitted.paths, self._run.labels(self._fitted.sample.time))

    def summary(self) -> str:
        """The tables that `tailcast fit` prints."""
        tables = [table.to_string() for table in self._tables()]
        return Summary(
            "\n\n".join([summary.heading(self._fitted), *tables, *(f"Note: {text}." for text in self.warnings)])
        )

    def report(self, path: str | PathLike[str]) -> Path:
        """Write a page of the tables and plots, which opens offline."""
        from tailcast.streamer.fit.page import fit_page

        Path(path).write_text(fit_page([self._fitted]), encoding="utf-8")
        return Path(path)

    def _tables(self) -> Iterator[pd.DataFrame]:
        for headings, rows in summary.tables(self._fitted):
            yield pd.DataFrame(
                [row[1:] for row in rows], [row[0] for row in rows], pd.Index(headings[1:], name=headings[0])
            )

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>Note: {escape(text)}.</p>" for text in self.warnings)
        tables = "".join(table.to_html() for table in self._tables())
        return f"<p>{escape(summary.heading(self._fitted))}</p>{tables}{notes}"


def fit(
    values: ArrayLike,
    model: str = DEFAULT_KIND,
    *,
    levels: Sequence[float] = DEFAULT_LEVELS,
    transform: str = "return",
    data: pd.DataFrame | None = None,
    **options: Any,
) -> Fit:
    """Estimate a model once, on all the values, as `tailcast fit` does. The arguments are those of `forecast`."""
    run, *others = runs(values, data, Question([{**options, "kind": model}], levels, [1], transform))
    if others:
        raise ValueError(f"{model} is fitted to one series, and was given {np.shape(values)[1]}; choose a column")
    with as_a_library():
        (fitted,) = run_fit([feed_of(run)], None, lambda done: None)
    return Fit(run, fitted)
