"""A crash at every step of a commit, with the output left in place, moved or deleted afterwards."""

import itertools
import os
from pathlib import Path

import pytest

from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.files.sink import FileSink
from tailcast.streamer.transport.interfaces import Position

BATCHES = [[b'{"schema":1,"n":%d}' % n for n in range(start, start + 3)] for start in (0, 3, 6)]
EXPECTED = [line for batch in BATCHES for line in batch]


class Crash(BaseException):
    pass


def publish(folder):
    sink = FileSink(folder / "out.jsonl", folder / "rejected.jsonl", folder)
    committed = sink.positions().get(0)
    for number in range(committed.offset if committed else 0, len(BATCHES)):
        messages = [Message("A", line) for line in BATCHES[number]]
        sink.stage(0, Position(number + 1), messages, messages[:1])


def crashes(folder, monkeypatch, after):
    calls = itertools.count()

    def failing(real):
        def call(*arguments, **keywords):
            if next(calls) >= after:
                raise Crash
            return real(*arguments, **keywords)

        return call

    with monkeypatch.context() as patch:
        for owner, name in ((os, "fsync"), (os, "link"), (Path, "replace"), (Path, "unlink")):
            patch.setattr(owner, name, failing(getattr(owner, name)))
        try:
            publish(folder)
        except Crash:
            return True
    return False


@pytest.mark.parametrize("afterwards", ["kept", "moved", "deleted"])
def test_every_line_arrives_once(tmp_path, monkeypatch, afterwards):
    for step in itertools.count():
        folder = tmp_path / str(step)
        folder.mkdir()
        if not crashes(folder, monkeypatch, step):
            break
        out, earlier = folder / "out.jsonl", b""
        if afterwards != "kept" and out.exists():
            earlier = out.read_bytes()
            out.rename(folder / "moved") if afterwards == "moved" else out.unlink()
        # Recovery itself crashes, at another step each time.
        crashes(folder, monkeypatch, step % 11)
        publish(folder)
        assert earlier.split(b"\n")[:-1] + out.read_bytes().splitlines() == EXPECTED, step
        assert (folder / "rejected.jsonl").read_bytes().splitlines() == EXPECTED[::3], step
    assert step > 30


def test_a_line_torn_by_a_crash_is_finished_in_place_or_repeated_whole_after_a_move(tmp_path, monkeypatch):
    whole = b"".join(line + b"\n" for line in EXPECTED)
    for size, moved in itertools.product(range(0, len(whole) // 3, 4), (False, True)):
        folder = tmp_path / f"{size}-{moved}"
        folder.mkdir()
        out = folder / "out.jsonl"

        def tear(descriptor, out=out, size=size):
            if out.exists() and out.stat().st_size:
                os.truncate(out, size)
                raise Crash

        with monkeypatch.context() as patch, pytest.raises(Crash):
            patch.setattr(os, "fsync", tear)
            publish(folder)
        kept = b""
        if moved:
            kept = whole[: whole.rfind(b"\n", 0, size) + 1]
            out.rename(folder / "moved")
        publish(folder)
        assert kept + out.read_bytes() == whole


def test_without_links_a_file_left_in_place_is_still_exact(tmp_path, monkeypatch):
    def across_devices(*_):
        raise OSError(18, "Invalid cross-device link")

    monkeypatch.setattr(os, "link", across_devices)
    for step in range(30):
        (folder := tmp_path / str(step)).mkdir()
        assert crashes(folder, monkeypatch, step)
        publish(folder)
        assert (folder / "out.jsonl").read_bytes().splitlines() == EXPECTED


@pytest.mark.parametrize("content", [b"my notes", b'{"schema":1,"other":true}\n'])
def test_a_file_with_other_content_is_left_alone(tmp_path, content):
    (tmp_path / "out.jsonl").write_bytes(content)
    with pytest.raises(UsageError, match="already holds other lines"):
        publish(tmp_path)
    assert (tmp_path / "out.jsonl").read_bytes() == content
