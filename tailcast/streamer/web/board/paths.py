"""What the page of one series draws. Hold the board's lock."""

from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from tailcast.models.numerics.compiled import Floats
from tailcast.models.validation.losses import breached
from tailcast.streamer.inputs.times import format_times
from tailcast.streamer.web.board.rings import Rings, Rows
from tailcast.streamer.web.board.standing import Standing, Track

_DENSITY_POINTS = 161
_DENSITY_REACH = 3.3


def paths(standing: Standing, track: Track) -> dict[str, Any]:
    """Each outcome stands at its own time, beside the forecast that it met."""
    board, j = standing.board, track.output
    rings, levels = board.recent.rings[track.model], np.array(board.pipeline.levels)
    _, rows = rings.recent(standing.slots, rings.depth)
    time = format_times(rows["as_of"].copy())
    others = []
    for other in board.recent.rings.values():
        _, own = other.recent(standing.slots, other.depth)
        same = np.array_equal(own["as_of"], rows["as_of"])
        others.append(
            {
                "model": other.name,
                "time": None if same else format_times(own["as_of"].copy()),
                "quantile": _short(own["made"][:, j, 2 + track.level]),
            }
        )
    return {
        "time": time,
        "actual": _short(rows["actual"][:, j]),
        "quantiles": _short(rows["scored"][:, j].T),
        "fan": _short(rows["fan"][:, j].T) if len(rings.knots) else None,
        "breaches": np.flatnonzero(
            breached(rows["actual"][:, j], rows["scored"][:, j], levels)[:, track.level]
        ).tolist(),
        "models": others,
        "details": _details(rings, rows, rings.outputs[j][1]),
        "density": density(rings.knots, standing.distribution(track)[0]),
    }


def _details(rings: Rings, rows: Rows, horizon: int) -> list[dict[str, Any]]:
    columns = dict(zip(rings.detail_names, rows["details"].T, strict=True))
    # The ensemble files the details of its later horizons apart.
    columns |= {name[2:]: values for name, values in columns.items() if name[:2] == ("horizons", str(horizon))}
    return [
        {
            "title": title,
            "lines": [{"path": name, "values": _short(columns[name])} for name in names if name in columns],
        }
        for title, names in rings.bank.detail_charts().items()
    ]


def density(z: Floats, quantiles: Floats) -> dict[str, Any] | None:
    """From the model's quantiles at the normal scores `z`: f(Q(z)) = phi(z) / Q'(z)."""
    if len(z) < 2 or not np.isfinite(quantiles).all() or not (np.diff(quantiles) > 0).all():
        return None
    scores = np.linspace(-_DENSITY_REACH, _DENSITY_REACH, _DENSITY_POINTS)
    # The slope has a cubic of its own, since the derivative of Q's would draw a kink at every level.
    slope = np.exp(_monotone_cubic((z[1:] + z[:-1]) / 2, np.log(np.diff(quantiles) / np.diff(z)), scores))
    value = _monotone_cubic(z, quantiles, scores) + slope * (scores - np.clip(scores, z[0], z[-1]))
    return {"value": value.tolist(), "density": _short(np.exp(-0.5 * scores**2) / np.sqrt(2 * np.pi) / slope)}


def _monotone_cubic(x: Floats, y: Floats, wanted: Floats) -> Floats:
    """Flat beyond the ends."""
    return PchipInterpolator(x, y)(np.clip(wanted, x[0], x[-1])) if len(x) > 1 else np.full(len(wanted), y[0])


def _short(values: Floats) -> list[Any]:
    """Six digits are more than a screen shows, and a third of the bytes."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(5 - np.floor(np.log10(np.abs(values))), 0, 22)
        return np.where(np.abs(values) > 1e-16, np.round(values * scale) / scale, values).tolist()
