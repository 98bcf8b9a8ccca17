"""Estimates as plain data, for JSON, the terminal and the page alike."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tailcast.models.study import Inference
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
            | _inference(estimate.inference)
        )
        for estimate in fitted.study.estimates
    ]


def _inference(inference: Inference | None) -> dict[str, Any]:
    if inference is None:
        return {}
    names = ("standard_errors", "hessian_standard_errors", "on_a_bound", "log_likelihood", "aic", "bic")
    return {name: getattr(inference, name) for name in names}


def tables(fitted: Fitted) -> list[tuple[list[str], list[list[str]]]]:
    """Headings and rows: any parameters with standard errors, a table with a column per estimate, any posterior."""
    found = entries(fitted)
    parameters: list[tuple[list[str], list[list[str]]]] = []
    columns = []
    posteriors = []
    for entry in found:
        parameters += _parameter_tables(entry)
        if posterior := entry["diagnostics"].pop("posterior", None):
            rows = [[name, *map(_text, figures.values())] for name, figures in posterior.items()]
            posteriors.append((["posterior", *next(iter(posterior.values()))], rows))
        figures = {name: entry.get(name) for name in ("objective", "aic", "bic")}
        columns.append(dict(_flatten(entry["parameters"] | figures | entry["diagnostics"], "")))
    names = dict.fromkeys(name for column in columns for name in column)
    headings = ["", *("value" if entry["level"] is None else f"level {entry['level']:g}" for entry in found)]
    rows = [[name, *(column.get(name, "") for column in columns)] for name in names]
    return [*parameters, (headings, rows), *posteriors]


def _parameter_tables(entry: dict[str, Any]) -> Iterator[tuple[list[str], list[list[str]]]]:
    """Takes the parameters that it shows out of `entry`."""
    values, errors = entry["parameters"], entry.get("standard_errors", {})

    def error(name: str) -> list[str]:
        if name in entry.get("on_a_bound", ()):
            return ["on a bound"]
        return ["" if errors.get(name) is None else _text(errors[name])] * bool(errors)

    if latest := entry.get("latest"):
        rows = [[name, _text(values.pop(name)), *error(name), _text(value)] for name, value in latest.items()]
        yield ["moving parameter", "start", *["robust s.e."] * bool(errors), "latest"], rows
    if names := [name for name in errors if values.get(name) is not None]:
        yield (
            ["parameter", "estimate", "robust s.e."],
            [[name, _text(values.pop(name)), *error(name)] for name in names],
        )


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
