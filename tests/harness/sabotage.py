"""Makes the process that calls `arm` send itself a signal at a chosen point of the daemon's work."""

import inspect
import itertools
import os
import threading
import time

import pytest

from tailcast.streamer.core.errors import UnavailableError
from tailcast.streamer.daemon import task
from tailcast.streamer.daemon.task_manager import TaskManager
from tailcast.streamer.monitoring.monitor import Monitor
from tailcast.streamer.transport.files.output_file import OutputFile
from tailcast.streamer.transport.files.sink import FileSink
from tailcast.streamer.transport.kafka import confluent_driver, python_driver
from tailcast.streamer.transport.kafka.mirror import KafkaMirror
from tailcast.streamer.transport.kafka.sink import KafkaSink

_WRITERS = (python_driver._Writer, confluent_driver._Writer)
_SHARED = ("mid-batch", "before-commit", "after-commit", "mid-snapshot", "mid-recovery")
KAFKA_STAGES = (*_SHARED, "mid-transaction", "mid-mirror")
FILE_STAGES = (*_SHARED, "before-append", "mid-append")


def before(owner, name, hook):
    real = getattr(owner, name)

    def hooked(*arguments, **keys):
        hook(*arguments, **keys)
        return real(*arguments, **keys)

    setattr(owner, name, hooked)


def arm(stage, signal, passes=0):
    """The signal comes once, after the stage has been passed that many times."""
    count = itertools.count()

    def strike(prepare=lambda: None):
        if next(count) == passes:
            try:
                prepare()
            finally:  # A flush fails if the partition has just been lost.
                os.kill(os.getpid(), signal)

    def tear(file, mark, lines):
        with file._path.open("ab") as opened:
            opened.write(lines[: len(lines) // 2])

    hooks = {
        "mid-batch": [(task, "forecast_messages", lambda *_: strike())],
        "before-commit": [(sink, "stage", lambda *given: given[3] and strike()) for sink in (KafkaSink, FileSink)],
        "after-commit": [(Monitor, "committed", lambda *_: strike())],
        "mid-recovery": [(Monitor, "replayed", lambda *_: strike())],
        "mid-snapshot": [
            (os, "replace", lambda partial, _: _in("snapshot") and strike(lambda: os.truncate(partial, 99)))
        ],
        # The records are with the broker, and their transaction is open.
        "mid-transaction": [
            (w, "commit", lambda writer, at=(): at and _in_stream() and strike(writer.flush)) for w in _WRITERS
        ],
        "before-mark": [(sink, "stage_mark", lambda *_: strike()) for sink in (KafkaSink, FileSink)],
        "mark-in-transaction": [
            (w, "commit", lambda writer, at=(): any('"marks"' in o.metadata for o in at) and strike(writer.flush))
            for w in _WRITERS
        ],
        "after-mark": [
            (
                task.Task,
                "committed",
                lambda own: "marks" in own._context.sink.positions()[own.partition].detail and strike(),
            )
        ],
        "mid-mirror": [(w, "send", lambda _, __, sent, *___: _is_head(sent) and strike()) for w in _WRITERS],
        "before-append": [(OutputFile, "append", lambda *given: given[2] and strike())],
        "mid-append": [(OutputFile, "append", lambda *given: given[2] and strike(lambda: tear(*given)))],
    }
    for owner, name, hook in hooks[stage]:
        before(owner, name, hook)


def _in(thread):
    return threading.current_thread().name == thread


def _in_stream():
    """A claim commits offsets too."""
    return any(frame.function == "transact" for frame in inspect.stack(0))


def _is_head(messages):
    return len(messages) == 1 and messages[0].key == "head"


def slow(*values):
    """Cases of a test that only `make faults` runs."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def break_connection_at(offset, reconnected):
    """Nothing is ever mirrored. The next connection touches the file `reconnected`, and takes no partition."""
    turn, has_broken = TaskManager.turn, []

    def fail(*_):
        raise UnavailableError("the connection broke")

    def turn_or_fail(manager):
        if has_broken:
            reconnected.touch()
            return time.sleep(0.05)
        if sum(task.position.offset for task in manager.running.values()) == offset:
            has_broken.append(True)
            fail()
        return turn(manager)

    TaskManager.turn, KafkaMirror.store = turn_or_fail, fail
