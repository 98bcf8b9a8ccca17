"""The time axis of one subject's charts. For intraday outcomes it shows local time, with shut hours folded out."""

from typing import Any

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.backtest.scorecard import Subject
from tailcast.streamer.core.times import intraday_spacing
from tailcast.streamer.core.zones import clock_labels
from tailcast.streamer.pages.rendering import time_axis
from tailcast.streamer.sniffing.spacing import duration


class Clock:
    """Turns a subject's times into a chart's `x`, and says what its forecasts cover."""

    def __init__(self, subject: Subject, times: Ints) -> None:
        self._zone, self._horizon = subject.settings.market_timezone, subject.horizon
        self._spacing = intraday_spacing(times)

    def x(self, times: Ints) -> list[Any]:
        return clock_labels(times, self._zone) if self._spacing else time_axis(times)

    @property
    def axis(self) -> dict[str, Any]:
        """Labels as categories stand side by side, however long the market was shut between them."""
        if not self._spacing:
            return {}
        title = {"text": f"{self._zone or 'UTC'} time, without shut hours", "font": {"size": 11}}
        return {"type": "category", "nticks": 6, "tickangle": 0, "title": title}

    @property
    def step(self) -> dict[str, Any]:
        """A forecast is drawn at its outcome's time. As a step, it reaches back to when it was made."""
        return {"shape": "vh"} if self._spacing and self._horizon == 1 else {}

    @property
    def span(self) -> str:
        if not self._spacing:
            return ""
        bars = "one bar" if self._horizon == 1 else f"{self._horizon:,} bars"
        return f"Each forecast covers {bars} of {duration(self._spacing)}, and any night in between. "
