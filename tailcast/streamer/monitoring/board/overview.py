"""The table of series: searched and sorted here, so that a page of it is small however many there are."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tailcast.models.columns import as_loss, is_loss_level
from tailcast.models.numerics.compiled import Ints
from tailcast.models.validation.losses import breached
from tailcast.models.validation.traffic_light import ZONES
from tailcast.streamer.core.times import format_times
from tailcast.streamer.monitoring.board.standing import Standing, Track

Sort = Literal["series", "var", "es", "change", "last_breach", "traffic_light", "age"]

_TRAIL_STEPS = 60


def overview(
    standing: Standing, track: Track, search: str, sort: Sort, descending: bool, page: slice, trail: bool
) -> dict[str, Any]:
    quantile, shortfall, zones = standing.quantile(track), standing.shortfall(track), standing.zones(track)
    change = standing.quantile(track, back=1) - quantile
    breaches, last_breach = standing.score(track, "breaches"), standing.score(track, "last_breach")
    recent, outcomes = standing.score(track, "recent_breaches"), standing.recent_outcomes(track)
    warmed, level = standing.warmed(track.model), standing.board.pipeline.levels[track.level]
    just_breached = (breaches > 0) & (last_breach == standing.last_time)

    rows = np.arange(len(standing))
    if search:
        rows = rows[np.array([search.casefold() in name.casefold() for name in standing.names()], np.bool_)]
    keys: dict[str, Callable[[], NDArray[Any]]] = {
        "series": lambda: standing.board.recent.ranks()[standing.slots],
        "var": lambda: -quantile,
        "es": lambda: -shortfall,
        "change": lambda: change,
        "last_breach": lambda: np.where(breaches > 0, last_breach - last_breach[breaches > 0].min(initial=0), np.nan),
        "traffic_light": lambda: np.where(zones < 3, zones + recent / (outcomes + 1), np.nan),
        "age": lambda: standing.age,
    }
    # NaN sorts last, whichever the direction.
    matched, rows = len(rows), rows[np.argsort(keys[sort]()[rows] * (-1 if descending else 1), kind="stable")][page]

    loss = as_loss if is_loss_level(level) else lambda signed: signed * np.nan
    columns = {
        "series": standing.names(rows),
        "as_of": format_times(standing.last_time[rows]),
        "quantile": quantile[rows].tolist(),
        "var": loss(quantile[rows]).tolist(),
        "es": loss(shortfall[rows]).tolist(),
        "change": change[rows].tolist(),
        "last_breach": [
            text if any_ else None for text, any_ in zip(format_times(last_breach[rows]), breaches[rows], strict=True)
        ],
        "traffic_light": [
            {"zone": ZONES[zones[i]], "breaches": int(recent[i]), "outcomes": int(outcomes[i])} for i in rows
        ],
        "age_seconds": standing.age[rows].round(1).tolist(),
        "spacing_seconds": standing.spacing[rows].tolist(),
        "stale": standing.stale[rows].tolist(),
        "suspect": standing.suspect(track.model)[rows].tolist(),
        "warmup": warmed[rows].tolist(),
    } | ({"trail": _trails(standing, track, rows)} if trail else {})
    return {
        "total": len(standing),
        "matched": matched,
        "counts": {
            **{zone: int(count) for zone, count in zip(ZONES[:3], np.bincount(zones, minlength=3), strict=False)},
            "breached": int(just_breached.sum()),
            "stale": int(standing.stale.sum()),
            "warming_up": int((warmed < 1).sum()),
        },
        "series": [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)],
    }


def _trails(standing: Standing, track: Track, rows: Ints) -> list[dict[str, Any]]:
    """The latest outcomes and the quantiles that they met, scaled to 0..100 for a sparkline."""
    rings, slots = standing.board.recent.rings[track.model], standing.slots[rows, None]
    steps = rings.latest[slots] + np.arange(1 - min(_TRAIL_STEPS, rings.depth), 1)
    actual = rings.field("actual", slots, steps, track.output)
    quantile = rings.field("scored", slots, steps, track.output, track.level)
    level = np.array([standing.board.pipeline.levels[track.level]])
    hits = breached(actual.ravel(), quantile.reshape(-1, 1), level).reshape(steps.shape)
    both = np.hstack([actual, quantile])
    low, high = (extreme.reduce(both, axis=1, keepdims=True) for extreme in (np.fmin, np.fmax))
    scaled = (np.round(100 * (both - low) / np.where(high > low, high - low, 1))).tolist()
    return [
        {"actual": values[: len(hit)], "quantile": values[len(hit) :], "breaches": np.flatnonzero(hit).tolist()}
        for values, hit in zip(scaled, hits, strict=True)
    ]
