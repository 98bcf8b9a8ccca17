"""A pipeline's `bars` table, from command-line flags."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from tailcast.streamer.core.errors import UsageError, brief
from tailcast.streamer.core.fields import ReadOptions
from tailcast.streamer.engine.bars.exchanges import calendar_timezone
from tailcast.streamer.engine.bars.settings import checked_calendar

MID = "mid"
"""The name of the price that --mid makes."""
FLAG_OF_KEY = {"bars.every": "--bars", "bars": "--bars"} | {
    f"bars.{key}": f"--{key}" for key in ("hours", "calendar", "stamped", "mid", "only", "skip")
}


@dataclass(frozen=True)
class BarFlags:
    """Each is named after its flag, and is None or False if that was not given."""

    bars: str | None = None
    hours: str | None = None
    calendar: str | None = None
    stamped: str | None = None
    mid: str | None = None
    only: Sequence[str] | None = None
    skip: Sequence[str] | None = None
    no_range: bool = False

    @property
    def given(self) -> list[str]:
        return [f"--{flag.name.replace('_', '-')}" for flag in fields(self) if getattr(self, flag.name)]

    def reading(self, reading: ReadOptions) -> ReadOptions:
        """Times without a zone are the exchange's own, unless --timezone says otherwise."""
        if reading.timezone or not self.calendar:
            return reading
        try:
            return replace(reading, timezone=calendar_timezone(checked_calendar(self.calendar)))
        except ValueError as error:
            raise UsageError(f"--calendar: {error}") from None

    def table(self, column: Callable[[str, str], str], timezone: str | None) -> dict[str, Any] | None:
        """`column` finds a file's column from its name and the flag that named it."""
        if self.bars is None:
            if given := replace(self, no_range=False).given:
                raise UsageError(f"{given[0]} goes with --bars; add it, as in --bars 5min")
            return None
        table: dict[str, Any] = {"every": self.bars, "hours": self.hours, "calendar": self.calendar}
        table |= {"timezone": timezone, "stamped": self.stamped, "range": False if self.no_range else None}
        if self.mid:
            if len(names := self.mid.split(",")) != 2:
                raise UsageError(f"--mid takes two columns, as in --mid bid,ask, not {brief(self.mid)}")
            table["mid"] = [column(name.strip(), "--mid") for name in names]
        for key, filters in (("only", self.only), ("skip", self.skip)):
            for text in filters or ():
                name, equals, values = text.partition("=")
                if not equals:
                    raise UsageError(f"--{key} takes column=value,value, such as condition=I,Z, not {brief(text)}")
                found = table.setdefault(key, {}).setdefault(column(name.strip(), f"--{key}"), [])
                found += [value.strip() for value in values.split(",")]
        return {key: value for key, value in table.items() if value is not None}
