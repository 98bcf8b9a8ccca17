"""`fit.html`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from tailcast.models.columns import percent_name
from tailcast.models.numerics.compiled import Floats
from tailcast.models.study import Chart, Sample
from tailcast.streamer.fit import summary
from tailcast.streamer.fit.run import Fitted
from tailcast.streamer.pages import colours
from tailcast.streamer.pages.rendering import Trace, chart, render, time_axis, trace


def fit_page(results: Sequence[Fitted]) -> str:
    sections = []
    for fitted in results:
        section = {"heading": summary.heading(fitted), "warnings": summary.warnings(fitted)}
        charts = [_chart(given, fitted.sample) for given in fitted.study.charts]
        sections.append(section | {"tables": summary.tables(fitted), "charts": charts})
    return "".join(render("fit.html", sections=sections))


def _chart(given: Chart, sample: Sample) -> dict[str, Any]:
    if given.x is not None:
        traces = [trace(name, line, given.x[name].tolist()) for name, line in given.lines.items()]
        x_axis = {"title": {"text": given.x_title}, "type": "log" if given.log_x else "linear"}
        return chart(given.title, traces, xaxis=x_axis, yaxis={"range": given.y_range})
    traces = list(_paths(given.lines))
    if given.observations is not None:
        traces.insert(
            0,
            trace(
                "observed",
                sample.targets[: sample.end, given.observations],
                mode="markers",
                marker={"size": 3, "color": colours.MANY_OUTCOMES},
            ),
        )
    return chart(given.title, traces, time_axis(sample.time[: sample.end]))


def _paths(lines: Mapping[str, Floats]) -> Iterator[Trace]:
    """Quantiles have the names and the colours that they have in a backtest's report."""
    levels = {name: float(name[2:]) for name in lines if re.fullmatch(r"q_0\.\d+", name)}
    rarest_first = sorted(levels, key=lambda name: min(levels[name], 1 - levels[name]))
    for name, line in lines.items():
        if name in levels:
            colour = colours.FORECASTS[min(rarest_first.index(name), len(colours.FORECASTS) - 1)]
            yield trace(f"{percent_name(levels[name])} quantile", line, line={"color": colour})
        else:
            yield trace(name, line)
