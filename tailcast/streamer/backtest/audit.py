"""What became of a backtest's input, and whether its result may be trusted."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import structlog

from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.observations import Records, Rejection
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.engine.stage import OUTCOMES
from tailcast.streamer.engine.transforms import TRANSFORMS, needs_previous

if TYPE_CHECKING:
    from tailcast.streamer.engine.books.engine import BookEngine

log = structlog.get_logger()

_SHOWN = 5
_HINTS = {
    "not-positive": "If these are returns already, add --transform return",
    "conflict": (
        "If these are trades, make bars of them, as with --bars 1s or --bars 5min. If the file holds several series, "
        "name their columns with --series; or name the times with --time"
    ),
}


class Audit:
    """Counts what became of each input row, and reports rejected rows and series that were too short."""

    def __init__(self, advice: str | None = None) -> None:
        self._hints = _HINTS | ({"not-positive": advice} if advice else {})
        self.counts: Counter[str] = Counter(dict.fromkeys((*OUTCOMES, "rejected"), 0))
        self._causes: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self._short: list[str] = []
        self._has_books = False

    def add(self, counts: dict[str, int], records: Records, rejections: Sequence[Rejection]) -> None:
        self.counts.update(counts, rejected=len(rejections))
        for rejection in rejections:
            self._causes[rejection.cause] += 1
            if rejection.cause not in self._examples:
                self._examples[rejection.cause] = f"{records.describe(rejection.record)}: {rejection.reason}"

    def merge(self, later: "Audit") -> None:
        self.counts.update(later.counts)
        self._causes.update(later._causes)
        self._examples = later._examples | self._examples
        self._short += later._short
        self._hints = later._hints if self._hints == _HINTS else self._hints
        self._has_books |= later._has_books

    def add_finished(self, engine: Engine) -> None:
        if engine.settings.books:
            self._has_books = True
            self._short += filter(None, [cast("BookEngine", engine).why_too_short()])
            return
        differenced = all(needs_previous(TRANSFORMS[target.transform]) for target in engine.settings.target)
        if waiting := len(engine.waiting.rows.time):
            log.warning("rows were not forecast from, since a side input ends before them", rows=waiting)
        for model, bank in ((name, forecaster.bank) for name, forecaster in engine.models.items()):
            first_row, unit = int(differenced and not bank.has_own_steps), "periods" if bank.has_own_steps else "rows"
            unit = "bars" if engine.settings.bars and unit == "rows" else unit
            needed = bank.warmup + first_row
            for name, seen in zip(engine.names, bank.state["seen"].tolist(), strict=True):
                if seen < bank.warmup and name not in engine.retired:
                    has = seen + first_row * engine.has_accepted(name)
                    self._short.append(
                        f"series {name!r} has {has} usable {unit}, and {model} needs {needed} for its first forecast "
                        f"(a warm-up of {bank.warmup}) and {needed + 1} to score it"
                    )
            if not engine.names and not self.counts.total():
                self._short.append(f"the input has no rows, and {model} needs {needed} for its first forecast")

    def report_rejections(self, whole_file: bool, usable: bool) -> None:
        """Refuse a file that was mostly misread, and warn of any other rows left out."""
        rejected, total = self.counts["rejected"], self.counts.total()
        if rejected and (4 * rejected > total) and (whole_file or not usable):
            cause = self._causes.most_common(1)[0][0]
            hint = f". {self._hints[cause]}" if whole_file and cause in _HINTS and not self._has_books else ""
            raise UsageError(
                f"{rejected} of {total} rows cannot be used. The first such is {self._examples[cause]}{hint}"
            )
        if 2 * (shut := self.counts["outside-hours"]) > total:
            log.warning("most trades are outside trading hours; check the hours and the time zone", count=shut)
        if (late := self.counts["late"]) and self._has_books:
            log.warning("prices or positions came after their day was closed", count=late)
        elif late:
            log.warning("trades came after their bar was published, and were left out", count=late)
        for cause, count in self._causes.most_common():
            log.warning("rows left out", count=count, cause=cause, first=self._examples[cause])

    def report_short_series(self, usable: bool) -> None:
        if not usable:
            short = self._short[0] if self._short else "the history covers every row of the input"
            if self._has_books:
                raise UsageError(f"no book can be valued: {short}")
            cure = "more rows, shorter bars" if "usable bars" in short else "more rows"
            raise UsageError(f"too short to forecast: {short}. Give it {cure}, or a smaller `warmup`")
        for short in self._short[:_SHOWN]:
            log.warning(f"no forecast: {short}")
        if len(self._short) > _SHOWN:
            log.warning("no forecast", more=len(self._short) - _SHOWN)
