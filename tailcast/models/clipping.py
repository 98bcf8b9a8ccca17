"""Holding outlying predictors within some robust deviations of their median, so that no regression extrapolates them.

The median and the deviation, 1.4826 times the median absolute one, are those of the predictor's earlier values.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from tailcast.models.bank import Batch, sample_batch
from tailcast.models.numerics.compiled import Floats, Ints, kernel
from tailcast.models.options import ModelInput, suggest
from tailcast.models.slots import Arrays
from tailcast.models.study import Sample

_Deviations = Annotated[float, Field(gt=0, le=1e6)]
Clip = _Deviations | dict[str, _Deviations] | None
"""For every predictor, or by predictor."""

_WINDOW = 400
_FEWEST_VALUES = 20


def check_clip(clip: Clip, predictors: Sequence[str]) -> None:
    for name in clip if isinstance(clip, dict) else ():
        if name not in predictors:
            raise ValueError(f"`clip` names {name!r}, which is not among `predictors`; {suggest(name, predictors)}")


class Clipping:
    """Clips a bank's predictors before it sees them. Without a limit it has no state, and changes nothing."""

    def __init__(self, clip: Clip, inputs: Sequence[ModelInput]) -> None:
        limits = clip if isinstance(clip, dict) else dict.fromkeys((given.name for given in inputs), clip)
        wanted = {j: limits.get(given.name) for j, given in enumerate(inputs) if given.source == "feature"}
        self._columns = np.array([j for j, limit in wanted.items() if limit], np.int64)
        self._limits = np.array([limit for limit in wanted.values() if limit], np.float64)

    def blank_state(self) -> dict[str, ArrayLike]:
        size = len(self._columns)
        return {"unclipped": np.zeros((size, _WINDOW)), "unclipped_count": np.zeros(size, np.int64)} if size else {}

    def apply(self, batch: Batch, state: Arrays) -> Batch:
        if not len(self._columns):
            return batch
        predictors = batch.predictors.copy()
        _clip(batch.slot, predictors, self._columns, self._limits, state["unclipped"], state["unclipped_count"])
        return batch._replace(predictors=predictors)

    def of_sample(self, sample: Sample) -> Sample:
        state = {name: np.array([blank]) for name, blank in self.blank_state().items()}
        whole = sample_batch(Sample(sample.time, sample.targets, sample.predictors, len(sample.time)))
        return Sample(sample.time, sample.targets, self.apply(whole, state).predictors, sample.end)


@kernel
def _clip(slot: Ints, predictors: Floats, columns: Ints, limits: Floats, rings: Floats, count: Ints) -> None:
    for i, s in enumerate(slot):
        for k, j in enumerate(columns):
            value = predictors[i, j]
            if np.isnan(value):
                continue
            if count[s, k] >= _FEWEST_VALUES:
                earlier = rings[s, k, : count[s, k]]
                median = np.median(earlier)
                reach = limits[k] * 1.4826 * np.median(np.abs(earlier - median))
                if reach > 0:  # A dummy has no such deviation, and no outliers.
                    predictors[i, j] = min(max(value, median - reach), median + reach)
            rings[s, k, count[s, k] % _WINDOW] = value
            count[s, k] += 1
