"""What the mirror is given, and when."""

import threading

import numpy as np

from tailcast.state_store.codec import Snapshot
from tailcast.state_store.folder import SnapshotFiles
from tailcast.streamer.daemon.snapshot_writer import SnapshotWriter


class RationedMirror:
    def __init__(self):
        self.ranks = []

    def store(self, load):
        self.ranks.append(load()[1])
        return 3600


class SlowFiles(SnapshotFiles):
    is_ready = threading.Event()

    def write(self, *arguments):
        self.is_ready.wait()
        return super().write(*arguments)


def test_a_stop_does_not_mirror_a_snapshot_that_its_last_one_replaces(tmp_path):
    files, mirror = SlowFiles(tmp_path, 0), RationedMirror()
    writer, snapshot = SnapshotWriter(files, mirror), Snapshot({}, {"values": np.zeros(3)})
    files.is_ready.set()
    writer.start(snapshot, [1])
    writer.finish()
    writer.start(snapshot, [2])
    writer.wait_for_disk()
    files.is_ready.clear()
    writer.start(snapshot, [3])
    writer.hurry()
    threading.Timer(0.2, files.is_ready.set).start()
    writer.finish()
    assert mirror.ranks == [[1], [3]]
