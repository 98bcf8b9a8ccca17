"""A subject's entries in `scores.json`: each model's scores, tests and verdict, and the comparisons between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tailcast.models.columns import level_name
from tailcast.models.validation import coverage, tails
from tailcast.models.validation.losses import breached
from tailcast.models.validation.samples import Result
from tailcast.streamer.backtest.comparisons import compare, comparisons
from tailcast.streamer.backtest.outcome_store import Rows
from tailcast.streamer.backtest.scorecard import Subject
from tailcast.streamer.backtest.time_of_day import by_time_of_day
from tailcast.streamer.backtest.verdicts import verdict

_OF_BREACHES = (coverage.kupiec, coverage.independence, coverage.christoffersen, coverage.dynamic_quantile)
_NO_DISTRIBUTION = Result(None, None, "the model gives no distribution")


@dataclass(frozen=True)
class Assessment:
    """The scores, tests and verdicts of every model on one subject, and the comparisons between the models."""

    subject: Subject
    scores: list[dict[str, Any]]
    comparisons: list[dict[str, Any]]


def assess(subject: Subject) -> Assessment:
    rows, scores = [scorecard.rows(subject.slot) for scorecard in subject.scorecards], []
    for scorecard, own in zip(subject.scorecards, rows, strict=True):
        entry: dict[str, Any] = {**subject.names, "model": scorecard.model, "horizon": subject.horizon}
        entry |= scorecard.scores(subject.slot)
        for j, level in enumerate(subject.settings.levels):
            entry["levels"][level_name(level)]["tests"] = _as_json(_tests_at(subject, own, j))
        whole = tails.berkowitz(own["pit"], horizon=subject.horizon) if _has_pit(own) else _NO_DISTRIBUTION
        entry |= {"tested": len(own), "tests": _as_json({"berkowitz": whole})}
        if periods := by_time_of_day(subject, own):
            entry["time_of_day"] = periods
        scores.append(entry | verdict(entry, _breach_rates(subject, own))._asdict())
    names = subject.names | {"horizon": subject.horizon}
    return Assessment(
        subject, scores, [names | compare(found, subject.horizon) for found in comparisons(subject, rows)]
    )


def _tests_at(subject: Subject, rows: Rows, j: int) -> dict[str, Result]:
    level, horizon = subject.settings.levels[j], subject.horizon
    actual, quantile, shortfall = rows["actual"], rows["quantiles"][:, j], rows["shortfall"][:, j]
    tests = {test.__name__: test(actual, quantile, level, horizon=horizon) for test in _OF_BREACHES}
    # The test divides by the shortfall, so a level or a growth rate is measured from its forecast mean.
    centre = 0 if subject.is_return else np.nan_to_num(rows["mean"])
    centred = actual - centre, quantile - centre, shortfall - centre
    return tests | {
        "acerbi_szekely": tails.acerbi_szekely(*centred, level, horizon=horizon),
        "berkowitz_tail": tails.berkowitz_tail(rows["pit"], level, horizon=horizon)
        if _has_pit(rows)
        else _NO_DISTRIBUTION,
    }


def _breach_rates(subject: Subject, rows: Rows) -> list[float]:
    hits = breached(rows["actual"], rows["quantiles"], np.array(subject.settings.levels))
    return (hits.sum(axis=0) / max(len(rows), 1)).tolist()


def _has_pit(rows: Rows) -> bool:
    return not len(rows) or not np.isnan(rows["pit"]).all()


def _as_json(tests: dict[str, Result]) -> dict[str, Any]:
    return {name: result._asdict() for name, result in tests.items()}
