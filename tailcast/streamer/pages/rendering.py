"""Templates, and charts as plotly's JSON."""

import html
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from typing import Any

import jinja2
import msgspec
import numpy as np
from markupsafe import Markup

from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.streamer.core.times import DAY, NUMBERED, format_times, is_numbered
from tailcast.streamer.pages import colours

Trace = dict[str, Any]
Chart = dict[str, Any]


def render(template: str, **values: Any) -> Iterator[str]:
    """The page, piece by piece."""
    loader = jinja2.PackageLoader(__package__, ".")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["script_json"] = _script_json
    plotly = files("plotly").joinpath("package_data", "plotly.min.js").read_text(encoding="utf-8")
    return environment.get_template(template).generate(plotly=Markup(plotly), colorway=colours.MODELS, **values)


def time_axis(times: Ints) -> list[Any]:
    if len(times) and is_numbered(int(times[0])):
        return (times - NUMBERED).tolist()
    ending = "Z" if (times % DAY).any() else "T00:00:00Z"
    return [text.removesuffix(ending) for text in format_times(times)]


def rounded(values: Floats) -> list[Any]:
    """To a hundred-thousandth of their range, which is more than a screen shows. JSON makes NaN null."""
    finite = values[np.isfinite(values)]
    spread = float(np.ptp(finite) or np.abs(finite).max()) if len(finite) else 0.0
    if not 1e-15 < spread < 1e15:
        return values.tolist()
    return values.round(4 - int(np.floor(np.log10(spread)))).tolist()


def trace(name: str, y: Floats, x: Sequence[Any] | None = None, **style: Any) -> Trace:
    """Without `x`, the trace takes its chart's."""
    # plotly reads its labels as HTML, links included.
    return {"name": html.escape(name, quote=False), "y": rounded(y)} | ({} if x is None else {"x": list(x)}) | style


def chart(
    title: str, traces: Sequence[Trace], x: Sequence[Any] | None = None, note: str = "", **layout: Mapping[str, Any]
) -> Chart:
    return {"title": title, "note": note, "figure": {"x": x, "traces": traces, "layout": layout}}


def _script_json(value: object) -> Markup:
    """With no `<`, nothing in it can end the script element that holds it."""
    return Markup(msgspec.json.encode(value).decode().replace("<", "\\u003c"))
