"""Finding the series that turn up on a second partition.

When a series is new to a partition, the topic itself is searched for an earlier record of it on another. So the verdict
does not depend on which worker holds which partition, and a topic that any one rule has placed never gets one.
"""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.fields import Fields
from tailcast.streamer.transport.interfaces import Chunk
from tailcast.streamer.transport.kafka.source import KafkaSource
from tailcast.streamer.transport.partitioners import PARTITIONERS
from tailcast.streamer.transport.placement import Placement, Stray, misplaced

# How many records of each partition are searched: those just before the newcomer's timestamp, and a few after it.
_SEARCHED_IN_ALL = 200_000
_LEAST_SEARCHED, _MOST_SEARCHED = 1000, 10_000
_SEARCHED_AHEAD = 500
# On the partition where a key would be, had it followed the rule that the series beside it follow.
_SEARCHED_ON_SUSPICION = 2_000_000
# The chance that enough series follow a usual partitioner by accident.
_ACCIDENT = 1e-5
# The verdicts share an offset's metadata, which is 4 kB at most, with the rest of the position.
_MOST_LISTED = 20
_MOST_LISTED_BYTES = 1500


class Sighting(NamedTuple):
    """A record of a series. The least one is its first."""

    timestamp: int
    partition: int
    offset: int
    key: bytes | None


def first_sightings(chunk: Chunk, series: Iterable[str]) -> dict[str, Sighting]:
    """The first record in the chunk of each of these series, in the order of their offsets."""
    wanted = set(series)
    records = chunk.records
    assert records.timestamps is not None and records.keys is not None
    found = {}
    for name, record in zip(chunk.observations.series, chunk.observations.record.tolist(), strict=True):
        if name in wanted and name not in found:
            offset = int(records.numbers[record])
            found[name] = Sighting(records.timestamps[record], chunk.partition, offset, records.keys[record])
    return found


class StrayFinder:
    """Judges the series that are new to a partition. It connects only when it first has to search."""

    def __init__(
        self, settings: Kafka, topic: str, fields: Fields, partitions: int, origins: Callable[[], Mapping[int, int]]
    ) -> None:
        """`origins` gives the offsets where the pipeline started or was last reset. Nothing before them counts."""
        self._connect = partial(KafkaSource, settings, topic, fields)
        self._source: KafkaSource | None = None
        self._topic = topic
        self._partitions = partitions
        self._origins = origins
        self._first: dict[str, Sighting] = {}
        self._searched: dict[int, range] = {}
        self._searched_until = -math.inf
        """A timestamp. Of the records that were there at the last search, those it left unread are later."""

    def review(self, placement: Placement, chunk: Chunk, new: Iterable[str], settled: Iterable[str]) -> Placement:
        """`new` are the chunk's series that the partition has not accepted yet, and `settled` those that it has."""
        rule = self._usual_rule(chunk.partition, settled)
        newcomers = {}
        suspects = set()
        for name, seen in first_sightings(chunk, new).items():
            if placement.home(name, seen.key, seen.offset, self._partitions) not in (None, chunk.partition):
                continue
            expected = PARTITIONERS[rule].place(name.encode(), self._partitions) if rule else None
            if expected != chunk.partition:
                newcomers[name] = seen
                suspects |= set() if expected is None else {expected}
        if newcomers:
            self._search(list(newcomers.values()), suspects)
        for name, seen in newcomers.items():
            first = min(self._first.get(name, seen), seen, key=lambda sighting: sighting[:3])
            is_rejected = placement.home(name, seen.key, seen.offset, self._partitions) not in (None, chunk.partition)
            if first.partition != chunk.partition and not is_rejected:
                placement = self._with_stray(placement, name, seen, first)
        return placement

    def screened(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """One partition's chunks from its start, judged as the daemon would judge them. Closes the finder."""
        placement = Placement()
        settled: dict[str, None] = {}
        with closing(self):
            for chunk in chunks:
                if new := set(chunk.observations.series).difference(settled):
                    placement = self.review(placement, chunk, new, settled)
                kept = placement.screen(chunk)
                settled |= dict.fromkeys(kept.observations.series)
                yield kept

    def close(self) -> None:
        if self._source:
            self._source.close()

    def _usual_rule(self, partition: int, settled: Iterable[str]) -> str | None:
        """The partitioner that the partition's series follow, if they are keyed by name and enough to tell."""
        needed = math.ceil(-math.log(_ACCIDENT) / math.log(self._partitions))
        keys = [name.encode() for name in islice(settled, needed)]
        for name, rule in PARTITIONERS.items():
            if len(keys) == needed and all(rule.place(key, self._partitions) == partition for key in keys):
                return name
        return None

    def _with_stray(self, placement: Placement, name: str, seen: Sighting, first: Sighting) -> Placement:
        strays = {**placement.strays, name: Stray(seen.offset, first.partition)}
        if len(strays) <= _MOST_LISTED and len(json.dumps(strays)) <= _MOST_LISTED_BYTES:
            return replace(placement, strays=strays)
        homes = {self._home_key(series): stray.home for series, stray in strays.items()}
        homes[seen.key or name.encode()] = first.partition
        for rule, partitioner in PARTITIONERS.items():
            explains = all(partitioner.place(key, self._partitions) == home for key, home in homes.items())
            if explains and placement.rule is None and placement.strays:
                return replace(placement, rule=rule, rule_since=seen.offset)
        example = misplaced(name, seen.key, seen.partition, first.partition, self._partitions)
        raise UsageError(
            f"the input topic {self._topic!r} has many series on more than one partition, and no usual partitioner "
            f"explains where they belong. Send the observations to a new topic, each keyed by its series. For "
            f"example, {example}"
        )

    def _home_key(self, series: str) -> bytes:
        first = self._first.get(series)
        return first.key if first and first.key else series.encode()

    def _search(self, newcomers: list[Sighting], suspects: set[int]) -> None:
        earliest = min(seen.timestamp for seen in newcomers)
        latest = max(seen.timestamp for seen in newcomers)
        own = self._searched.get(newcomers[0].partition, range(0))
        if not suspects and latest < self._searched_until and all(seen.offset in own for seen in newcomers):
            return
        source = self._source = self._source or self._connect()
        origins = self._origins()
        retained = source.retained()
        starts = source.offsets_at(earliest)
        ends = source.offsets_at(latest + 1000)
        usual = min(max(_SEARCHED_IN_ALL // self._partitions, _LEAST_SEARCHED), _MOST_SEARCHED)

        unread = {}
        searched = {}
        for partition, held in retained.items():
            depth = _SEARCHED_ON_SUSPICION if partition in suspects else usual
            start = max(starts.get(partition, held.stop) - depth, held.start, origins.get(partition, 0))
            end = min(ends.get(partition, held.stop) + _SEARCHED_AHEAD, held.stop)
            known = self._searched.get(partition)
            if known is not None and known.start <= start <= known.stop:
                unread[partition] = range(max(known.stop, held.start), end)
                searched[partition] = range(known.start, max(known.stop, end))
            else:
                unread[partition] = searched[partition] = range(start, end)

        reached = dict.fromkeys(searched, latest)
        for chunk in source.scan(unread):
            for name, seen in first_sightings(chunk, chunk.observations.series).items():
                if name not in self._first or seen[:3] < self._first[name][:3]:
                    self._first[name] = seen
            reached[chunk.partition] = max([reached[chunk.partition], *(chunk.records.timestamps or ())])
        self._searched = searched
        unfinished = [partition for partition, held in retained.items() if searched[partition].stop < held.stop]
        self._searched_until = min((reached[partition] for partition in unfinished), default=math.inf)
