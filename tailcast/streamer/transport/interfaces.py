"""What the daemon and the backtest need from an input and an output."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from tailcast.streamer.core.observations import Observations, Records, Rejection
from tailcast.streamer.outputs.messages import Message

BATCH_RECORDS = 2000
POLL_SECONDS = 0.1

SCHEMAS = "schemas"
"""In the detail of a topic's position: the verdicts on its framed records, which a replay must follow."""

Parts = Sequence[bytes | memoryview]
"""The bytes of a snapshot, in pieces."""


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


class Mark(NamedTuple):
    """A task's record that its input was complete through a time. `transport/marks.py` says what it is for."""

    number: int  # from 1, in each partition
    through: int
    offsets: list[int]  # the input's, then each side input's


class Source(Protocol):
    """An input that can be followed as it grows, and replayed between two positions."""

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

    def poll(self, seconds: float = POLL_SECONDS) -> list[Chunk]:
        """New input, at most one chunk of each partition. If there is none, it waits for no longer than `seconds`."""

    def offline(self) -> Collection[int]:
        """The partitions that cannot be read for now."""

    def is_drained(self) -> bool:
        """Whether `poll` has returned all that there is now."""

    def lag(self) -> int:
        """What `poll` has yet to return, in offsets or bytes."""

    def close(self) -> None: ...


class Group(Protocol):
    """Which partitions are this process's. It shares out the work; safety comes from `Sink.claim` alone."""

    def assigned(self) -> frozenset[int] | None:
        """None until the group has said."""

    def owned(self) -> frozenset[int]:
        """The same, but asked of the broker, since a process that was frozen has yet to learn that it was evicted."""

    def let_go(self, partition: int) -> None:
        """The next owner may start. It is kept waiting only briefly."""

    def close(self) -> None: ...


class Mirror(Protocol):
    """One partition's newest snapshot, kept where any machine can get it. A greater `rank` is a newer one."""

    def rank(self) -> list[int] | None:
        """Of the snapshot that it holds."""

    def fetch(self) -> bytes: ...

    def store(self, load: Callable[[], tuple[Parts, list[int]]]) -> float:
        """Wait for a turn, and then `load` the snapshot and its rank. Return the seconds until another is due."""

    def close(self) -> None: ...


class Sink(Protocol):
    """An output that commits messages and the input position together."""

    def join(self) -> Group: ...

    def others(self) -> list[str]:
        """The hosts of the other processes that serve this pipeline."""

    def mirror(self, partition: int) -> Mirror | None: ...

    def positions(self) -> Mapping[int, Position]:
        """What is committed, without disturbing the partitions' owners."""

    def claim(self, partitions: Collection[int], first: Callable[[int], Position]) -> Mapping[int, Position]:
        """Fence the previous owners, settle whatever they left half done, and return the committed positions.

        For a partition that has none, `first` gives one, and it is committed. If this, `commit` or `release` raises,
        every partition must be claimed again.
        """

    def stage(
        self, partition: int, position: Position, forecasts: Sequence[Message], dead_letters: Sequence[Message]
    ) -> None:
        """Publish the messages and record the position: all of it, or none. It may wait until `commit`."""

    def stage_mark(self, partition: int, mark: Mark) -> None:
        """Call it before `stage`, whose position counts the mark. It takes effect with that position."""

    def commit(self) -> None:
        """Return once all that was staged has taken effect."""

    def release(self, partitions: Collection[int]) -> None:
        """Give them up, so that their next owner need not fence this process."""

    def cure_for_lost_position(self, partition: int, position: Position) -> str:
        """What to tell a user who has a snapshot at `position`, when `claim` found no position."""

    def close(self) -> None: ...
