"""Each model's standing over all the series of a pipeline, at one horizon."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from tailcast.streamer.backtest.assessment import Assessment
from tailcast.streamer.backtest.verdicts import VERDICTS


@dataclass
class LeagueEntry:
    """A model's totals at one level. A member of an ensemble has only what the comparisons give."""

    outcomes: int = 0
    breaches: int = 0
    expected: float = 0.0
    log_ratios: list[float] = field(default_factory=list)
    in_best_set: list[bool] = field(default_factory=list)

    @property
    def relative_loss(self) -> float | None:
        """The geometric mean of its pinball loss over the first model's, on the outcomes that all forecast."""
        return math.exp(fmean(self.log_ratios)) if self.log_ratios else None


@dataclass
class League:
    """Pools the assessments of all the series of one pipeline at one horizon."""

    pipeline: str
    horizon: int
    assessments: list[Assessment] = field(default_factory=list)
    verdicts: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    standings: dict[str, dict[str, LeagueEntry]] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(LeagueEntry))
    )
    """By model and level."""

    def add(self, assessment: Assessment) -> None:
        self.assessments.append(assessment)
        for entry in assessment.scores:
            self.verdicts[entry["model"]][entry["verdict"]] += 1
            for level, scores in entry["levels"].items():
                standing = self.standings[entry["model"]][level]
                standing.outcomes += entry["outcomes"]
                standing.breaches += scores["breaches"]
                standing.expected += scores["expected_breaches"]
        for comparison in assessment.comparisons:
            if comparison["score"] == "pinball_loss" and comparison["reference"] == self.reference:
                self._add_comparison(comparison["level"], comparison["models"], comparison["outcomes"])

    def tally(self, model: str) -> str:
        return ", ".join(f"{verdict} on {count:,}" for verdict in VERDICTS if (count := self.verdicts[model][verdict]))

    @property
    def reference(self) -> str:
        return self.assessments[0].subject.settings.model[0].name

    def _add_comparison(self, level: str, models: dict[str, Any], outcomes: int) -> None:
        for model, found in models.items():
            standing = self.standings[model][level]
            if model not in self.verdicts:
                standing.outcomes += outcomes
                standing.breaches += found["breaches"]
            if all(other["mean"] > 0 for other in models.values()):
                standing.log_ratios.append(math.log(found["mean"]) - math.log(models[self.reference]["mean"]))
            if found["confidence_set"]["p_value"] is not None:
                standing.in_best_set.append(found["confidence_set"]["included"])


def leagues(assessments: Sequence[Assessment]) -> list[League]:
    found: dict[tuple[str, int], League] = {}
    for assessment in assessments:
        key = assessment.subject.settings.name, assessment.subject.horizon
        found.setdefault(key, League(*key)).add(assessment)
    return list(found.values())
