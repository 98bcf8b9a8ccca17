"""The default members, by edition and by whether the target is a return."""

from typing import Any, NamedTuple

Member = dict[str, Any]


class Defaults(NamedTuple):
    """One set of default members."""

    members: tuple[Member, ...]
    refit_delay: int = 0
    """Of the members that fit."""
    starts_early: bool = False
    """Whether forecasts start when the first member has warmed up, and not the last."""
    leader: str | None = None
    """The member that starts with most of the weight on daily data: see `leading`."""
    cleans: bool = False
    """Whether the other members are kept from outliers: see `cleaning`."""


_FITTED_TO_RETURNS: tuple[Member, ...] = (
    {"kind": "garch"},
    {"kind": "garch", "name": "garch-filtered", "errors": "filtered"},
    {"kind": "score-volatility"},
    {"kind": "caviar"},
    {"kind": "ewma"},
)
_FITTED_TO_OTHERS: tuple[Member, ...] = (
    {"kind": "local-level", "slowest_refit": 1000},
    {"kind": "tvp-ar", "slowest_refit": 1000},
    {"kind": "tv-quantile", "warmup": 40},
)

FOR_RETURNS = {
    1: Defaults(_FITTED_TO_RETURNS),
    2: Defaults(
        (
            {"kind": "garch", "slowest_refit": 1000},
            {"kind": "garch", "name": "garch-filtered", "errors": "filtered", "slowest_refit": 1000},
            {"kind": "score-volatility", "slowest_refit": 1000},
            {"kind": "caviar", "slowest_refit": 1000},
            {"kind": "ewma"},
            {"kind": "pooled-volatility"},
        ),
        refit_delay=25,
        starts_early=True,
        leader="pooled-volatility",
    ),
}
FOR_OTHERS = {
    1: Defaults(_FITTED_TO_OTHERS),
    2: Defaults((*_FITTED_TO_OTHERS, {"kind": "robust-growth"}), leader="robust-growth", cleans=True),
}
