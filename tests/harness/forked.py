"""The command as a real process that starts at once, and may be tampered with before it does."""

import multiprocessing
import os
import sys
from multiprocessing import forkserver
from pathlib import Path
from unittest import mock

from tests.harness.daemon import Daemon

_ROOT = Path(__file__).parents[2]
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.harness.warm"])


class ForkedDaemon(Daemon):
    def __init__(self, folder, log, arguments, tamper=None, batch=None, environment=None):
        """`tamper` is called in the new process, whose batches have at most `batch` records."""
        self._log = log
        log.touch()
        with mock.patch.dict(os.environ, PYTHONPATH=str(_ROOT)):
            forkserver.ensure_running()
        given = Path(folder).resolve(), log.resolve(), list(map(str, arguments)), tamper, batch, environment or {}
        self.process = _Process(_CONTEXT.Process(target=_run, args=given, daemon=True))

    def signal(self, number):
        os.kill(self.process.pid, number)

    def is_frozen(self):
        return Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()[0] == "T"

    @property
    def partitions(self):
        """Those that it last said it was running."""
        said = [event for event in self.events() if event["event"] == "running" and event["pipeline"] != "books"]
        return said[-1]["assigned"] if said else None


class _Process:
    """As much of `subprocess.Popen` as is used."""

    def __init__(self, process):
        process.start()
        self._process, self.pid, self.kill, self.terminate = process, process.pid, process.kill, process.terminate

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        assert self.poll() is not None, "the process did not end"
        return self.poll()


def _run(folder, log, arguments, tamper, batch, environment):
    from tailcast.streamer.cli.main import main

    os.chdir(folder)
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), 2)
    os.environ.update(environment)
    for name, module in list(sys.modules.items()):
        if batch and name.startswith("tailcast.") and hasattr(module, "BATCH_RECORDS"):
            module.BATCH_RECORDS = batch
    if tamper:
        tamper()
    sys.argv = ["tailcast", *arguments]
    main()
