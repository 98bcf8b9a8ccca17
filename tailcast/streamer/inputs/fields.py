"""What a reader is asked for: which fields, and whatever the user has said of their spelling."""

from collections.abc import Sequence
from dataclasses import dataclass

KEY, TIMESTAMP = "$key", "$timestamp"
"""In place of a field's name: the Kafka record's own key, and its own timestamp."""

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = ORDERS = ("day-first", "month-first", "year-first")
EPOCH_UNITS = ("epoch-s", "epoch-ms", "epoch-us", "epoch-ns")
TIME_FORMATS = (*ORDERS, *EPOCH_UNITS, "excel", "year", "year-month", "count")
POINT, COMMA = DECIMALS = ("point", "comma")


@dataclass(frozen=True)
class Reading:
    """Each option is left to the file's own evidence while it is None."""

    time_format: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    from_flags: bool = False

    def option(self, key: str, value: str) -> str:
        """An option as this user would write it."""
        return f"--{key.replace('_', '-')} {value}" if self.from_flags else f'{key} = "{value}"'


@dataclass(frozen=True)
class Fields:
    values: Sequence[str]
    time: str | None  # None: it is searched for; failing that, a file's rows are numbered
    series: str | None
    only_series: str  # the name of the one series that there is without `series`
    reading: Reading = Reading()
    whole: bool = False  # whether an input file is read whole and sorted, rather than followed
