"""Records that arrive on the wrong partition, which would give their series a second state with half of its history.

A series belongs on the partition where it first appeared. `transport/kafka/strays.py` finds those that turn up on
another. Its verdicts are committed with the offset, so that every replay rejects the same records.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.observations import Rejection
from tailcast.streamer.transport.interfaces import Chunk, Position
from tailcast.streamer.transport.partitioners import PARTITIONERS

PLACEMENT = "placement"
"""The key in a position's detail."""


class Stray(NamedTuple):
    """From the offset `since` on, a series' records are rejected, because it belongs on the partition `home`."""

    since: int
    home: int


@dataclass(frozen=True)
class Placement:
    """Which records do not belong on one partition."""

    strays: Mapping[str, Stray] = field(default_factory=dict)
    rule: str | None = None
    """With too many strays to list: the partitioner that placed their homes, which every key must follow."""
    rule_since: int = 0

    @classmethod
    def of(cls, position: Position) -> "Placement":
        strays, rule, rule_since = position.detail.get(PLACEMENT, ({}, None, 0))
        return cls({name: Stray(*stray) for name, stray in strays.items()}, rule, rule_since)

    def attach(self, position: Position) -> Position:
        if not self.strays:
            return position
        stored = [{name: list(stray) for name, stray in self.strays.items()}, self.rule, self.rule_since]
        return replace(position, detail={**position.detail, PLACEMENT: stored})

    def screen(self, chunk: Chunk) -> Chunk:
        """Turn the observations that belong elsewhere into rejections."""
        if not self.strays:
            return chunk
        assert chunk.records.keys is not None
        partitions = chunk.end.detail["partitions"]
        kept = []
        rejections = list(chunk.rejections)
        for row, record in enumerate(chunk.observations.record.tolist()):
            series = chunk.observations.series[row]
            key = chunk.records.keys[record]
            home = self.home(series, key, int(chunk.records.numbers[record]), partitions)
            if home is None or home == chunk.partition:
                kept.append(row)
            else:
                reason = misplaced(series, key, chunk.partition, home, partitions)
                rejections.append(Rejection(record, "wrong-partition", reason, series))
        return replace(chunk, observations=chunk.observations.take(np.array(kept, np.int64)), rejections=rejections)

    def home(self, series: str, key: bytes | None, offset: int, partitions: int) -> int | None:
        """Where a record belongs, if a verdict says."""
        stray = self.strays.get(series)
        if stray and offset >= stray.since:
            return stray.home
        if self.rule and offset >= self.rule_since:
            return PARTITIONERS[self.rule].place(key or series.encode(), partitions)
        return None


def misplaced(series: str, key: bytes | None, partition: int, home: int, partitions: int) -> str:
    """The reason, with the partitioners that would explain both places."""

    def explaining(placed: bytes, place: int) -> list[str]:
        return [name for name, rule in PARTITIONERS.items() if rule.place(placed, partitions) == place]

    def described(names: list[str]) -> str:
        return " or ".join(f"{name} ({PARTITIONERS[name].producers})" for name in names)

    text = f"series {brief(series)} belongs on partition {home}, and this record is on partition {partition}. "
    if not key:
        return text + "It has no key, so its producer's partitioner could put it anywhere; key it by its series"
    own = explaining(key, partition)
    earlier = explaining(key, home)
    if own:
        text += f"Its producer's partitioner seems to be {described(own)}"
    else:
        text += "Its producer chose the partition itself, or has an unusual partitioner"
    if not earlier:
        return text + "; give every producer the same partitioner, and the series one key"
    text += f", and the series was placed by {described(earlier)}; give every producer the same one"
    return text + ' (in librdkafka, partitioner = "murmur2_random")' * ("murmur2" in earlier and "CRC32" in own)
