"""From cells to times."""

from dataclasses import dataclass, replace

import numpy as np

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.fields import DAY_FIRST, MONTH_FIRST, ORDERS, ReadOptions
from tailcast.streamer.core.times import FIRST_TIME, LAST_TIME, NO_TIME
from tailcast.streamer.decoding.parsing import calendar
from tailcast.streamer.decoding.parsing.bare_times import Bare, is_bare
from tailcast.streamer.decoding.parsing.cells import Cells, Shape, plain_text, shape_of, unquoted
from tailcast.streamer.decoding.parsing.time_shapes import UNCLEAR_ZONES, Part, TimeShape, time_shape


@dataclass(frozen=True)
class TimeFormat:
    """How a column's times are written. Unambiguous formats, such as ISO 8601, are read whatever the `kind`."""

    kind: str | None = None  # one of TIME_FORMATS
    timezone: str | None = None  # of a clock time that names none; UTC by default
    first_year: int = 1940  # of the hundred that two digits stand for
    bare: bool = True  # whether a bare number may be a time
    counts: bool = True  # whether, without a kind, a small one counts steps
    clocked: bool = False  # whether Excel's days have fractions, so that a whole one is a local midnight

    @property
    def order(self) -> str | None:
        return self.kind if self.kind in ORDERS else None


def read_times(cells: Cells, form: TimeFormat) -> Ints:
    """NO_TIME where a cell is not a time."""
    times = np.full(len(cells), NO_TIME)
    for shape in cells.shapes:
        if not is_bare(shape.text):
            if plan := time_shape(shape.text, form.order):
                times[shape.place] = _spelt_out(shape, plan, form)
        elif form.bare:
            bare = Bare(shape)
            found = bare.read(form.kind, form.first_year) if form.kind else bare.read_alone(form.counts)
            if form.timezone and _is_local_clock(bare, form):
                found = calendar.from_local(found, form.timezone)
            times[shape.place] = found
    return times


def parse_time(value: object) -> int:
    """One time, read as a message's is: any spelling that means the same in every country, or a row number."""
    time = int(read_times(Cells.of([plain_text(value)]), TimeFormat())[0])
    if time == NO_TIME:
        raise ValueError(f"{brief(value)} is not a time; write it in ISO 8601, as 2024-01-31 or 2024-01-31T16:00:00Z")
    return time


def why_not_a_time(value: object, form: TimeFormat, reading: ReadOptions) -> str:
    text = unquoted(plain_text(value))
    cell, plan = Cells.of([text]), time_shape(shape_of(text), form.order)
    problem = f"{brief(value)} is not a time"
    if plan and plan.zone in UNCLEAR_ZONES and not form.timezone:
        return f"{problem} until its zone is known; set {reading.option('timezone', 'America/Chicago')} or the like"
    if form.timezone and read_times(cell, replace(form, timezone=None))[0] != NO_TIME:
        return f"{problem} in {form.timezone}, whose clocks skipped it or showed it twice; write it with its offset"
    if form.kind is None and not plan and time_shape(shape_of(text), DAY_FIRST):
        choice = reading.option("time_format", DAY_FIRST, MONTH_FIRST)
        return f"{problem} until the order of day and month is known; write it as 2024-01-31, or set {choice}"
    if form.kind and (plan or is_bare(shape_of(text))):
        return f"{problem} in a column whose format is {form.kind}"
    return f"{problem}; write it in ISO 8601, as 2024-01-31 or 2024-01-31T16:00:00Z"


def _is_local_clock(bare: Bare, form: TimeFormat) -> bool:
    """Time since 1970 is the same everywhere, and a date without a clock stays that date."""
    if form.kind == "excel":
        return form.clocked
    return bare.length == 14 if form.kind is None else form.kind in ORDERS and bare.length > 8


def _spelt_out(shape: Shape, plan: TimeShape, form: TimeFormat) -> Ints:
    def value(part: Part) -> Ints | int:
        return part if isinstance(part, int) else shape.number(part)

    year = shape.number(plan.year)
    if plan.short_year:
        year = calendar.full_years(year, form.first_year)
    if plan.week:
        return calendar.mondays(year, shape.number(plan.week))
    month = value(plan.month) if plan.months_each == 1 else (value(plan.month) - 1) * plan.months_each + 1
    times = calendar.dates(year, month, value(plan.day))
    if not isinstance(plan.hour, slice):
        return times
    hour = shape.number(plan.hour)
    if plan.half:
        times = calendar.only((hour >= 1) & (hour <= 12), times)
        hour = hour % 12 + 12 * (plan.half == "p")
    times = calendar.at_clock(times, hour, value(plan.minute), value(plan.second))
    if not (plan.fraction or plan.offset or plan.zone or form.timezone) and times.max() <= LAST_TIME:
        return times
    valid = times != NO_TIME
    if plan.fraction:
        places = min(plan.fraction.stop - plan.fraction.start, 6)
        times += shape.number(slice(plan.fraction.start, plan.fraction.start + places)) * 10 ** (6 - places)
    if plan.offset:
        sign, hours, minutes = plan.offset[0], value(plan.offset[1]), value(plan.offset[2])
        valid &= (hours < 24) & (minutes < 60)
        times -= sign * (60 * hours + minutes) * 60 * calendar.SECOND
    elif zone := (form.timezone if plan.zone in (None, *UNCLEAR_ZONES) else plan.zone):
        times = calendar.from_local(calendar.only(valid, times), zone)
    elif plan.zone:
        valid[:] = False
    return calendar.only(valid & (times >= FIRST_TIME) & (times <= LAST_TIME), times)
