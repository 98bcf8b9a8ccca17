"""Rows kept on disk as they arrive, and read back one series at a time."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.core.errors import DiskError

Rows = NDArray[Any]
"""A structured array."""

_BUFFER_BYTES = 4 * 2**20


class OutcomeStore:
    """A scratch database, which threads share."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock, self._numbers = path, threading.Lock(), count()
        self._database = sqlite3.connect(path, check_same_thread=False)
        with self.database() as database:
            database.executescript(
                "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA page_size = 32768;"
                "CREATE TABLE runs (owner INTEGER, slot INTEGER, data BLOB);"
                "CREATE INDEX by_series ON runs (owner, slot)"
            )

    def table(self, fields: np.dtype[Any]) -> "OutcomeTable":
        return OutcomeTable(self, next(self._numbers), fields)

    @contextmanager
    def database(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._database:
                yield self._database
        except sqlite3.OperationalError as error:
            raise DiskError(f"cannot use the scratch file {self._path}: {error}; choose another --out") from None

    def close(self) -> None:
        with self._lock:
            self._database.close()


class OutcomeTable:
    """Rows of one form, for the series of one engine."""

    def __init__(self, store: OutcomeStore, number: int, fields: np.dtype[Any]) -> None:
        self.fields, self._store, self._number = fields, store, number
        self._waiting: list[tuple[Ints, Rows]] = []
        self._bytes = 0

    def add(self, slot: Ints, rows: Rows) -> None:
        if len(slot):
            self._waiting.append((slot, rows))
            self._bytes += rows.nbytes
        if self._bytes > _BUFFER_BYTES:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        slot = np.concatenate([slot for slot, _ in self._waiting])
        order = np.argsort(slot, kind="stable")
        # As plain bytes, which numpy moves much faster than fields.
        data = np.concatenate([rows.view(f"V{rows.itemsize}") for _, rows in self._waiting])[order]
        slots, starts = np.unique(slot[order], return_index=True)
        runs = zip(slots.tolist(), np.split(data, starts[1:]), strict=True)
        with self._store.database() as database:
            database.executemany("INSERT INTO runs VALUES (?, ?, ?)", ((self._number, s, r.tobytes()) for s, r in runs))
        self._waiting, self._bytes = [], 0

    def latest(self, slot: int, most: int) -> Rows:
        """A series' last rows, oldest first."""
        runs, missing = [], most * self.fields.itemsize
        with self._store.database() as database:
            query = "SELECT data FROM runs WHERE owner = ? AND slot = ? ORDER BY rowid DESC"
            for (data,) in database.execute(query, (self._number, slot)):
                runs.append(data)
                if (missing := missing - len(data)) <= 0:
                    break
        return np.frombuffer(b"".join(reversed(runs)), self.fields)[-most:]
