"""What a sink is given to publish."""

import msgspec

SCHEMA = 1


class Message(msgspec.Struct, frozen=True, gc=False):
    """An encoded record, with the series that it is keyed by."""

    key: str | None  # the series
    value: bytes  # one JSON object, on one line
