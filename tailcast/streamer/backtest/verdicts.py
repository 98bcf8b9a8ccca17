"""From a model's tests to a verdict in plain words.

There are two questions: is the number of breaches right in the tails, and is all else? Each is asked at 5%,
shared equally among its tests (Bonferroni), so that more levels do not mean more false alarms. Of intraday
forecasts, the first is also asked of each time of day, at 1% in all.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from tailcast.models.columns import percent_name
from tailcast.models.validation.losses import breach_probability
from tailcast.models.validation.samples import TOO_FEW

SIZE = 0.05
_SIZE_BY_TIME_OF_DAY = 0.01
# A period's breaches decide the verdict once they are this many times too frequent. Less is a reservation.
_GRAVE_EXCESS = 2.0
# A quantile nearer the median than this says where the distribution is centred, and not how large the risk is.
_TAIL = 0.25
VERDICTS = PASSES, RESERVATIONS, OVERSTATES, UNDERSTATES, UNTOLD = (
    "passes",
    "passes with reservations",
    "overstates risk",
    "understates risk",
    str(TOO_FEW.note),
)

# Christoffersen's joint test is left out, since it is Kupiec's and the test of independence together.
_DOUBTS = {
    "independence": "Breaches come in runs at {}.",
    "dynamic_quantile": "Breaches could be foreseen, from earlier ones or from the forecast itself, at {}.",
    "acerbi_szekely": "Losses go deeper than the expected shortfall at {}.",
    "berkowitz_tail": "The tail has another shape than was forecast at {}.",
}


class Verdict(NamedTuple):
    """One of `VERDICTS`, and the reasons for it in plain words."""

    verdict: str
    reasons: list[str]


def verdict(entry: Mapping[str, Any], breach_rates: Sequence[float]) -> Verdict:
    """`entry` is as in `scores.json`. `breach_rates` are those of the tested outcomes, by level."""
    levels = {float(name): found for name, found in entry["levels"].items()}
    counts = _p_values(levels, "kupiec")
    if not counts:
        return Verdict(UNTOLD, [f"With {entry['outcomes']:,} outcomes, too few breaches are expected to test them."])
    rates = dict(zip(levels, breach_rates, strict=True))
    tails = {level: p_value for level, p_value in counts.items() if breach_probability(level) <= _TAIL}
    wrong = [level for level, p_value in tails.items() if p_value < SIZE / len(tails)]
    often = [level for level in wrong if rates[level] > breach_probability(level)]
    seldom = [level for level in wrong if level not in often]
    reasons = []
    for word, found in (("many", often), ("few", seldom)):
        if found:
            shares = ", ".join(f"{rates[level]:.2%} at the {percent_name(level)} quantile" for level in found)
            reasons.append(f"Breaches are too {word} for chance: {shares}.")
    if tails and not wrong:
        reasons.append(f"The number of breaches is within chance at {_listed(list(tails))}.")
    if untested := [level for level in levels if level not in counts]:
        reasons.append(f"There are too few outcomes to tell at {_listed(untested)}.")
    central = {level: p_value for level, p_value in counts.items() if level not in tails}
    doubts = _reservations(entry, levels, central, rates)
    grave, mild = _faults_by_time_of_day(entry)
    doubts = mild + doubts
    if grave:
        return Verdict(UNDERSTATES, grave + reasons + doubts)
    if wrong:
        return Verdict(UNDERSTATES if often else OVERSTATES, reasons + doubts)
    if doubts:
        return Verdict(RESERVATIONS, reasons + doubts)
    if not tails and any(breach_probability(level) <= _TAIL for level in untested):
        return Verdict(UNTOLD, reasons)  # A sound median says nothing of the risk.
    return Verdict(PASSES, [*reasons, "No other test speaks against it." if tails else "No test speaks against it."])


def _faults_by_time_of_day(entry: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """Periods whose breaches are far too many, and those that are only off. Each names its worst level."""
    periods = entry.get("time_of_day", {}).get("periods", [])
    tails = [name for name in entry["levels"] if breach_probability(float(name)) <= _TAIL]
    limit = _SIZE_BY_TIME_OF_DAY / max(len(periods) * len(tails), 1)
    found: dict[str, list[str]] = {"far too many": [], "too many": [], "too few": []}
    for period in periods:
        tests = period["levels"]
        if failed := [name for name in tails if tests[name]["p_value"] < limit]:
            excess = {name: tests[name]["breach_rate"] / breach_probability(float(name)) for name in failed}
            worst = max(failed, key=excess.__getitem__)
            word = "far too many" if excess[worst] >= _GRAVE_EXCESS else "too many" if excess[worst] > 1 else "too few"
            found[word].append(f"{period['period']}, {tests[worst]['breach_rate']:.1%} at {percent_name(float(worst))}")
    reasons = {word: f"By time of day, breaches are {word}: {'; '.join(own)}." for word, own in found.items() if own}
    grave = [reasons.pop("far too many")] if "far too many" in reasons else []
    return grave, list(reasons.values())


def _reservations(
    entry: Mapping[str, Any], levels: Mapping[float, Any], central: Mapping[float, float], rates: Mapping[float, float]
) -> list[str]:
    """`central` has the p-values of the number of breaches at the levels near the median."""
    found = {test: _p_values(levels, test) for test in _DOUBTS}
    whole = entry["tests"]["berkowitz"]["p_value"]
    limit = SIZE / max(sum(map(len, found.values())) + len(central) + (whole is not None), 1)
    doubts = []
    for level, p_value in central.items():
        if p_value < limit:
            below = 1 - rates[level] if level > 0.5 else rates[level]
            doubts.append(
                f"The forecasts are biased {'upwards' if below > level else 'downwards'}: "
                f"{below:.1%} of outcomes fell below the {percent_name(level)} quantile."
            )
    for test, p_values in found.items():
        if failed := [level for level, p_value in p_values.items() if p_value < limit]:
            doubts.append(_DOUBTS[test].format(_listed(failed)))
    if whole is not None and whole < limit:
        doubts.append("The distribution as a whole is off in its centre, its spread or its dynamics.")
    red = [level for level, scores in levels.items() if scores["traffic_light"]["zone"] == "red"]
    if red and "time_of_day" not in entry:  # Of intraday bars, 250 outcomes are a few days and no Basel year.
        doubts.append(f"The latest traffic light is red at {_listed(red)}.")
    return doubts


def _p_values(levels: Mapping[float, Any], test: str) -> dict[float, float]:
    return {level: p for level, scores in levels.items() if (p := scores["tests"][test]["p_value"]) is not None}


def _listed(levels: Sequence[float]) -> str:
    *others, last = map(percent_name, levels)
    return f"{', '.join(others)} and {last}" if others else last
