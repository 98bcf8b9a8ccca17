"""Dead letters: a rejected record's bytes, its position and the reason."""

import base64
from collections.abc import Sequence
from typing import Any

import msgspec
import structlog

from tailcast.streamer.core.observations import Records, Rejection
from tailcast.streamer.outputs.messages import SCHEMA, Message

log = structlog.get_logger()

# Escaping can make text six times longer, and a dead letter must itself fit Kafka's default megabyte.
LONGEST_ORIGINAL = 128 * 1024
_LOGGED_AT_ONCE = 3


def dead_letter_messages(pipeline: str, records: Records, rejections: Sequence[Rejection]) -> list[Message]:
    messages = []
    for rejection in sorted(rejections, key=lambda rejection: rejection.record):
        letter = {
            "schema": SCHEMA,
            "pipeline": pipeline,
            "series": rejection.series,
            "cause": rejection.cause,
            "reason": rejection.reason,
            "position": records.position(rejection.record),
            **_original(records.data[rejection.record], records.cut.get(rejection.record)),
        }
        messages.append(Message(rejection.series, msgspec.json.encode(letter)))
    return messages


def _original(data: bytes | None, size: int | None) -> dict[str, Any]:
    if data is None:
        return {"original": None}
    cut = {"original_size": size or len(data)} if len(data) > LONGEST_ORIGINAL else {}
    data = data[:LONGEST_ORIGINAL]
    try:
        return {"original": data.decode(), **cut}
    except UnicodeDecodeError:
        return {"original": None, "original_base64": base64.b64encode(data).decode(), **cut}


def log_rejections(event: str, records: Records, rejections: Sequence[Rejection]) -> None:
    """The first few, and a count of the rest."""
    for rejection in rejections[:_LOGGED_AT_ONCE]:
        log.warning(event, reason=rejection.reason, series=rejection.series, **records.position(rejection.record))
    if len(rejections) > _LOGGED_AT_ONCE:
        log.warning(event, more=len(rejections) - _LOGGED_AT_ONCE)
