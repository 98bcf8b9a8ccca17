"""Running a command's work for a Python caller."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from structlog.testing import capture_logs

from tailcast.api.inputs import Run
from tailcast.streamer.backtest.feeds import Feed, Piece
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.observations import Records


def feed_of(run: Run) -> Feed:
    rows = len(run.index)
    records = Records({"file": "values"}, [b""] * rows, range(1, rows + 1))
    return Feed(run.settings, iter([Piece(records, run.observations, [], done=1.0)]))


@contextmanager
def as_a_library() -> Iterator[None]:
    """What a command would log becomes Python's warnings, and its refusal a ValueError."""
    with capture_logs() as logged:
        try:
            yield
        except UsageError as error:
            raise ValueError(str(error)) from None
    for text in dict.fromkeys(entry["event"] for entry in logged if entry["log_level"] == "warning"):
        warnings.warn(text, stacklevel=4)
