"""What a sink is given to publish."""

from typing import NamedTuple

SCHEMA = 1


class Message(NamedTuple):
    key: str | None  # the series
    value: bytes  # one JSON object, on one line
