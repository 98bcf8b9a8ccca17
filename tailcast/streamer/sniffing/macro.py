"""Monthly and quarterly statistics, which are neither prices nor returns, and the settings that suit them."""

import re
from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Floats
from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.fields import ReadOptions
from tailcast.streamer.sniffing.series import Series
from tailcast.streamer.sniffing.spacing import find_spacing
from tailcast.streamer.sniffing.suspicions import LEAST_VALUES, persistence, spread

LEVELS = (0.05, 0.5, 0.95)

_STEPS_IN_A_YEAR = {"monthly": 12, "quarterly": 4}
_MARKET = re.compile("close|price$|^ret|return|excess|premium|mkt|nav|^rf$", re.IGNORECASE)
_RATE = re.compile("growth|infl|unemp|unrate|rate$|yield|funds|spread|pch|yoy|qoq", re.IGNORECASE)
_AGGREGATE = re.compile("gdp|gnp|output|cpi|pce|hicp|deflator|indpro|production|payems|employ", re.IGNORECASE)
# The median change over the spread of changes. For a stock market's monthly returns it is about 0.2.
_STEADY = 0.4


class MacroSettings(NamedTuple):
    """What suits one series."""

    frequency: str
    transform: str
    steps_in_a_year: int

    @property
    def what(self) -> str:
        return f"a {self.frequency} " + ("rate" if self.transform == "none" else "level whose growth matters")

    @property
    def flags(self) -> str:
        levels = ",".join(map(str, LEVELS))
        return f"--transform {self.transform} --levels {levels} --horizons 1,{self.steps_in_a_year}"

    def advice(self, name: str, reading: ReadOptions) -> str:
        average = "--average" if reading.from_flags else "`average = true`"
        use = self.flags if reading.from_flags else reading.option("transform", self.transform)
        return (
            f"{brief(name)} looks like {self.what}, and not like prices or returns. Use {use}. "
            f"With {average}, the longer horizon is the mean over the coming year"
        )


def suitable_for_macro(series: Series, field: str) -> MacroSettings | None:
    """None for anything else. The values decide, and the field's name where they leave a doubt."""
    values = series.values
    if len(values) < LEAST_VALUES or _MARKET.search(field):
        return None
    frequency = find_spacing(series.time).frequency
    if frequency not in _STEPS_IN_A_YEAR:
        return None
    transform = None
    if (values > 0).all() and persistence(values) > 0.9 and not _RATE.search(field):
        changes = np.diff(np.log(values))
        if np.median(changes) > _STEADY * spread(changes) or _AGGREGATE.search(field):
            transform = "annualised-growth"
    elif _RATE.search(field) or _AGGREGATE.search(field) or _is_a_rate_of_growth(values):
        transform = "none"
    return MacroSettings(frequency, transform, _STEPS_IN_A_YEAR[frequency]) if transform else None


def _is_a_rate_of_growth(values: Floats) -> bool:
    """Unlike returns, it has a mean that stands clear of its noise, or it follows its last value."""
    is_steady = abs(np.median(values)) > _STEADY * spread(values)
    return bool((values <= 0).any() and (is_steady or persistence(values) > 0.3))
