"""What has been done to a task's state besides reading its input.

It is committed with the position, so that a recovery on any machine, from any snapshot, does the same again.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import NamedTuple

from tailcast.streamer.daemon.sides import progress
from tailcast.streamer.transport.interfaces import Position


class RebuildRequest(NamedTuple):
    """A user's command to rebuild or reset state."""

    from_input: bool
    """Whether it is rebuilt by a replay, or reset."""
    models: tuple[str, ...] = ()
    """With none, the whole pipeline."""


class Training(NamedTuple):
    """A model took up its state at `at`, having learnt from the history and from the input since `since`."""

    revision: int
    since: int
    at: list[int]  # as `progress` gives it


@dataclass(frozen=True)
class Revisions:
    """The rebuilds, resets and config changes of one partition. Its fields are stored under these names."""

    revision: int = 0
    at: list[int] = field(default_factory=list)
    """Where the settings last changed."""
    void_before: int = 0
    """The revision at which the whole state was last rebuilt or reset."""
    start: Position | None = None
    """Where it starts, if it was ever reset."""
    models: Mapping[str, Training] = field(default_factory=dict)

    @classmethod
    def of(cls, position: Position) -> "Revisions":
        if not (stored := position.detail.get("changes")):
            return cls()
        start, models = stored["start"], {name: Training(*found) for name, found in stored["models"].items()}
        return cls(**stored | {"start": start and Position(**start), "models": models})

    def attach(self, position: Position) -> Position:
        return replace(position, detail={**position.detail, "changes": asdict(self)}) if self.revision else position

    @staticmethod
    def detach(position: Position) -> Position:
        return replace(position, detail={key: value for key, value in position.detail.items() if key != "changes"})

    def trained_after(self, revision: int) -> dict[str, Training]:
        """The models whose state a snapshot of that revision does not hold."""
        return {name: training for name, training in self.models.items() if training.revision > revision}


def rank(position: Position) -> list[int]:
    """Greater for a later state of the same partition."""
    return [Revisions.of(position).revision, *progress(position)]
