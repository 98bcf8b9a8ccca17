"""What a Kafka client must do to carry records. Its calls may block: `Cluster` gives them their time limit."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from tailcast.streamer.core.errors import UnavailableError
from tailcast.streamer.outputs.messages import Message

BATCH_BYTES = 500_000
"""The most that a writer sends at once, to which a topic's max.message.bytes applies. It is half of the default."""


class Fetched(NamedTuple):
    """Consecutive committed records of one partition. There may be none."""

    keys: list[bytes | None]
    values: list[bytes | None]
    offsets: list[int]
    timestamps: list[int]  # in milliseconds; negative if unknown
    end: int  # where reading goes on: past the transaction markers and aborted records that follow the last one


class GroupOffset(NamedTuple):
    """A consumer group's position in one partition, to be committed in a transaction."""

    group: str
    topic: str
    partition: int
    offset: int
    metadata: str


class OutOfRangeError(Exception):
    """A partition does not hold the offset that was asked for."""


class WriterStuckError(UnavailableError):
    """A writer has given up before it asked for the commit, so another one may make the same transaction."""


class Reader(Protocol):
    """Of one topic. It belongs to no group, and never skips ahead."""

    def seek(self, offsets: Mapping[int, int]) -> None:
        """Read these partitions, from these offsets, and no others."""

    def read(self, most: int, seconds: float) -> dict[int, Fetched]:
        """What has arrived, for each partition that moved on. Waits only while nothing has."""

    def close(self) -> None: ...


class Writer(Protocol):
    """Idempotent, and partitioning by key as Kafka's Java client does. After any failure it is only closed."""

    def claim(self) -> None:
        """Fence the transactional id's previous holder, and settle its last transaction."""

    def begin(self) -> None: ...

    def send(self, topic: str, messages: Sequence[Message], partition: int | None = None) -> None: ...

    def flush(self) -> None:
        """Return once the broker holds all that was sent."""

    def commit(self, offsets: Sequence[GroupOffset] = ()) -> None:
        """Flush, and end the transaction. The offsets are of one group."""

    def close(self) -> None: ...


class Driver(Protocol):
    """A Kafka client library, as a maker of readers and writers."""

    name: str
    failure: type[Exception]

    def reader(self, topic: str) -> Reader: ...

    def writer(self, transactional_id: str | None, timeout_seconds: int) -> Writer: ...
