"""Files in place of output topics, with a journal in place of Kafka's transactions."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from tailcast.state_store.codec import DamagedError, NewerFormatError, Snapshot, encode
from tailcast.state_store.durable import write_atomically
from tailcast.state_store.folder import load
from tailcast.streamer.errors import TailcastError
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.interfaces import Position
from tailcast.streamer.transport.output_file import Mark, OutputFile


class FileSink:
    def __init__(self, forecasts: Path, dead_letters: Path, folder: Path) -> None:
        self._journal = folder / "journal"
        self._files = {
            "forecasts": OutputFile(forecasts, folder / "forecasts.link"),
            "dead_letters": OutputFile(dead_letters, folder / "dead_letters.link"),
        }
        self._positions: dict[int, Position] = {}
        self._marks = dict.fromkeys(self._files, Mark())
        if self._journal.exists():
            self._finish_last_commit()
        self._files["forecasts"].create()

    def claim(self, partition: int) -> Position | None:
        return self._positions.get(partition)

    def commit(
        self, partition: int, position: Position, forecasts: Sequence[Message], dead_letters: Sequence[Message]
    ) -> None:
        self._positions[partition] = position
        self._deliver({"forecasts": _lines(forecasts), "dead_letters": _lines(dead_letters)})

    def cure_for_lost_position(self, partition: int, position: Position) -> str:
        return (
            f"{self._journal} is missing. Put it back; or remove the snapshots beside it, and the input is read "
            "again from its start, skipping the lines that the output file already holds"
        )

    def close(self) -> None:
        pass

    def _deliver(self, lines: dict[str, bytes]) -> None:
        self._marks = {name: file.locate(self._marks[name], lines[name]) for name, file in self._files.items()}
        # The commit point. From here on the lines are owed, and the next start delivers them if this run cannot.
        self._write_journal(lines)
        if any(lines.values()):
            self._marks = {name: file.append(self._marks[name], lines[name]) for name, file in self._files.items()}
            # No longer owed, so the user may move the files away without their last lines coming again.
            self._write_journal(dict.fromkeys(lines, b""))
        for file in self._files.values():
            file.release()

    def _write_journal(self, owed: dict[str, bytes]) -> None:
        manifest = {
            "positions": {partition: asdict(position) for partition, position in self._positions.items()},
            "marks": self._marks,
        }
        arrays = {name: np.frombuffer(lines, dtype=np.uint8) for name, lines in owed.items()}
        write_atomically(self._journal, encode(Snapshot(manifest, arrays)))

    def _finish_last_commit(self) -> None:
        try:
            journal = load(self._journal)
        except NewerFormatError as error:
            raise TailcastError(f"{self._journal} is from a later release: {error}. Upgrade tailcast") from None
        except DamagedError as error:
            raise TailcastError(
                f"{self._journal} is damaged: {error}. Remove its folder, and the input is read again from its "
                "start, skipping the lines that the output file already holds"
            ) from None
        self._positions = {int(key): Position(**value) for key, value in journal.manifest["positions"].items()}
        owed = {}
        for name, file in self._files.items():
            mark = Mark(*journal.manifest["marks"][name])
            self._marks[name], owed[name] = file.still_owed(mark, journal.arrays[name].tobytes())
        self._deliver(owed)


def _lines(messages: Sequence[Message]) -> bytes:
    return b"".join([message.value + b"\n" for message in messages])
