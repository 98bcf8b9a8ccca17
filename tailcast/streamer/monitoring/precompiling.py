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
from tailcast.streamer.core.times import DAY
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.monitoring.compiling import Compiling

_STEPS = 150


class _Starter(Compiling):
    def __init__(self, kinds: Sequence[str], stack: ExitStack) -> None:
        super().__init__()
        self._kinds, self._stack = kinds, stack

    def on_start(self, started: event.Event) -> None:
        kinds, self._kinds = self._kinds, ()
        if kinds:
            with suppress(OSError):
                command = [sys.executable, "-P", "-m", __name__, *kinds]
                quiet = subprocess.DEVNULL
                helper = self._stack.enter_context(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
                self._stack.callback(helper.kill)
        super().on_start(started)


@contextmanager
def helped_compiling(pipelines: Sequence[EngineSettings]) -> Iterator[None]:
    """The helper starts only if something has to be compiled, and ends with this."""
    kinds = []
    for settings in pipelines if thread_count() > 1 else ():
        for model in settings.model:
            members = getattr(model.options, "members_for", lambda _: ())(settings.request.quantities[0])
            kinds += [own.kind for own in (*members, model) if own.kind in KINDS]
    with (
        ExitStack() as stack,
        event.install_listener("numba:compile", _Starter(list(dict.fromkeys(kinds))[::-1], stack)),
    ):
        yield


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
    for name in sys.argv[1:]:
        _exercise(name)
