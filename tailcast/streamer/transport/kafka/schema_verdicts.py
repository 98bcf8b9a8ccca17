"""Which framed records are read, and which are dead letters because their schema is not known.

A registry can gain a schema later, or lose one. So the verdicts are committed with the offset, and a replay follows
them: it rejects what was rejected, and waits for any schema that was there before.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from tailcast.streamer.core.errors import UnavailableError
from tailcast.streamer.core.observations import Records
from tailcast.streamer.decoding.messages.schemas import Read, refusing, schema_id
from tailcast.streamer.transport.interfaces import SCHEMAS
from tailcast.streamer.transport.kafka.registry import Registry

# They share an offset's metadata, which is 4 kB at most, with the rest of the position.
_MOST_LISTED = 12


@dataclass
class SchemaVerdicts:
    """Those of one partition."""

    since: int | None = None
    """From this offset on, every record that was rejected for want of its schema is in `unknown`."""
    known: list[int] = field(default_factory=list)
    """The ids that were read most lately."""
    unknown: dict[int, list[int]] = field(default_factory=dict)
    """By id, the first and the last offset at which it was rejected."""
    _readers: Mapping[int, Read] = field(default_factory=dict)
    _has_registry: bool = False

    @classmethod
    def of(cls, detail: Mapping[str, Any]) -> "SchemaVerdicts":
        since, known, unknown = detail.get(SCHEMAS, (None, [], []))
        return cls(since, list(known), {number: span for number, *span in unknown})

    def attach(self, detail: Mapping[str, Any]) -> Mapping[str, Any]:
        if self.since is None:
            return detail
        return {**detail, SCHEMAS: [self.since, self.known, [[number, *span] for number, span in self.unknown.items()]]}

    def judge(self, records: Records, with_keys: bool, registry: Registry | None, is_replay: bool) -> None:
        """Fetch the schemas of these records, for `reader`. With `is_replay`, the verdicts cover them already."""
        framed = list(_framed(records, with_keys))
        wanted = [(number, offset) for number, offset in framed if not self._is_rejected(number, offset)]
        self._readers = registry.readers({number for number, _ in wanted}) if registry else {}
        self._has_registry = registry is not None
        for number, offset in wanted:
            was_read = is_replay and self.since is not None and offset >= self.since
            if number not in self._readers and (was_read or (number in self.known and not is_replay)):
                raise _lost(number, registry)
        if not is_replay:
            for number, offset in wanted:
                self._note(number, offset)

    def reader(self, number: int, offset: int) -> Read:
        if number in self._readers and not self._is_rejected(number, offset):
            return self._readers[number]
        cure = "the schema registry does not have it" if self._has_registry else "set kafka.schema_registry to read it"
        return refusing(f"it is framed with the id of a schema, {number}; {cure}")

    def _is_rejected(self, number: int, offset: int) -> bool:
        return number in self.unknown and self.unknown[number][0] <= offset <= self.unknown[number][1]

    def _note(self, number: int, offset: int) -> None:
        if self.since is None:
            self.since = offset
        if number in self._readers:
            if number not in self.known:
                self.known = [*self.known, number][-_MOST_LISTED:]
            return
        first, _ = self.unknown.pop(number, (offset, offset))
        self.unknown[number] = [first, offset]
        if len(self.unknown) > _MOST_LISTED:
            _, last = self.unknown.pop(next(iter(self.unknown)))
            self.since = max(self.since, last + 1)


def _framed(records: Records, with_keys: bool) -> Iterator[tuple[int, int]]:
    """The id of each schema that is named, with its record's offset."""
    for parts in (records.data, records.keys or ()) if with_keys else (records.data,):
        for row in [row for row, data in enumerate(parts) if data and not data[0]]:
            if number := schema_id(parts[row]):
                yield number, int(records.numbers[row])


def _lost(number: int, registry: Registry | None) -> UnavailableError:
    if registry is None:
        return UnavailableError(f"schema {number} has been read before; put kafka.schema_registry back in the config")
    return UnavailableError(
        f"{registry.name} no longer has schema {number}, which has been read before; restore it with the same id"
    )
