"""Revising a model's latest forecasts with news, by taking their step again on a copy."""

import numpy as np

from tailcast.models.bank import Bank, BankOutput, Batch
from tailcast.models.numerics.compiled import Flags, Ints
from tailcast.models.options import Options
from tailcast.models.slots import SlotTable
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.engine.earlier import Earlier, from_last_step
from tailcast.streamer.engine.stage import Updates


class Updater:
    """Advances a bank, and keeps what is needed to repeat each series' last step."""

    def __init__(self, bank: Bank[Options]) -> None:
        self._bank = bank
        self._copy = type(bank)(bank.options, bank.request)
        self._copy.resize(1)
        self.earlier = Earlier(self._copy.state)
        sizes = {"targets": bank.request.targets, "predictors": len(bank.options.inputs())}
        self.last = SlotTable({"time": NO_TIME} | {name: np.zeros(size) for name, size in sizes.items()})

    def advance(self, batch: Batch) -> BankOutput:
        bank = self._bank
        lasts, is_last = from_last_step(batch.slot)
        before = bank.advance(_take(batch, ~is_last))
        faults, cautions = bank.faults, bank.cautions
        self.earlier.keep(bank.state, batch.slot[lasts])
        for name, array in self.last.state.items():
            array[batch.slot[lasts]] = getattr(batch, name)[lasts]
        after = bank.advance(_take(batch, is_last))
        bank.faults, bank.cautions = faults + bank.faults, cautions + bank.cautions
        places = np.argsort(np.argsort(is_last, kind="stable"))
        return BankOutput._make(np.concatenate(pair)[places] for pair in zip(before, after, strict=True))

    def revise(self, updates: Updates) -> tuple[Ints, Ints, BankOutput]:
        """The updates whose series has taken a step, the time of that step, and their forecasts."""
        rows = np.flatnonzero(self.last.state["time"][updates.slot] != NO_TIME)
        slots = updates.slot[rows]
        batch = Batch(np.arange(len(rows)), **{name: array[slots] for name, array in self.last.state.items()})
        for j, given in enumerate(self._bank.options.inputs()):
            if given in updates.inputs:
                batch.predictors[:, j] = updates.inputs[given][rows]
        self._copy.restore(self.earlier.of(slots))
        return rows, batch.time, self._copy.advance(batch)


def _take(batch: Batch, rows: Flags) -> Batch:
    return Batch._make(column[rows] for column in batch)
