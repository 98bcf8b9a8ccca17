"""The keys of a pipeline's `books` that its forecasts depend on."""

import re
from datetime import date, timedelta
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from tailcast.models.numerics.compiled import Ints
from tailcast.models.options import Settings
from tailcast.streamer.core.positions import parse_book
from tailcast.streamer.core.times import DAY, MINUTE
from tailcast.streamer.core.zones import checked_timezone, to_local
from tailcast.streamer.engine.books.currencies import checked_base, checked_currency
from tailcast.streamer.engine.target import Duration, Size, Target

PROFIT = Target.model_validate({"field": "profit", "transform": "return"})
"""What is forecast of a book."""
LONGEST_HORIZON = 250
_LONGEST_STRESS_DAYS = 731
_EPOCH = date(1970, 1, 1)


class Terms(Settings):
    """One row of the file of instruments."""

    currency: Annotated[str, AfterValidator(checked_currency)] | None = None
    multiplier: Size = 1.0
    type: Literal["future", "rate"] | None = None
    proxy: str | None = None


def _checked_close(given: str) -> str:
    clock, _, zone = given.strip().partition(" ")
    if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d|24:00", clock):
        raise ValueError(f'give a time of day and its zone, such as "16:00 America/New_York", not {given!r}')
    return f"{clock} {checked_timezone(zone.strip())}" if zone else clock


def _close_as_text(given: Any) -> Any:
    if isinstance(given, dict) and given.keys() <= {"time", "timezone"}:
        return f"{_close_as_text(given.get('time', ''))} {given.get('timezone', '')}"
    return f"{given:%H:%M}" if hasattr(given, "minute") else given


def _by_tidy_name(limits: dict[str, float]) -> dict[str, float]:
    return {parse_book(name): limit for name, limit in limits.items()}


class BookKeys(Settings):
    """Those that a config and a snapshot have in the same form."""

    currency: Annotated[str, AfterValidator(checked_base)] | None = None
    limits: Annotated[dict[str, Size], AfterValidator(_by_tidy_name)] = Field(default_factory=dict)
    window: int = Field(1000, ge=100, le=10_000, strict=True)
    warmup: int = Field(100, ge=20, le=10_000, strict=True)
    close: Annotated[str, BeforeValidator(_close_as_text), AfterValidator(_checked_close)] | None = None
    grace: Duration = timedelta(seconds=10)
    stress: tuple[date, date] = (date(2008, 7, 1), date(2009, 6, 30))

    @model_validator(mode="after")
    def _check_spans(self) -> Self:
        if self.warmup > self.window:
            raise ValueError("`warmup` counts scenarios, so it cannot be over `window`")
        if not 0 < (self.stress[1] - self.stress[0]).days <= _LONGEST_STRESS_DAYS:
            raise ValueError("`stress` is a first and a last date, at most two years apart")
        return self


class BookSettings(BookKeys):
    """With the file of instruments read, and the targets that the config gave for prices."""

    terms: dict[str, Terms] = Field(default_factory=dict)
    prices: tuple[Target, ...]
    is_wide: bool = False
    """Whether each field of the prices is an instrument. Otherwise there is one field, and each series is one."""

    @property
    def base(self) -> str | None:
        """None if nothing says what currency the prices are in."""
        named = {terms.currency for terms in self.terms.values() if terms.currency and terms.type != "rate"}
        return self.currency or (None if not named else checked_base(named.pop()) if len(named) == 1 else "USD")

    @property
    def stress_days(self) -> tuple[int, int]:
        return (self.stress[0] - _EPOCH).days, (self.stress[1] - _EPOCH).days


class Closes:
    """Says which day's close a time belongs to. Days are counted from 1970."""

    def __init__(self, close: str | None, timezone: str | None) -> None:
        clock, _, zone = (close or "24:00").partition(" ")
        hours, minutes = map(int, clock.split(":"))
        self._zone = zone or timezone
        # A time that is exactly the close belongs to it, but midnight belongs to the day that it starts.
        self._end = min((60 * hours + minutes) * MINUTE + 1, DAY) if hours or minutes else DAY

    def days(self, times: Ints) -> Ints:
        """A date without a time of day is that day."""
        is_date = times % DAY == 0
        if is_date.all():
            return times // DAY
        return np.where(is_date, times // DAY, (to_local(times, self._zone) - self._end) // DAY + 1)

    def time_left(self, time: int) -> int:
        """Until the close."""
        return 0 if time % DAY == 0 else int((self._end - to_local(np.array([time]), self._zone)[0]) % DAY)
