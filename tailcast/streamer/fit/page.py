"""`fit.html`."""

from collections.abc import Sequence
from typing import Any

from tailcast.models.study import Chart, Sample
from tailcast.streamer.fit import summary
from tailcast.streamer.fit.run import Fitted
from tailcast.streamer.pages.rendering import chart, render, time_axis, trace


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
    traces = [trace(name, line) for name, line in given.lines.items()]
    if given.observations is not None:
        traces.insert(
            0,
            trace(
                "observed",
                sample.targets[: sample.end, given.observations],
                mode="markers",
                marker={"size": 3, "color": "#aab2bd"},
            ),
        )
    return chart(given.title, traces, time_axis(sample.time[: sample.end]))
