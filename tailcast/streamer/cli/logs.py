"""Logs on standard error: readable on a terminal, one JSON object a line otherwise."""

import logging
import os
import sys
from contextlib import suppress

import structlog

from tailcast.streamer.core.errors import UsageError

_LEVELS = ("debug", "info", "warning", "error")


class _Logger(structlog.WriteLogger):
    def msg(self, message: str) -> None:
        with suppress(OSError):  # Logs on a full disk must not stop the forecasts.
            super().msg(message)

    debug = info = warning = error = msg


def configure_logging() -> None:
    level = os.environ.get("TAILCAST_LOG_LEVEL", "info").lower()
    if level not in _LEVELS:
        raise UsageError(f"TAILCAST_LOG_LEVEL is {level!r}; choose from {', '.join(_LEVELS)}")
    terminal = sys.stderr.isatty()
    context: list[structlog.typing.Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="%H:%M:%S" if terminal else "iso", utc=not terminal),
        structlog.processors.format_exc_info,
    ]
    renderer = (
        structlog.dev.ConsoleRenderer(
            colors="NO_COLOR" not in os.environ, repr_native_str=True, exception_formatter=structlog.dev.plain_traceback
        )
        if terminal
        else structlog.processors.JSONRenderer()
    )
    structlog.configure(
        processors=[*context, renderer],
        wrapper_class=structlog.make_filtering_bound_logger(level.upper()),
        # Looked up at each call, so that a progress bar which has taken over the stream is respected.
        logger_factory=lambda *_: _Logger(sys.stderr),
    )

    # Libraries' logs take the same form. The Kafka client's repeat what the daemon reports, many times over.
    handler = logging.StreamHandler()
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(processor=renderer, foreign_pre_chain=context))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.getLogger("kafka").setLevel(logging.INFO if level == "debug" else logging.CRITICAL + 1)
