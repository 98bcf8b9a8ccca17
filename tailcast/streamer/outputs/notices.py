"""The engine's notices, as warnings in the log."""

import time
from collections import Counter
from collections.abc import Sequence

import structlog

from tailcast.streamer.engine.stage import CAUTION, Notice

log = structlog.get_logger()

_LOGGED_A_MINUTE = 5
_MOST_SERIES_CAUTIONED = 10


class NoticeLog:
    """Logs a few notices of each topic a minute, so that no input can flood the log."""

    def __init__(self) -> None:
        self._logged: Counter[str] = Counter()
        self._since = time.monotonic()
        self._cautioned: dict[str, set[str]] = {}

    def add(self, notices: Sequence[Notice], names: Sequence[str]) -> None:
        if notices and time.monotonic() - self._since > 60:
            self._logged.clear()
            self._since = time.monotonic()
        for notice in notices:
            if notice.topic == CAUTION and notice.slot is not None:
                self._caution(notice.text, names[notice.slot])
                continue
            self._logged[notice.topic] += 1
            if self._logged[notice.topic] <= _LOGGED_A_MINUTE:
                log.warning(notice.text, **({} if notice.slot is None else {"series": names[notice.slot]}))
            elif self._logged[notice.topic] == _LOGGED_A_MINUTE + 1:
                log.warning("more warnings of this kind are left out for up to a minute", kind=notice.topic)

    def _caution(self, text: str, series: str) -> None:
        told = self._cautioned.setdefault(text, set())
        if series not in told and len(told) < _MOST_SERIES_CAUTIONED:
            told.add(series)
            log.warning(text, series=series)
