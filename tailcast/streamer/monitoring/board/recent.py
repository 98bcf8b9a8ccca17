"""A pipeline's recent forecasts and dead letters. Every change is an entry, applied here and then written down."""

from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.engine.model_runner import ModelRunner, ModelSteps
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.monitoring.board.log_file import (
    Cleared,
    Entry,
    Heard,
    LogFile,
    Named,
    Rejected,
    Stepped,
    Updated,
)
from tailcast.streamer.monitoring.board.rings import Rings, Rows

MOST_STEPS = 1000
MOST_LETTERS = 100
_LETTER_BYTES = 1 << 20
_ROWS_PER_ENTRY = 20_000


class Recent:
    """The rings of every model and the latest dead letters, with the file that carries them over a restart."""

    def __init__(self, settings: EngineSettings, path: Path | None, most_bytes: int) -> None:
        """Without a path, nothing is written down."""
        self.names: list[str] = []
        self.slots: dict[str, int] = {}
        self._make_rings(settings)
        self.letters: deque[tuple[float, bytes]] = deque(maxlen=MOST_LETTERS)
        self.heard: float | None = None
        self._most_bytes, self._room = most_bytes, 0
        self.depth = MOST_STEPS
        """How many steps of each series are kept."""
        self._file = LogFile(path) if path else None
        self._unwritten: list[Entry] = []
        self._ranks: Ints = np.zeros(0, np.int64)

    def load(self, settings: EngineSettings) -> None:
        """With a running engine's settings, whose defaults may be of an earlier edition than the config's."""
        self._make_rings(settings)
        for entry in self._file.read() if self._file else ():
            self._apply(entry)

    def _make_rings(self, settings: EngineSettings) -> None:
        self.rings = {model.name: Rings(model, settings) for model in settings.model}
        self._by_key = {rings.key: rings for rings in self.rings.values()}
        self._step_bytes = sum(rings.row.itemsize for rings in self.rings.values())

    def write(self) -> None:
        """Changes nothing that a reader sees, so it needs no lock."""
        entries, self._unwritten = self._unwritten, []
        if entries and self._file:
            self._file.append(entries, self._everything, len(self.names) * self.depth * self._step_bytes)

    def record(self, entry: Entry) -> None:
        self._apply(entry)
        if self._file:
            self._unwritten.append(entry)

    def slots_of(self, series: Sequence[str]) -> Ints:
        try:
            return np.fromiter(map(self.slots.__getitem__, series), np.int64, len(series))
        except KeyError:
            self.record(Named([name for name in dict.fromkeys(series) if name not in self.slots]))
            return self.slots_of(series)

    def ranks(self) -> Ints:
        """Each slot's place in the alphabet."""
        if len(self._ranks) < len(self.names):
            folded = [name.casefold() for name in self.names]
            self._ranks = np.argsort(sorted(range(len(folded)), key=folded.__getitem__))
        return self._ranks

    def add(self, steps: ModelSteps, slots: Ints) -> None:
        rings = self.rings[steps.name]
        if steps.restated:  # What went before it belongs to a past that has been corrected.
            self.clear(rings, slots)
        published, rows = rings.pack(steps)
        if not steps.is_update:
            self._put(rings, slots[published], rows)
        elif len(rows):
            self.record(Updated(rings.key, slots[published].tobytes(), rows.tobytes()))

    def clear(self, rings: Rings, slots: Ints) -> None:
        if len(slots := slots[rings.latest[slots] > 0]):
            self.record(Cleared(rings.key, slots.tobytes()))

    def reconcile(self, model: ModelRunner, theirs: Ints, slots: Ints) -> None:
        """The engine is the truth. Drop the series that contradict it, and add the forecasts that only it has."""
        rings = self.rings[model.name]
        true, kept = rings.pack_open(model, theirs), rings.newest(slots)
        alike = (true["made"] == kept["made"]) | (np.isnan(true["made"]) & np.isnan(kept["made"]))
        same = (true["step"] == kept["step"]) & (true["as_of"] == kept["as_of"]) & alike.all(axis=(1, 2))
        self.clear(rings, slots[~same & ((kept["step"] >= true["step"]) | (kept["as_of"] >= true["as_of"]))])
        missing = ~same & ~np.isnan(true["made"]).all(axis=(1, 2))
        self._put(rings, slots[missing], true[missing])

    def _put(self, rings: Rings, slots: Ints, rows: Rows) -> None:
        if len(slots):
            self.record(Stepped(rings.key, slots.tobytes(), rows.tobytes()))

    def _apply(self, entry: Entry) -> None:
        match entry:
            case Named(names):
                self.slots.update({name: len(self.names) + i for i, name in enumerate(names)})
                self.names += names
                self._make_room()
            case Stepped(key, slots, rows) if key in self._by_key:
                self._by_key[key].put(np.frombuffer(slots, np.int64), np.frombuffer(rows, self._by_key[key].row))
            case Updated(key, slots, rows) if key in self._by_key:
                found = np.frombuffer(rows, self._by_key[key].row)
                self._by_key[key].note_news(np.frombuffer(slots, np.int64), found)
                for i, slot in enumerate(np.frombuffer(slots, np.int64).tolist()):
                    self._by_key[key].updates[slot] = found[i : i + 1].copy()
            case Cleared(key, slots) if key in self._by_key:
                self._by_key[key].clear(np.frombuffer(slots, np.int64))
            case Rejected(letters):
                self.letters.extend(letters)
                while len(self.letters) > 1 and sum(len(letter) for _, letter in self.letters) > _LETTER_BYTES:
                    self.letters.popleft()
            case Heard(time):
                self.heard = time

    def _make_room(self) -> None:
        """The more series there are, the fewer steps each keeps; but never fewer than the two that give a change."""
        if len(self.names) > self._room:
            self._room = max(len(self.names), self._room * 5 // 4)
            self.depth = min(max(self._most_bytes // (self._room * self._step_bytes), 2), MOST_STEPS)
            for rings in self.rings.values():
                rings.reshape(self._room, self.depth)

    def _everything(self) -> Iterator[Entry]:
        yield Named(self.names)
        yield Rejected(list(self.letters))
        if self.heard is not None:
            yield Heard(self.heard)
        for rings in self.rings.values():
            for start in range(0, len(self.names), at_once := _ROWS_PER_ENTRY // self.depth):
                slots, rows = rings.recent(np.arange(start, min(start + at_once, len(self.names))), self.depth)
                yield Stepped(rings.key, slots.tobytes(), rows.tobytes())
            if rings.updates:
                rows_held = b"".join(row.tobytes() for row in rings.updates.values())
                yield Updated(rings.key, np.array(list(rings.updates), np.int64).tobytes(), rows_held)
