"""Estimates as plain data, for JSON, the terminal and the page alike."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tailcast.streamer.core.times import format_time
from tailcast.streamer.fit.run import Fitted


def entries(fitted: Fitted) -> list[dict[str, Any]]:
    """One per level for a quantile model, and otherwise one."""
    sample = fitted.sample
    return [
        _plain(
            {
                "pipeline": fitted.settings.name,
                "series": fitted.series,
                "model": fitted.model.name,
                "level": estimate.level,
                "parameters": estimate.parameters,
                "objective": estimate.objective,
                "observations": (~np.isnan(sample.targets[: sample.end])).any(axis=1).sum(),
                "first": format_time(int(sample.time[0])),
                "last": format_time(int(sample.time[sample.end - 1])),
                "diagnostics": estimate.diagnostics,
                "warnings": estimate.warnings,
            }
            | ({"latest": estimate.latest} if estimate.latest else {})
        )
        for estimate in fitted.study.estimates
    ]


def tables(fitted: Fitted) -> list[tuple[list[str], list[list[str]]]]:
    """Headings and rows: any moving parameters, a table with a column per estimate, then any posterior."""
    found = entries(fitted)
    moving = []
    columns = []
    posteriors = []
    for entry in found:
        if latest := entry.get("latest"):
            rows = [[name, _text(entry["parameters"].pop(name)), _text(value)] for name, value in latest.items()]
            moving.append((["moving parameter", "start", "latest"], rows))
        if posterior := entry["diagnostics"].pop("posterior", None):
            rows = [[name, *map(_text, figures.values())] for name, figures in posterior.items()]
            posteriors.append((["posterior", *next(iter(posterior.values()))], rows))
        columns.append(
            dict(_flatten(entry["parameters"] | {"objective": entry["objective"]} | entry["diagnostics"], ""))
        )
    names = dict.fromkeys(name for column in columns for name in column)
    headings = ["", *("value" if entry["level"] is None else f"level {entry['level']:g}" for entry in found)]
    rows = [[name, *(column.get(name, "") for column in columns)] for name in names]
    return [*moving, (headings, rows), *posteriors]


def warnings(fitted: Fitted) -> list[str]:
    return [
        warning if estimate.level is None else f"level {estimate.level:g}: {warning}"
        for estimate in fitted.study.estimates
        for warning in estimate.warnings
    ]


def heading(fitted: Fitted) -> str:
    entry = entries(fitted)[0]
    first, last = (entry[key].removesuffix("T00:00:00Z") for key in ("first", "last"))
    return f"{fitted.series}, {fitted.model.name}: {entry['observations']} observations, {first} to {last}"


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _flatten(value: Any, name: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flatten(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list):
        if value and not isinstance(value[0], dict | list):
            yield name, ", ".join(map(_text, value))
    elif value is not None:
        yield name, _text(value)


def _text(value: Any) -> str:
    return f"{value:.{6 if abs(value) >= 100 else 4}g}" if isinstance(value, float) else str(value)
