"""The engine's notices, as warnings in the log."""

import time
from collections import Counter
from collections.abc import Sequence

import structlog

from tailcast.streamer.engine.stage import Notice

log = structlog.get_logger()

_LOGGED_A_MINUTE = 5


class NoticeLog:
    """Logs a few notices of each topic a minute, so that no input can flood the log."""

    def __init__(self) -> None:
        self._logged: Counter[str] = Counter()
        self._since = time.monotonic()

    def add(self, notices: Sequence[Notice], names: Sequence[str]) -> None:
        if notices and time.monotonic() - self._since > 60:
            self._logged.clear()
            self._since = time.monotonic()
        for notice in notices:
            self._logged[notice.topic] += 1
            if self._logged[notice.topic] <= _LOGGED_A_MINUTE:
                log.warning(notice.text, **({} if notice.slot is None else {"series": names[notice.slot]}))
            elif self._logged[notice.topic] == _LOGGED_A_MINUTE + 1:
                log.warning("more warnings of this kind are left out for up to a minute", kind=notice.topic)
