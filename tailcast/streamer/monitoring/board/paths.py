"""What the page of one series draws. Hold the board's lock."""

from typing import Any

import numpy as np
from scipy import special

from tailcast.models.numerics.compiled import Floats
from tailcast.models.numerics.density import density_curve
from tailcast.models.numerics.quantile_function import interpolate
from tailcast.models.validation.losses import breached
from tailcast.streamer.core.times import format_times
from tailcast.streamer.monitoring.board.rings import Rings, Rows
from tailcast.streamer.monitoring.board.standing import Standing, Track

_OUTLOOK_LEVELS: tuple[float, ...] = (0.05, 0.25, 0.5, 0.75, 0.95)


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
        "fan": _short(rows["fan"][:, j].T) if len(rings.knots) and board.has_engines else None,
        "breaches": np.flatnonzero(
            breached(rows["actual"][:, j], rows["scored"][:, j], levels)[:, track.level]
        ).tolist(),
        "models": others,
        "details": _details(rings, rows, rings.outputs[j][1]),
        "density": density(rings.knots, standing.distribution(track)[0]) if board.has_engines else None,
        "outlook": _outlook(standing, track),
        "news": _news(standing, track),
    }


def _outlook(standing: Standing, track: Track) -> dict[str, Any] | None:
    """The latest forecast at every horizon. After an update, only its published levels are known."""
    board, slot = standing.board, int(standing.slots[0])
    rings, levels = board.recent.rings[track.model], board.pipeline.levels
    own = [j for j, (target, _) in enumerate(rings.outputs) if target == rings.outputs[track.output][0]]
    if len(own) < 2 or not rings.latest[slot]:
        return None
    quantiles = rings.current(standing.slots)["made"][0, own, 2 : 2 + len(levels)]
    if len(rings.knots) and board.has_engines and slot not in rings.updates:
        whole = np.vstack([standing.distribution(track._replace(output=j)) for j in own])
        levels, quantiles = _OUTLOOK_LEVELS, interpolate(rings.knots, whole, special.ndtri(_OUTLOOK_LEVELS))
    return {"horizons": [rings.outputs[j][1] for j in own], "levels": levels, "quantiles": _short(quantiles.T)}


def _news(standing: Standing, track: Track) -> dict[str, Any] | None:
    """Every forecast so far of the period that the latest is for."""
    board, slot = standing.board, int(standing.slots[0])
    rings, levels = board.recent.rings[track.model], board.pipeline.levels
    target, horizon = rings.outputs[track.output]
    rows, found = rings.news(slot), []
    # Where a horizon adds its periods up, the others are forecasts of something else.
    is_sum = board.pipeline.target[target].quantity.cumulative
    for j, (other, ahead) in enumerate(rings.outputs):
        if other == target and (ahead == horizon or not is_sum):
            for row in rows[rows["step"] + ahead == rings.latest[slot] + horizon]:
                time = row["vintage" if board.pipeline.shows_vintage else "as_of"]
                found.append((int(time), int(row["step"]), row["made"][j, 2 : 2 + len(levels)]))
    found.sort(key=lambda own: own[:2])
    if len(found) < 2:
        return None
    times, quantiles = np.array([own[0] for own in found]), np.array([own[2] for own in found])
    return {"time": format_times(times), "levels": levels, "quantiles": _short(quantiles.T)}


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
