"""Which format a column of times has, from all its cells."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tailcast.models.numerics.compiled import Flags, Ints
from tailcast.streamer.core.fields import (
    COUNT,
    DAY_FIRST,
    EPOCH_UNITS,
    EXCEL,
    MONTH_FIRST,
    ORDERS,
    YEAR,
    YEAR_FIRST,
    YEAR_MONTH,
    YEAR_QUARTER,
    AmbiguityError,
    ReadOptions,
)
from tailcast.streamer.core.times import DAY, NO_TIME, format_time
from tailcast.streamer.decoding.parsing.bare_times import EPOCH_FROM, MOST_COUNTED, Bare, is_bare
from tailcast.streamer.decoding.parsing.calendar import dates
from tailcast.streamer.decoding.parsing.cells import Cells, as_run, shape_of
from tailcast.streamer.decoding.parsing.datetimes import TimeFormat, read_times
from tailcast.streamer.decoding.parsing.time_shapes import is_dotted, time_shape
from tailcast.streamer.decoding.parsing.vocabulary import DATE_NAMES, DAY_NAMES, QUARTER_NAMES, YEAR_NAMES, letters

_ROWS_CHECKED = 5000


def turns(times: Ints) -> int:
    """How many steps go against the prevailing direction."""
    steps = np.diff(times[times != NO_TIME])
    return int(min((steps > 0).sum(), (steps < 0).sum()))


def _are_firsts(times: Ints) -> bool:
    days = times.view("datetime64[us]")
    return bool((days == days.astype("datetime64[M]")).all())


def _span(times: Ints) -> int:
    return int(np.ptp(times[times != NO_TIME])) if (times != NO_TIME).any() else 0


class TimeJudge:
    """Decides the format of a column of times, or raises an error that says what is ambiguous."""

    def __init__(
        self, cells: Cells, name: str, reading: ReadOptions, quote: Callable[[int], str], growing: bool
    ) -> None:
        """`quote` describes a row for a message. In a `growing` file, rows yet to come must be read rightly too."""
        self._cells, self._name, self._reading, self._quote, self._growing = cells, name, reading, quote, growing

    def decide(self, typed: bool) -> TimeFormat:
        """In a `typed` file, JSON, each line may write its time as a message may."""
        bare, spelt = self._rows(is_bare), self._rows(lambda text: any(time_shape(text, order) for order in ORDERS))
        numeric = np.count_nonzero(bare) > np.count_nonzero(spelt)
        kind = self._reading.time_format or (self._bare_kind(bare) if numeric else self._spelt_kind(spelt))
        form = TimeFormat(kind, bare=bool(numeric or typed or kind not in (None, *ORDERS)), counts=False)
        if typed and kind in EPOCH_UNITS and not self._reading.time_format:
            fixed, free = (read_times(self._cells, replace(form, kind=k)) for k in (kind, None))
            if (free != NO_TIME).sum() >= (fixed != NO_TIME).sum() and turns(free) <= turns(fixed):
                form = replace(form, kind=None)
        clocked = kind == EXCEL and bool(
            (read_times(self._cells, form)[bare] % DAY == 0).mean() < 0.9 if numeric else 0
        )
        form = replace(form, first_year=self._first_year(form), timezone=self._reading.timezone, clocked=clocked)
        if not self._reading.time_format and kind in (None, EXCEL, *ORDERS):
            self._check_not_swapped(read_times(self._cells.take(slice(_ROWS_CHECKED)), form))
        return form

    def _check_not_swapped(self, times: Ints) -> None:
        """A spreadsheet of another country turns round each date that it can: those up to the 12th."""
        rows = np.flatnonzero(times != NO_TIME)
        if (disorder := turns(times)) < 2:
            return
        months = times[rows].view("datetime64[us]").astype("datetime64[M]")
        year, month = np.divmod(months.view(np.int64), 12)
        day, clock = np.divmod(times[rows] - months.astype("datetime64[us]").view(np.int64), DAY)
        swapped = np.where(day < 12, dates(1970 + year, day + 1, month + 1) + clock, times[rows])
        if (day >= 12).any() and 3 * turns(swapped) < disorder:
            row = int(np.argmax(swapped != times[rows]))
            fitting = format_time(int(swapped[row]))[:10]
            raise AmbiguityError(
                f"{self._quote(int(rows[row]))} is out of order, and would fit as {fitting}, "
                "like the other dates up to the 12th. A spreadsheet has probably swapped their day and month: use the "
                "file as it was before it was opened. If the dates are right, sort the rows"
            )

    def _rows(self, wanted: Callable[[str], bool]) -> Flags:
        chosen = np.zeros(len(self._cells), bool)
        for shape in self._cells.shapes:
            chosen[shape.place] = wanted(shape.text)
        return chosen

    def _spelt_kind(self, spelt: Flags) -> str | None:
        open_rows = self._rows(lambda text: any(time_shape(text, o) != time_shape(text, DAY_FIRST) for o in ORDERS))
        # A few strays among dates of one meaning are rejected, and decide nothing.
        return self._order(open_rows) if 4 * np.count_nonzero(open_rows) > np.count_nonzero(spelt) else None

    def _order(self, rows: Flags) -> str:
        cells, places = self._cells.keep(as_run(rows)), np.flatnonzero(rows)
        times = {order: read_times(cells, TimeFormat(order)) for order in ORDERS}
        valid = {order: found != NO_TIME for order, found in times.items()}
        best = max(ORDERS, key=lambda order: valid[order].sum())
        if not valid[best].any():
            return best
        rivals = [best]
        for order in (order for order in ORDERS if order != best):
            wins, losses = np.flatnonzero(valid[best] & ~valid[order]), np.flatnonzero(valid[order] & ~valid[best])
            if len(losses) > max(2, len(wins) // 10):
                raise AmbiguityError(
                    f"{self._quote(places[wins[0]])} is {best}, and {self._quote(places[losses[0]])} is {order}. "
                    f"Write them all one way, or keep one kind with {self._reading.option('time_format', best, order)}"
                )
            if len(wins) - len(losses) < min(3, len(cells) / 50):  # One mistyped date proves nothing.
                rivals.append(order)
        example = shape_of(cells.text(int(np.argmax(valid[best]))))
        if YEAR_FIRST in rivals and len(rivals) > 1:
            # 15/01/20 is a date either way round, so only here does the order of the rows count.
            least = min(turns(times[order]) for order in rivals if order != YEAR_FIRST)
            named = time_shape(example, None) is not None
            if turns(times[YEAR_FIRST]) > 3 * least or (named and turns(times[YEAR_FIRST]) >= least):
                rivals.remove(YEAR_FIRST)
            elif least and not turns(times[YEAR_FIRST]) and min(rivals, key=lambda o: _span(times[o])) == YEAR_FIRST:
                rivals = [YEAR_FIRST]  # The span tells it from 15/01/20 that was sorted as text.
        if self._reading.habits.time_format in rivals:
            return str(self._reading.habits.time_format)
        if DAY_FIRST in rivals and MONTH_FIRST in rivals and (is_dotted(example) or time_shape(example, None)):
            rivals.remove(MONTH_FIRST)
        monthly = [order for order in rivals if len(cells) > 12 and _are_firsts(times[order][valid[order]])]
        if len(monthly) == 1 and _span(times[monthly[0]]) > 366 * DAY:
            return monthly[0]  # Read the other way, it is a few days of each January and nothing else.
        differing = np.flatnonzero(np.any([times[order] != times[rivals[0]] for order in rivals], axis=0))
        if len(rivals) == 1 or not (len(differing) or self._growing):
            return rivals[0]
        readable = np.flatnonzero(np.all([valid[order] for order in rivals], axis=0))
        row = int(next(iter(np.intersect1d(differing, readable)), np.argmax(valid[best])))
        hint = f"; as {monthly[0]}, each is the first of a month" if monthly else ""
        meanings = (f"{format_time(int(times[order][row]))[:10]} if {order}" for order in rivals)
        raise AmbiguityError(
            f"{self._quote(places[row])} is ambiguous: it is {' and '.join(meanings)}, and no other row shows which"
            f"{hint}. Settle it with {self._reading.option('time_format', *rivals)}"
        )

    def _bare_kind(self, rows: Flags) -> str:
        cells = self._cells.keep(as_run(rows))
        sizes = np.concatenate([Bare(shape).whole for shape in cells.shapes])
        # Percentiles, so that a stray cell decides nothing.
        low, high = np.quantile(sizes, [0.1, 0.9], method="nearest").tolist()
        name = letters(self._name)

        def fits(kind: str) -> bool:
            return bool((read_times(cells, TimeFormat(kind)) != NO_TIME).mean() >= 0.9)

        if (habit := self._reading.habits.time_format) and habit not in (*ORDERS, *EPOCH_UNITS, COUNT) and fits(habit):
            return habit
        if (len(np.unique(read_times(cells, TimeFormat(YEAR_QUARTER)))) > 5 or name in QUARTER_NAMES) and fits(
            YEAR_QUARTER
        ):
            return YEAR_QUARTER
        if fits(YEAR_MONTH):
            return YEAR_MONTH
        if (name in YEAR_NAMES or (low >= 1600 and high <= 2200)) and fits(YEAR):
            return YEAR
        if high >= 100_000 and any(map(fits, ORDERS)):
            return self._order(rows)
        if high >= EPOCH_FROM[0]:
            return EPOCH_UNITS[int(np.searchsorted(EPOCH_FROM, high, side="right")) - 1]
        steps = np.abs(np.diff(read_times(cells, TimeFormat(EXCEL))))
        like_days = name in DATE_NAMES and name not in DAY_NAMES
        counting = habit == COUNT or (sizes <= 2).sum() >= 2 or not 3000 <= low <= high <= 80_000
        if not counting and (like_days or (low >= 20_000 and (steps != DAY).any())):
            return EXCEL
        if high < MOST_COUNTED and fits(COUNT):
            return COUNT
        if habit and fits(habit):
            return habit
        choice = self._reading.option("time_format", EPOCH_UNITS[0], EXCEL, COUNT)
        raise AmbiguityError(f"{self._quote(int(np.argmax(rows)))} is ambiguous as a time. Settle it with {choice}")

    def _first_year(self, form: TimeFormat) -> int:
        """1940, or earlier if two-digit years run on from before it."""
        plans = [time_shape(shape.text, form.order) for shape in self._cells.shapes]
        if not any(plan and plan.short_year for plan in plans) and not (form.order and form.bare):
            return form.first_year
        times = read_times(self._cells, form)
        short = times != read_times(self._cells, replace(form, first_year=2000 - 200))
        years = set(np.unique(times[short].view("datetime64[us]").astype("datetime64[Y]").view(np.int64)).tolist())
        first = form.first_year
        while {first - 1970, first + 99 - 1970} <= years:
            years ^= {first + 99 - 1970, first - 1 - 1970}
            if (first := first - 1) == 1900:
                example = self._quote(int(np.argmax(short)))
                raise AmbiguityError(f"{example} is ambiguous in a file that spans a century; write four-digit years")
        return first
