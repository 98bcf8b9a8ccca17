"""What the daemon and the backtest need from an input and an output."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from tailcast.streamer.inputs.observations import Observations, Records, Rejection
from tailcast.streamer.outputs.messages import Message

BATCH_RECORDS = 2000


@dataclass(frozen=True)
class Position:
    """Where the next unread record of a partition starts: a Kafka offset, or a byte of a file."""

    offset: int
    detail: Mapping[str, Any] = field(default_factory=dict)
    """What the source needs to tell, later, that it is still the same input."""


@dataclass(frozen=True)
class Chunk:
    """Consecutive input of one partition. It may hold no record, and only move the position."""

    partition: int
    end: Position
    records: Records
    observations: Observations
    rejections: list[Rejection]
    replaces: bool = False
    """The input before this chunk is gone and cannot be replayed, so the state must be saved first."""
    reread: frozenset[int] = frozenset()
    """Records of a replaced file that are no newer than what was read before. Only a conflict among them is news."""


class Source(Protocol):
    @property
    def partitions(self) -> Sequence[int]: ...

    def origin(self, partition: int, committed: Position | None) -> Position:
        """Where the pipeline first started to read, or will."""

    def end_offset(self, partition: int) -> int:
        """Where the input ends now."""

    def verify(self, partition: int, position: Position) -> None:
        """Raise unless the position belongs to the input as it is now."""

    def replay(self, partition: int, start: Position, end: Position | None) -> Iterator[Chunk]:
        """Exactly the input from `start` up to `end`; with None, up to all that there is now."""

    def follow(self, positions: Mapping[int, Position]) -> None:
        """Make `poll` go on from these positions."""

    def poll(self) -> list[Chunk]:
        """New input, after a short wait if there is none."""

    def is_drained(self) -> bool:
        """Whether `poll` has returned all that there is now."""

    def lag(self) -> int:
        """What `poll` has yet to return, in offsets or bytes."""

    def close(self) -> None: ...


class Sink(Protocol):
    def claim(self, partition: int) -> Position | None:
        """Settle whatever a previous run left half done, and return the committed position."""

    def commit(
        self, partition: int, position: Position, forecasts: Sequence[Message], dead_letters: Sequence[Message]
    ) -> None:
        """Publish the messages and record the position: all of it, or none."""

    def cure_for_lost_position(self, partition: int, position: Position) -> str:
        """What to tell a user who has a snapshot at `position`, when `claim` found no position."""

    def close(self) -> None: ...
