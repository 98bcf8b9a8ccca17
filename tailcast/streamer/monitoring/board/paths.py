"""What the page of one series draws. Hold the board's lock."""

from typing import Any

import numpy as np

from tailcast.models.numerics.compiled import Floats
from tailcast.models.numerics.density import density_curve
from tailcast.models.validation.losses import breached
from tailcast.streamer.core.times import format_times
from tailcast.streamer.monitoring.board.rings import Rings, Rows
from tailcast.streamer.monitoring.board.standing import Standing, Track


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
    curve = density_curve(z, quantiles)
    return None if curve is None else {"value": curve[0].tolist(), "density": _short(curve[1])}


def _short(values: Floats) -> list[Any]:
    """Six digits are more than a screen shows, and a third of the bytes."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(5 - np.floor(np.log10(np.abs(values))), 0, 22)
        return np.where(np.abs(values) > 1e-16, np.round(values * scale) / scale, values).tolist()
