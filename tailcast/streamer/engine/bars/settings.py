"""A pipeline's `bars` table."""

import re
from datetime import timedelta
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from tailcast.models.options import Settings, suggest
from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.zones import checked_timezone
from tailcast.streamer.engine.bars.exchanges import calendar_timezone
from tailcast.streamer.engine.target import Duration, FieldName

_MINUTES_A_DAY = 24 * 60
_MOST_OPEN_BARS = 60


def parse_hours(text: str) -> list[tuple[int, int]]:
    """Each period's start and end, in minutes from the midnight that begins the day on which trading ends."""
    periods: list[tuple[int, int]] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d\d?):([0-5]\d)\s*[-\N{EN DASH}]\s*(\d\d?):([0-5]\d)\s*", part)
        if not found or (clock := [60 * int(found[k]) + int(found[k + 1]) for k in (1, 3)])[1] > _MINUTES_A_DAY:
            raise ValueError(f'give hours as "09:30-16:00", or "09:00-11:30,12:30-15:00", not {brief(text)}')
        start, end = clock
        start += _MINUTES_A_DAY * (bool(periods) and start < periods[-1][1])
        periods.append((start, start + ((end - start) % _MINUTES_A_DAY or _MINUTES_A_DAY)))
    overlaps = any(later[0] < earlier[1] for earlier, later in pairwise(periods))
    if overlaps or periods[0][0] >= _MINUTES_A_DAY or periods[-1][1] - periods[0][0] > _MINUTES_A_DAY:
        raise ValueError(f"the hours {brief(text)} should be in order, and within one day")
    overnight = _MINUTES_A_DAY * (periods[-1][1] > _MINUTES_A_DAY)
    return [(start - overnight, end - overnight) for start, end in periods]


def _checked_hours(text: str) -> str:
    parse_hours(text)
    return text


def checked_calendar(name: str) -> str:
    try:
        import exchange_calendars
    except ImportError:
        raise ValueError("a calendar needs exchange_calendars: install tailcast with its `calendars` extra") from None
    if name not in (known := exchange_calendars.get_calendar_names()):
        raise ValueError(f"unknown calendar {brief(name)}; {suggest(name.upper(), known)}")
    return name


def _as_texts(given: Any) -> Any:
    """Cells are compared as text, so 1 and "1" are the same."""
    values = given if isinstance(given, list | tuple) else [given]
    return [str(value).lower() if isinstance(value, bool) else str(value) for value in values]


Filter = dict[FieldName, Annotated[tuple[str, ...], BeforeValidator(_as_texts), Field(min_length=1)]]


class BarSettings(Settings):
    """How trades, quotes or finer bars become bars."""

    every: Duration
    timezone: Annotated[str, AfterValidator(checked_timezone)] | None = None
    hours: Annotated[str, AfterValidator(_checked_hours)] | None = None
    calendar: Annotated[str, AfterValidator(checked_calendar)] | None = None
    grace: Duration = timedelta(seconds=2)
    stamped: Literal["trade", "end"] = "trade"
    mid: tuple[FieldName, FieldName] | None = None
    range: bool = True
    only: Filter = Field(default_factory=dict)
    skip: Filter = Field(default_factory=dict)

    @property
    def own_timezone(self) -> str | None:
        return self.timezone or (self.calendar and calendar_timezone(self.calendar))

    @property
    def filters(self) -> list[tuple[str, tuple[str, ...], bool]]:
        """Each field, its values, and whether a row that has one of them is kept."""
        tables = ((self.only, True), (self.skip, False))
        return [(field, table[field], is_kept) for table, is_kept in tables for field in sorted(table)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not timedelta(milliseconds=100) <= self.every <= timedelta(days=1):
            raise ValueError('`every` should be from "0.1s" to "1d"; for longer spans, use `horizons`')
        if self.grace > _MOST_OPEN_BARS * self.every:
            raise ValueError(f"`grace` should be no longer than {_MOST_OPEN_BARS} bars")
        if self.hours and self.calendar:
            raise ValueError("give `hours` or `calendar`, not both: a calendar has hours of its own")
        return self
