"""Models side by side: their losses on the outcomes that all of them forecast, and the tests between them."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from tailcast.models.columns import level_name
from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.validation.comparison import diebold_mariano, model_confidence_set
from tailcast.models.validation.losses import breached, tail_losses
from tailcast.streamer.backtest.outcome_store import Rows
from tailcast.streamer.backtest.scorecard import Subject
from tailcast.streamer.core.times import format_time


class Comparison(NamedTuple):
    """Several models' values of one score, on the outcomes that all of them forecast."""

    score: str  # its name in `scores.json`
    level: float | None
    time: Ints
    values: dict[str, Floats]  # by model; the first is the reference
    breaches: dict[str, int] | None = None  # of a level, on the same outcomes

    @property
    def losses(self) -> dict[str, Floats]:
        return {model: -v for model, v in self.values.items()} if self.score == "log_score" else self.values


def comparisons(subject: Subject, rows: Sequence[Rows]) -> Iterator[Comparison]:
    """One for each score that two models give. An ensemble that runs alone meets its own members."""
    first, levels = subject.scorecards[0], subject.settings.levels
    if len(rows) == 1 and not first.members:
        return
    common = _in_common(
        {scorecard.model: own for scorecard, own in zip(subject.scorecards, rows, strict=True) if len(own)}
    )
    if not common:
        return
    time, actual = (next(iter(common.values()))[name].copy() for name in ("time", "actual"))
    tails = {model: (own["quantiles"].copy(), own["shortfall"].copy()) for model, own in common.items()}
    for m, member in enumerate(first.members if len(rows) == 1 else ()):
        quantiles = common[first.model]["members"][:, m].copy()
        tails[f"{first.model}/{member}"] = quantiles, quantiles * np.nan
    losses = {model: tail_losses(actual, *given, np.array(levels)) for model, given in tails.items()}
    entered: list[tuple[str, float | None, dict[str, Floats]]] = [
        (score, level, {model: both[k][:, j] for model, both in losses.items()})
        for k, score in enumerate(subject.tail_scores)
        for j, level in enumerate(levels)
    ]
    entered.append(("mspe", None, {model: (actual - own["mean"]) ** 2 for model, own in common.items()}))
    entered += [(score, None, {model: own[score] for model, own in common.items()}) for score in ("log_score", "crps")]
    for score, level, values in entered:
        # A model that seldom gives the score would leave the others little to be compared on.
        given = {model: known for model, v in values.items() if 2 * (known := np.isfinite(v)).sum() > len(v)}
        if len(given) > 1 and (kept := np.logical_and.reduce(list(given.values()))).any():
            breaches = None
            if level is not None:
                hits = {model: breached(actual, tails[model][0], np.array(levels)) for model in given}
                breaches = {model: int(own[kept, levels.index(level)].sum()) for model, own in hits.items()}
            yield Comparison(score, level, time[kept], {model: values[model][kept] for model in given}, breaches)


def compare(comparison: Comparison, horizon: int) -> dict[str, Any]:
    losses = comparison.losses
    reference, best = next(iter(losses)), model_confidence_set(losses, horizon=horizon)
    return {
        "score": comparison.score,
        "level": None if comparison.level is None else level_name(comparison.level),
        "outcomes": len(comparison.time),
        "first": format_time(comparison.time[0]),
        "last": format_time(comparison.time[-1]),
        "reference": reference,
        "models": {
            model: {
                "mean": float(comparison.values[model].mean()),
                **({} if comparison.breaches is None else {"breaches": comparison.breaches[model]}),
                "diebold_mariano": None
                if model == reference
                else diebold_mariano(loss, losses[reference], horizon=horizon)._asdict(),
                "confidence_set": {
                    "included": model in best.included,
                    "p_value": best.p_values[model],
                    "note": best.note,
                },
            }
            for model, loss in losses.items()
        },
    }


def _in_common(rows: dict[str, Rows]) -> dict[str, Rows]:
    """The rows of outcomes that are the same for all: a model with steps of its own has other ones."""
    if len(rows) < 2:
        return rows
    times = reduce(np.intersect1d, (own["time"] for own in rows.values()))
    rows = {model: own[np.intersect1d(own["time"], times, return_indices=True)[1]] for model, own in rows.items()}
    actual = np.array([own["actual"] for own in rows.values()])
    return {model: own[(actual == actual[0]).all(axis=0)] for model, own in rows.items()}
