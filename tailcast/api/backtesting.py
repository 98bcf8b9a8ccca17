"""`tailcast.backtest`: forecasts, scores and the report."""

import csv
import json
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from tailcast.api.inputs import Question, Run, runs
from tailcast.api.running import as_a_library, feed_of
from tailcast.models.options import DEFAULT_LEVELS
from tailcast.models.registry import DEFAULT_KIND
from tailcast.streamer.backtest.provenance import Provenance
from tailcast.streamer.backtest.run import FORECASTS, REPORT, SCORES, run_backtest
from tailcast.streamer.core.times import format_times
from tailcast.streamer.outputs.spreadsheet import text_cell

_SHOWN = ["series", "model", "horizon", "level", "outcomes", "pinball_loss", "breaches", "expected_breaches", "verdict"]


class Backtest:
    """The results of a backtest."""

    forecasts: pd.DataFrame
    """The rows of `forecasts.csv`, with the caller's own labels in `as_of` and `time`."""
    scores: pd.DataFrame
    """A row for each series, model, horizon and level, with the figures of `scores.json`."""
    comparisons: list[dict[str, Any]]
    """The tests between models, as in `scores.json`."""

    def __init__(self, folder: Path, given: Sequence[Run]) -> None:
        found = json.loads((folder / SCORES).read_bytes())
        self.forecasts, self.scores = _forecasts(folder / FORECASTS, given), _scores(found["scores"])
        self.comparisons = found["comparisons"]
        self._report = (folder / REPORT).read_bytes()

    def report(self, path: str | PathLike[str]) -> Path:
        """Write the page of evidence, which opens offline."""
        Path(path).write_bytes(self._report)
        return Path(path)

    def __repr__(self) -> str:
        return self.scores[_SHOWN].to_string(index=False)

    def _repr_html_(self) -> str:
        return self.scores[_SHOWN].to_html(index=False)


def backtest(
    values: ArrayLike,
    models: str | Sequence[str | Mapping[str, Any]] = DEFAULT_KIND,
    *,
    levels: Sequence[float] = DEFAULT_LEVELS,
    horizons: Sequence[int] = (1,),
    transform: str = "return",
    data: pd.DataFrame | None = None,
    average: bool = False,
) -> Backtest:
    """Replay the values through some models and score them, as `tailcast backtest` does.

    Each model is a kind, or a dict of a `kind`, a `name` and options. The other arguments are those of `forecast`.
    """
    listed = [models] if isinstance(models, str | Mapping) else models
    tables = [model if isinstance(model, Mapping) else {"kind": model} for model in listed]
    given = list(runs(values, data, Question(tables, levels, horizons, transform, average)))
    settings = [given[0].settings]
    provenance = replace(Provenance.of(Path(), settings), command="tailcast.backtest(...), from Python")
    with tempfile.TemporaryDirectory() as folder:
        with as_a_library():
            run_backtest(settings, map(feed_of, given), Path(folder), None, provenance, lambda done: None)
        return Backtest(Path(folder), given)


def _forecasts(path: Path, given: Sequence[Run]) -> pd.DataFrame:
    texts = dict.fromkeys(("series", "model", "as_of", "time", "target"), str)
    table = pd.read_csv(path, dtype=texts, keep_default_na=False, na_values=[""], float_precision="round_trip")
    index = given[0].index
    labels = pd.Series(
        index, format_times(given[0].observations.time), dtype="Int64" if index.dtype.kind in "iu" else None
    )
    names = {
        name for run in given for name in (run.observations.series[0], *(model.name for model in run.settings.model))
    }
    # The file guards a name that a spreadsheet would take for a formula.
    unguarded = {next(csv.reader([text_cell(name)]))[0]: name for name in names}
    return table.replace({"series": unguarded, "model": unguarded}).assign(
        **{name: labels.reindex(table[name]).array for name in ("as_of", "time")}
    )


def _scores(entries: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    rows = [
        {key: entry[key] for key in ("series", "target", "model", "horizon") if key in entry}
        | {"level": float(level), "outcomes": entry["outcomes"], "verdict": entry["verdict"]}
        | {key: value for key, value in entry.items() if key not in ("pipeline", "levels", "time_of_day")}
        | own
        for entry in entries
        for level, own in entry["levels"].items()
    ]
    return pd.json_normalize(rows)
