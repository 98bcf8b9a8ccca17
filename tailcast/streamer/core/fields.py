"""What a reader is asked for: which fields, and whatever the user has said of their spelling."""

from collections.abc import Sequence
from dataclasses import dataclass

from tailcast.streamer.core.errors import UsageError

KEY, TIMESTAMP = "$key", "$timestamp"
"""In place of a field's name: the Kafka record's own key, and its own timestamp."""

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = ORDERS = ("day-first", "month-first", "year-first")
EPOCH_UNITS = ("epoch-s", "epoch-ms", "epoch-us", "epoch-ns")
EXCEL, YEAR, YEAR_QUARTER, YEAR_MONTH, COUNT = "excel", "year", "year-quarter", "year-month", "count"
EPOCH_DAYS = "epoch-days"
TIME_FORMATS = (*ORDERS, *EPOCH_UNITS, EPOCH_DAYS, EXCEL, YEAR, YEAR_QUARTER, YEAR_MONTH, COUNT)
POINT, COMMA = DECIMALS = ("point", "comma")


class AmbiguityError(UsageError):
    """The file can be read in two ways. An option would settle it, and so might more rows."""


@dataclass(frozen=True)
class ReadDefaults:
    """How a related file is written. It settles only what this file's own evidence leaves open."""

    time_format: str | None = None
    decimal: str | None = None
    columns: Sequence[str] = ()


@dataclass(frozen=True)
class ReadOptions:
    """Each option is left to the file's own evidence while it is None."""

    time_format: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    from_flags: bool = False
    habits: ReadDefaults = ReadDefaults()

    def option(self, key: str, *values: str) -> str:
        """An option as this user would write it, with each of its possible values."""
        form = f"--{key.replace('_', '-')} {{}}" if self.from_flags else f'{key} = "{{}}"'
        return " or ".join(map(form.format, values))


@dataclass(frozen=True)
class PositionFields:
    """The fields of a position, beside its time."""

    book: str | None = None
    instrument: str | None = None
    quantity: str | None = None


@dataclass(frozen=True)
class Fields:
    """Which fields of a record hold the values, the time and the series."""

    values: Sequence[str]
    time: str | None  # None: it is searched for; failing that, a file's rows are numbered
    series: str | None
    only_series: str  # the name of the one series that there is without `series`
    reading: ReadOptions = ReadOptions()
    whole: bool = False  # whether an input file is read whole and sorted, rather than followed
    choices: tuple[tuple[int, tuple[str, ...]], ...] = ()
    """Places among `values` whose cells are text. Each is read as 1 if it is one of these, and otherwise as 0."""
    optional: tuple[int, ...] = ()
    """Places among `values` where a cell that cannot be read is missing, and does not cost its row."""
    positions: PositionFields | None = None
    """Set if the records are positions. Those of their fields that it leaves open go by the usual names."""
    vintage: str | None = None
    """The field that says when a value was published. Its time follows the values, as one more of them."""
    is_side: bool = False
