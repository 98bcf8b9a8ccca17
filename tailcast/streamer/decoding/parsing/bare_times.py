"""Times that are written as a bare number: 20200131, 202001, 2020, seconds since 1970, Excel's days, or a count."""

import re

import numpy as np

from tailcast.models.numerics.compiled import Flags, Ints
from tailcast.streamer.core.fields import (
    COUNT,
    EPOCH_DAYS,
    EPOCH_UNITS,
    EXCEL,
    MONTH_FIRST,
    YEAR,
    YEAR_FIRST,
    YEAR_MONTH,
    YEAR_QUARTER,
)
from tailcast.streamer.core.times import DAY, NO_TIME, NUMBERED
from tailcast.streamer.decoding.parsing.calendar import SECOND, at_clock, dates, full_years, only
from tailcast.streamer.decoding.parsing.cells import Shape
from tailcast.streamer.decoding.parsing.scanning import TOO_LARGE

MOST_COUNTED = 10**7
EPOCH_FROM = (10**8, 10**10, 10**14, 10**17)
"""The size from which a number is taken in each of EPOCH_UNITS."""

_BARE = re.compile(r"(-?)(0{1,19})(?:(?:[.,]|(?<=^0000):(?=00?$))(0*))?")
_BILLION = 10**9
_EXCEL_DAYS_TO_1970 = 25_569


def is_bare(shape: str) -> bool:
    return _BARE.fullmatch(shape) is not None


class Bare:
    """Reads the bare numbers of one shape as times."""

    def __init__(self, shape: Shape) -> None:
        match = _BARE.fullmatch(shape.text)
        assert match
        self._sign, self.length, self.places = -1 if match[1] else 1, len(match[2]), min(len(match[3] or ""), 9)
        self.whole = shape.number(slice(self.length))
        self.whole[self.whole == TOO_LARGE] = 2**63 - 1
        self._billionths = shape.number(slice(self.length, self.length + self.places)) * 10 ** (9 - self.places)
        self._colon = ":" in shape.text
        self._plain = (self._billionths == 0) & (self._sign > 0)

    def read(self, kind: str, first_year: int) -> Ints:
        if kind in EPOCH_UNITS:
            return self._epoch(EPOCH_UNITS.index(kind))
        if kind == EPOCH_DAYS:
            return only((self._billionths == 0) & (self.whole < 200_000), self._sign * self.whole * DAY)
        if self._sign < 0:
            return np.full(len(self.whole), NO_TIME)
        if kind == YEAR_QUARTER:  # 19951, 1995.1 or 1995:1
            period = self._billionths // 10 ** (9 - self.places)
            year, quarter = (self.whole, period) if self.length == 4 else np.divmod(self.whole, 10)
            return only(self._plain | (self.length == 4 and self.places == 1), self._dates(year, 3 * quarter - 2, 1))
        if self._colon:
            month = self._billionths // 10 ** (9 - self.places)
            return self._dates(self.whole, month * (kind == YEAR_MONTH), 1)
        if kind == COUNT:
            return only(self._plain & (self.whole < 2**53), NUMBERED + self.whole)
        if kind == EXCEL:
            # To the second, since a fraction of a day is rounded. Excel's days before March 1900 are one out.
            clock = (self._billionths * 86_400 + _BILLION // 2) // _BILLION
            seconds = (self.whole - _EXCEL_DAYS_TO_1970) * 86_400 + clock
            return only((self.whole > 60) & (self.whole < 200_000), seconds * SECOND)
        if kind == YEAR:  # 1990.25 is April, and so is 1990.29, its middle.
            halves = self._billionths * 24 / _BILLION
            near = np.abs(halves - np.round(halves)) < 0.13
            return only(near, self._dates(self.whole, 1 + np.round(halves).astype(np.int64) // 2, 1))
        if kind == YEAR_MONTH and self.length == 4:  # 1871.01 is January, and 1871.1 October.
            month, rest = np.divmod(self._billionths, _BILLION // 100)
            return only(rest == 0, self._dates(self.whole, month, 1))
        if kind == YEAR_MONTH and self.length <= 2 and self.places == 4:  # 01.2020
            return self._dates(self._billionths // 10**5, self.whole, 1)
        if kind == YEAR_MONTH:
            return only(self._plain, self._dates(self.whole // 100, self.whole % 100, 1))
        return only(self._plain, self._run_together(kind, first_year))

    def read_alone(self, counts: bool) -> Ints:
        """With no column to go by, each number's size says what it is."""
        times = np.full(len(self.whole), NO_TIME)
        for unit, least in enumerate(EPOCH_FROM):
            times = np.where(self.whole >= least, self._epoch(unit), times)
        if self.length in (8, 14) and not self._colon:
            times = self.read(YEAR_FIRST, 0)
        return np.where(self.whole < MOST_COUNTED, self.read(COUNT, 0), times) if counts else times

    def _epoch(self, unit: int) -> Ints:
        if unit == 3:
            return only(self.whole < 2**63 - 1, self._sign * (self.whole // 1000))
        each = SECOND // 1000**unit
        times = self.whole * each + (self._billionths * each + _BILLION // 2) // _BILLION
        return only(self.whole < 200_000 * DAY // each, self._sign * times)

    def _run_together(self, order: str, first_year: int) -> Ints:
        number = self.whole
        if order == YEAR_FIRST and self.length in (8, 10, 12, 14):
            day, clock = np.divmod(number * 10 ** (14 - self.length), 10**6)
            days = self._dates(day // 10_000, day // 100 % 100, day % 100)
            # Ten digits are also seconds since 1970, and twelve milliseconds: 1601011200 is not in 1601.
            days = only((day // 10**6 == 19) | (day // 10**6 == 20) | (self.length == 8), days)
            return at_clock(days, clock // 10_000, clock // 100 % 100, clock % 100)
        if order == YEAR_FIRST:
            days = dates(full_years(number // 10_000, first_year), number // 100 % 100, number % 100)
            return only((number < 10**6), days)
        # A spreadsheet drops a leading zero, which leaves five or seven digits.
        front, year = np.divmod(number, 10_000 if self.length > 6 else 100)
        first, second = np.divmod(front, 100)
        month, day = (first, second) if order == MONTH_FIRST else (second, first)
        return self._dates(year if self.length > 6 else full_years(year, first_year), month, day)

    @staticmethod
    def _dates(year: Ints, month: Ints | int, day: Ints | int) -> Ints:
        """Bare digits could be anything, so only a plausible year makes them a date."""
        plausible: Flags = (year >= 1200) & (year <= 2400)
        return only(plausible, dates(year, month, day))
