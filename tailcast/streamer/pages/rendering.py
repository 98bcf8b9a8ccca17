"""Templates, and charts as plotly's JSON."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.streamer.inputs.times import NUMBERED, format_times, is_numbered

Trace = dict[str, Any]


def render(template: str, **values: Any) -> str:
    loader = jinja2.PackageLoader(__package__, ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.get_template(template).render(plotly=Markup(get_plotlyjs()), **values)


def time_axis(times: Ints) -> list[Any]:
    if len(times) and is_numbered(int(times[0])):
        return (times - NUMBERED).tolist()
    return [text.removesuffix("Z").removesuffix("T00:00:00") for text in format_times(times)]


def trace(name: str, y: Floats, x: Sequence[Any] | None = None, **style: Any) -> Trace:
    """Without `x`, the trace takes its chart's. Five digits are all that a screen shows."""
    points = [
        float(f"{value:.5g}") if finite else None for value, finite in zip(y.tolist(), np.isfinite(y), strict=True)
    ]
    # plotly reads its labels as HTML, links included.
    found = {"name": html.escape(name, quote=False), "y": points, "mode": "lines", "line": {"width": 1.4}}
    return found | ({} if x is None else {"x": list(x)}) | style


def chart(
    title: str, traces: Sequence[Trace], x: Sequence[Any] | None = None, **layout: Mapping[str, Any]
) -> dict[str, Any]:
    return {"title": title, "figure": {"x": x, "traces": traces, "layout": layout}}
