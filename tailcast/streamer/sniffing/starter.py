"""A commented config for a file."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tailcast.streamer.core.fields import COMMA, COUNT
from tailcast.streamer.core.times import NO_TIME, SECOND
from tailcast.streamer.engine.target import RANGE_TRANSFORMS
from tailcast.streamer.sniffing.following import steps_within_series
from tailcast.streamer.sniffing.jumps import find_jumps
from tailcast.streamer.sniffing.layout.outline import BELOW, OTHER_TABLE
from tailcast.streamer.sniffing.macro import LEVELS, suitable_for_macro
from tailcast.streamer.sniffing.survey import Column, Survey
from tailcast.streamer.sniffing.suspicions import PRICE_TRANSFORMS, suitable_transform
from tailcast.streamer.sniffing.trades import are_trades, suitable_bars

_TOP = """\
# Save this as tailcast.toml. Relative paths start at its folder.
#   tailcast backtest tailcast.toml --out results    replays the input, and scores the forecasts
#   tailcast run tailcast.toml                       forecasts, and goes on as the input grows

state = "state"                # the folder for snapshots
# http = "127.0.0.1:8080"      # the dashboard, the API and /metrics
"""
_MODELS = """
# With no model named, the ensemble runs. `tailcast models` lists the kinds and their options.
# [[pipeline.model]]
# kind = "garch"
"""
_TRANSFORMS = {
    "log-return": 'the values look like prices; for returns, write "return"',
    "return": "the values look like returns already",
    "difference": 'the values are a level that reaches zero or less; "none" forecasts the level itself',
    "none": "the values look like a rate, which is forecast as it is",
    "annualised-growth": "the values look like a level whose growth matters",
}
_RANGE_COMMENTS = {
    "high": "the default model forecasts better with each bar's range",
    "close": "the bar's own close, which is not adjusted",
}
_USUAL_WARMUP = 250
_LEAST_MAX_STEP = 0.3
_USUAL_GRACE = 2 * SECOND


def starter_config(
    survey: Survey,
    path: Path | None,
    transform: str | None,
    bars: dict[str, Any] | None = None,
    with_range: bool = True,
) -> str:
    """Without a `path`, the data came through a pipe. `bars` is that table, if the user has given it."""
    columns = [column for column in survey.columns if any(len(series.time) for series in column.series)]
    columns = columns[:1] if bars and "mid" in bars else columns
    parts, taken = [_TOP], Counter[str]()
    for column in columns:
        name = re.sub(r"\W+", "-", column.name if len(columns) > 1 else survey.table.stem)[:50].strip("-") or "series"
        while taken[name.casefold()]:
            taken[name.casefold()] += 1
            name += f"-{taken[name.casefold()]}"
        taken[name.casefold()] = 1
        output = f"{name}.forecasts.jsonl"
        parts.append("\n".join(_pipeline(survey, column, name, path, output, transform, bars, with_range)) + "\n")
    return "\n".join(parts) + _MODELS


def _pipeline(
    survey: Survey,
    column: Column,
    name: str,
    path: Path | None,
    output: str,
    transform: str | None,
    bars: dict[str, Any] | None,
    with_range: bool,
) -> Iterator[str]:
    longest = max(column.series, key=lambda series: len(series.time))
    macro = suitable_for_macro(longest, column.name) if transform in (None, "none", "annualised-growth") else None
    suitable = macro.transform if macro else suitable_transform(longest.values)
    yield "[[pipeline]]"
    yield _key("name", name)
    if macro:
        yield _key("levels", list(LEVELS), "the quantiles to forecast")
        yield _key("horizons", [1, macro.steps_in_a_year], "the next period, and a year ahead")
    else:
        yield _key("levels", [0.01, 0.025, 0.05], "the tail probabilities of value at risk and expected shortfall")
        yield _key("horizons", [1], "steps ahead")
    if bars is None and are_trades(longest.time):
        bars = {"every": suitable_bars(longest.time)} | ({} if with_range else {"range": False})
    yield from _input(survey, column, path, has_bars=bars is not None)
    yield from _bars(bars) if bars else ()
    if bars and "mid" in bars:
        yield _key("target.field", "mid")
    else:
        yield _key("target.field", column.name, survey.choice.why if len(survey.columns) == 1 else "")
    yield _key("target.transform", transform or suitable, "" if transform else _TRANSFORMS[suitable])
    if macro:
        yield "# " + _key("target.average", True, "each horizon is then the mean of all the periods up to it")
    if with_range and not bars and (transform or suitable) in RANGE_TRANSFORMS:
        for role, field in survey.ranges.beside(column.name).items():
            yield _key(f"target.{role}", field, _RANGE_COMMENTS.get(role, ""))
    if (transform or suitable) == "return" and survey.table.number_format(column.name).percent:
        yield _key("target.percent", True, "the cells end in %")
    if step := _suitable_max_step(column, transform or suitable):
        yield "# " + _key("target.max_step", step, "leave out a larger move, such as a bad tick; a real crash goes too")
    yield _key("output.file", output, "one JSON object a forecast; dead letters go beside it")
    if len(longest.time) <= _USUAL_WARMUP and not macro:
        yield f"# Most models warm up on {_USUAL_WARMUP} values, and there are {len(longest.time)}. See their `warmup`."


def _bars(bars: dict[str, Any]) -> Iterator[str]:
    yield _key("bars.every", bars["every"], 'the length of a bar; "1d" gives a one-day value at risk')
    for key, value in bars.items():
        if isinstance(value, dict):
            yield from (_key(f"bars.{key}.{json.dumps(field)}", texts) for field, texts in value.items())
        elif key != "every":
            yield _key(f"bars.{key}", value)
    if not bars.keys() & {"hours", "calendar"}:
        yield "# " + _key("bars.hours", "09:30-16:00", "without hours or a calendar, the market never shuts")
    if not bars.keys() & {"timezone", "calendar"}:
        yield "# " + _key("bars.timezone", "America/New_York", "of the hours, and of times without a zone")


def _suitable_max_step(column: Column, transform: str) -> float | None:
    """Half as large again as the largest move that there is no reason to doubt."""
    largest = 0.0
    for series in column.series:
        if transform in PRICE_TRANSFORMS:
            prices = series.values[series.values > 0]
            moves = np.diff(np.log(prices))
            for jump in find_jumps(prices):
                if jump.cause != "unknown":
                    moves[jump.before : jump.row + (jump.cause == "bad value")] = 0
        elif transform in ("return", "difference"):
            moves = series.values if transform == "return" else np.diff(series.values)
        else:
            return None
        largest = max(largest, float(np.abs(moves).max(initial=0)))
    least = _LEAST_MAX_STEP if transform in PRICE_TRANSFORMS else 0
    return float(f"{max(1.5 * largest, least):.2g}")


def _input(survey: Survey, column: Column, path: Path | None, has_bars: bool) -> Iterator[str]:
    table, fields = survey.table, column.fields
    reading, spelling = table.reading, table.spelling(fields)
    if path:
        yield _key("input.file", str(path.absolute()))
    else:
        yield _key("input.file", "prices.csv", "save the data under this name")
    if why := _why_whole(survey, column, has_bars):
        yield _key("input.whole", True, f"read again at each change, since {why}")
    if fields.time:
        yield _key("input.time", fields.time)
    else:
        yield "# The file has no times, so its rows are numbered."
    if fields.series:
        yield _key("input.series", fields.series)
    if fields.vintage:
        yield _key("input.vintage", fields.vintage, "when each value was published")
    # Stated, so that a later and shorter export needs no evidence of its own.
    if spelling.time.kind not in (None, COUNT) or reading.time_format:
        yield _key("input.time_format", spelling.time.kind)
    if spelling.numbers[column.name].decimal == COMMA or reading.decimal:
        yield _key("input.decimal", spelling.numbers[column.name].decimal)
    for key in ("timezone", "encoding", "sheet"):
        if given := getattr(reading, key):
            yield _key(f"input.{key}", given)


def _why_whole(survey: Survey, column: Column, has_bars: bool) -> str | None:
    content, observations = survey.table.content, column.as_written
    if not content.followable:
        return "it cannot be followed line by line"
    if (
        survey.vintage is None
        and (observations.time != NO_TIME).all()
        and (steps_within_series(observations) < -_USUAL_GRACE * has_bars).any()
    ):
        return "its rows are not oldest first"
    if any(skipped.why in (BELOW, OTHER_TABLE) for skipped in content.skipped):
        return "it holds more than the table"
    return None if content.lines.data.endswith((b"\n", b"\r")) else "its last line has no end"


def _key(key: str, value: object, comment: str = "") -> str:
    # JSON's escapes are TOML's too. What else could drive a terminal is escaped as well.
    line = f"{key} = {json.dumps(value, ensure_ascii=False)}"
    line = "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in line)
    return f"{line:<44} # {comment}" if comment else line
