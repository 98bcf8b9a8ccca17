"""Files in place of output topics, with a journal in place of Kafka's transactions."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import numpy as np

from tailcast.state_store.codec import DamagedError, NewerFormatError, Snapshot, encode
from tailcast.state_store.durable import write_atomically
from tailcast.state_store.folder import load
from tailcast.streamer.core.errors import DiskError, TailcastError
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.files.mark_file import append_mark, mark_file
from tailcast.streamer.transport.files.output_file import Extent, OutputFile
from tailcast.streamer.transport.interfaces import Mark, Position
from tailcast.streamer.transport.marks import encode_mark

_JOURNAL = "journal"


class Alone:
    """The group of a pipeline whose output is a file: one process has every partition."""

    def __init__(self, partitions: int) -> None:
        self._partitions = frozenset(range(partitions))

    def assigned(self) -> frozenset[int]:
        return self._partitions

    def owned(self) -> frozenset[int]:
        return self._partitions

    def let_go(self, partition: int) -> None:
        pass

    def close(self) -> None:
        pass


class FileSink:
    """Commits forecasts, dead letters and the input position together, through a journal."""

    def __init__(self, forecasts: Path, dead_letters: Path, folder: Path, partitions: int = 1) -> None:
        self._partitions = partitions
        self._journal = folder / _JOURNAL
        self._files = {
            "forecasts": OutputFile(forecasts, folder / "forecasts.link"),
            "dead_letters": OutputFile(dead_letters, folder / "dead_letters.link"),
        }
        self._positions: dict[int, Position] = {}
        self._extents = dict.fromkeys(self._files, Extent())
        with _writing():
            if self._journal.exists():
                self._finish_last_commit()
            self._files["forecasts"].create()

    def join(self) -> Alone:
        return Alone(self._partitions)

    def others(self) -> list[str]:
        return []

    def mirror(self, partition: int) -> None:
        return None

    def positions(self) -> Mapping[int, Position]:
        return self._positions

    def claim(self, partitions: Collection[int], first: Callable[[int], Position]) -> Mapping[int, Position]:
        if new := {partition: first(partition) for partition in partitions if partition not in self._positions}:
            self._positions |= new
            with _writing():
                self._deliver(dict.fromkeys(self._files, b""))
        return {partition: self._positions[partition] for partition in partitions}

    def stage(
        self, partition: int, position: Position, forecasts: Sequence[Message], dead_letters: Sequence[Message]
    ) -> None:
        """Each batch takes effect at once."""
        self._positions[partition] = position
        with _writing():
            self._deliver({"forecasts": _lines(forecasts), "dead_letters": _lines(dead_letters)})

    def stage_mark(self, partition: int, mark: Mark) -> None:
        with _writing():
            append_mark(mark_file(self._journal.parent, partition), encode_mark(mark))

    def commit(self) -> None:
        pass

    def release(self, partitions: Collection[int]) -> None:
        pass

    def cure_for_lost_position(self, partition: int, position: Position) -> str:
        return (
            f"{self._journal} is missing. Put it back; or remove the snapshots beside it, and the input is read "
            "again from its start, skipping the lines that the output file already holds"
        )

    def close(self) -> None:
        pass

    def _deliver(self, lines: dict[str, bytes]) -> None:
        self._extents = {name: file.locate(self._extents[name], lines[name]) for name, file in self._files.items()}
        # The commit point. From here on the lines are owed, and the next start delivers them if this run cannot.
        self._write_journal(lines)
        if any(lines.values()):
            self._extents = {name: file.append(self._extents[name], lines[name]) for name, file in self._files.items()}
            # No longer owed, so the user may move the files away without their last lines coming again.
            self._write_journal(dict.fromkeys(lines, b""))
        for file in self._files.values():
            file.release()

    def _write_journal(self, owed: dict[str, bytes]) -> None:
        manifest = {
            "positions": {partition: asdict(position) for partition, position in self._positions.items()},
            "marks": self._extents,
        }
        arrays = {name: np.frombuffer(lines, dtype=np.uint8) for name, lines in owed.items()}
        write_atomically(self._journal, encode(Snapshot(manifest, arrays)))

    def _finish_last_commit(self) -> None:
        journal = _read_journal(self._journal)
        self._positions = _positions(journal)
        owed = {}
        for name, file in self._files.items():
            extent = Extent(*journal.manifest["marks"][name])
            self._extents[name], owed[name] = file.still_owed(extent, journal.arrays[name].tobytes())
        self._deliver(owed)


def journalled_positions(folder: Path) -> dict[int, Position]:
    return _positions(_read_journal(folder / _JOURNAL)) if (folder / _JOURNAL).exists() else {}


def _positions(journal: Snapshot) -> dict[int, Position]:
    return {int(key): Position(**value) for key, value in journal.manifest["positions"].items()}


def _read_journal(path: Path) -> Snapshot:
    try:
        return load(path)
    except NewerFormatError as error:
        raise TailcastError(f"{path} is from a later release: {error}. Upgrade tailcast") from None
    except DamagedError as error:
        raise TailcastError(
            f"{path} is damaged: {error}. Remove its folder, and the input is read again from its "
            "start, skipping the lines that the output file already holds"
        ) from None


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DiskError(
            f"cannot write {error.filename}: {error.strerror}. Free some space, or make it writable; "
            "the pipeline then goes on, with nothing lost"
        ) from None


def _lines(messages: Sequence[Message]) -> bytes:
    return b"".join([message.value + b"\n" for message in messages])
