"""Compiling on a second core. numba compiles one kernel at a time in a process, so a helper process fills the cache.

It takes the models last first, and so meets the command, which takes them in order. Nothing depends on its success.
"""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
from numba.core import event

from tailcast.models.bank import QUANTITIES, Batch, Request
from tailcast.models.numerics.threads import thread_count
from tailcast.models.options import DEFAULT_LEVELS
from tailcast.models.registry import KINDS, bank_class
from tailcast.streamer.core.garbage import rare_collections
from tailcast.streamer.core.times import DAY
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.monitoring.compiling import Compiling

_STEPS = 150


class Helper(Compiling):
    """Starts the process at the first compilation, so that it has loaded numba by the time it is told the models."""

    def __init__(self, stack: ExitStack) -> None:
        super().__init__()
        self._stack = stack
        self._may_start = thread_count() > 1
        self._process: subprocess.Popen[bytes] | None = None
        self._kinds: list[str] = []

    def take(self, pipelines: Sequence[EngineSettings]) -> None:
        kinds = []
        for settings in pipelines:
            for model in settings.model:
                members = getattr(model.options, "members_for", lambda _: ())(settings.request.quantities[0])
                kinds += [own.kind for own in (*members, model) if own.kind in KINDS]
        self._kinds = list(dict.fromkeys(kinds))[::-1]
        self._tell()

    def on_start(self, started: event.Event) -> None:
        if self._may_start:
            self._may_start = False
            with suppress(OSError):
                command, quiet = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
                process = subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
                self._process = self._stack.enter_context(process)
                self._stack.callback(process.kill)
            self._tell()
        super().on_start(started)

    def _tell(self) -> None:
        if self._kinds and self._process and self._process.stdin:
            with suppress(OSError), self._process.stdin as pipe:
                pipe.write(" ".join(self._kinds).encode())


@contextmanager
def helped_compiling() -> Iterator[Helper]:
    """The helper starts only if something has to be compiled, and ends with this."""
    with ExitStack() as stack:
        helper = Helper(stack)
        with event.install_listener("numba:compile", helper):
            yield helper


def _exercise(kind: str) -> None:
    cls = bank_class(kind)
    given = {"members": [{"kind": "ewma", "warmup": 20}]} if kind == "ensemble" else cls.check_options[0]
    request = Request(DEFAULT_LEVELS, quantities=(QUANTITIES["log-return"],) * (1 + cls.joint))
    bank = cls.with_grid(cls.options_class.model_validate(given), request)
    bank.resize(1)
    generator = np.random.default_rng(0)
    targets, predictors = (
        generator.normal(0, 0.01, (_STEPS, size)) for size in (request.targets, len(bank.options.inputs()))
    )
    bank.advance(Batch(np.zeros(_STEPS, np.int64), np.arange(_STEPS) * DAY, targets, np.abs(predictors)))


if __name__ == "__main__":
    with rare_collections():
        _exercise("ewma")
        for name in sys.stdin.read().split():
            _exercise(name)
