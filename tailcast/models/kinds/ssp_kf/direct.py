"""Direct forecasts beyond one step, which need no model of the predictors.

Horizon h regresses its own outcome on the predictors of h steps before. Overlapping outcomes would repeat their news,
and the filter would grow too sure. So there are h filters, which take turns: each sees every h-th step.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.bank import Bank, BankOutput, Batch, Request
from tailcast.models.horizons import outcome
from tailcast.models.kinds.ssp_kf.options import SspKfOptions
from tailcast.models.numerics.compiled import Floats, Ints, kernel
from tailcast.models.slots import Arrays

_FEWEST_OUTCOMES = 10


class DirectForecasts:
    """One horizon's filters. Their state is kept among the owner's arrays, by series and turn."""

    def __init__(
        self, kind: Callable[[SspKfOptions, Request], Bank[Any]], options: SspKfOptions, request: Request, horizon: int
    ) -> None:
        counts = {name: math.ceil(getattr(options, name) / horizon) for name in ("warmup", "window", "refit_every")}
        counts |= {name: max(counts[name], _FEWEST_OUTCOMES) for name in ("warmup", "window")}
        own = options.model_copy(update=counts | {"refit_delay": 0, "slowest_refit": None, "clip": None})
        quantity = request.quantities[0]
        self._bank = kind(own, replace(request, horizons=(1,), quantities=(quantity._replace(average=False),)))
        self._bank.resize(1)
        self._names = list(self._bank.state)
        self._horizon, self._output, self._summed = horizon, request.horizons.index(horizon), quantity.cumulative

    def blank_state(self) -> dict[str, ArrayLike]:
        blank: dict[str, ArrayLike] = {"turn": 0, "latest": np.full(self._horizon, np.nan)}
        blank |= {name: np.repeat(array, self._horizon, axis=0) for name, array in self._bank.state.items()}
        return {f"{self._horizon}_ahead_{name}": value for name, value in blank.items()}

    def advance(self, batch: Batch, state: Arrays, out: BankOutput) -> None:
        own = {name: state[f"{self._horizon}_ahead_{name}"] for name in ("turn", "latest", *self._names)}
        slot, outcomes = _take_turns(batch.slot, batch.targets, own["turn"], own["latest"], self._summed)
        for name in self._names:
            self._bank.state[name] = own[name].reshape(-1, *own[name].shape[2:])
        found = self._bank.advance(batch._replace(slot=slot, targets=outcomes))
        for name in ("mean", "sd", "quantiles", "shortfall"):
            getattr(out, name)[:, self._output] = getattr(found, name)[:, 0]


@kernel
def _take_turns(slot: Ints, targets: Floats, turn: Ints, latest: Floats, summed: bool) -> tuple[Ints, Floats]:
    """Each row's filter, and the outcome that the row completes."""
    filters, outcomes = np.empty(len(slot), np.int64), np.empty((len(slot), 1))
    for i, s in enumerate(slot):
        latest[s, turn[s]] = targets[i, 0]
        filters[i] = s * latest.shape[1] + turn[s]
        outcomes[i, 0] = outcome(latest[s], turn[s], summed, False)
        turn[s] = (turn[s] + 1) % latest.shape[1]
    return filters, outcomes
