"""The report's tables, from the entries of `scores.json`."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from tailcast.models.columns import percent_name
from tailcast.streamer.backtest.assessment import Assessment
from tailcast.streamer.backtest.league import League, LeagueEntry
from tailcast.streamer.backtest.verdicts import SIZE
from tailcast.streamer.outputs.readable import readable

_SCORES = {
    "pinball_loss": "pinball",
    "fz_loss": "Fissler-Ziegel",
    "mspe": "MSPE",
    "crps": "CRPS",
    "log_score": "log score",
}
_TESTS = {
    "kupiec": "Kupiec",
    "independence": "independence",
    "christoffersen": "Christoffersen",
    "dynamic_quantile": "dynamic quantile",
    "acerbi_szekely": "Acerbi-Szekely",
    "berkowitz_tail": "Berkowitz",
}
_ZONES = {"green": "good", "yellow": "doubtful", "red": "bad"}
_NOTHING = "\N{EN DASH}"


class Cell(NamedTuple):
    """A cell of a report's table: its text, its colour, and a smaller line beneath it."""

    text: object
    tone: str = ""
    below: str = ""


class ReportTable(NamedTuple):
    """A table of the report, ready to be rendered."""

    title: str
    headings: list[str]
    rows: list[list[Cell]]
    note: str


def pooled(league: League) -> ReportTable:
    levels = list(league.standings[next(iter(league.verdicts))])
    compared = any(own.log_ratios for by_level in league.standings.values() for own in by_level.values())
    columns = ("breach rate", "relative loss", "in best set")[: 3 if compared else 1]
    rows = [
        [Cell(model), *(_pooled_cells(by_level[level])[k] for k in range(len(columns)) for level in levels)]
        for model, by_level in sorted(league.standings.items(), key=lambda item: _mean_loss(item[1].values()))
    ]
    note = (
        f"Relative loss is the pinball loss over that of {league.reference}, on the outcomes that all models forecast, "
        "as a geometric mean over series; lower is better. The best set is the 90% model confidence set of each series."
    )
    headings = ["model", *(f"{column}, {percent_name(float(level))}" for column in columns for level in levels)]
    return ReportTable("All series", headings, rows, note if compared else "Add a second --model to compare losses.")


def _mean_loss(standings: Iterable[LeagueEntry]) -> float:
    losses = [own.relative_loss or 1.0 for own in standings]
    return sum(losses) / len(losses)


def _pooled_cells(own: LeagueEntry) -> tuple[Cell, Cell, Cell]:
    return (
        Cell(f"{own.breaches / own.outcomes:.2%}" if own.outcomes else _NOTHING),
        Cell(_NOTHING if own.relative_loss is None else f"{own.relative_loss:.3f}"),
        Cell(f"{sum(own.in_best_set):,} of {len(own.in_best_set):,}" if own.in_best_set else _NOTHING),
    )


def comparisons(assessment: Assessment) -> list[ReportTable]:
    """Mean scores on the outcomes that all models forecast, and on each one's own if that adds anything."""
    if not (found := assessment.comparisons):
        return [_own_scores(assessment)]
    same = len(assessment.scores) > 1 and all(entry["outcomes"] == found[0]["outcomes"] for entry in assessment.scores)
    return [_compared(found, assessment)] if same else [_compared(found, assessment), _own_scores(assessment)]


def _compared(found: list[dict[str, Any]], assessment: Assessment) -> ReportTable:
    models = list(dict.fromkeys(model for comparison in found for model in comparison["models"]))
    first = found[0]
    models.sort(
        key=lambda model: sum(_rank(comparison, model) for comparison in found if comparison["score"] == first["score"])
    )
    rows = [[Cell(model), *(_compared_cell(comparison, model, assessment) for comparison in found)] for model in models]
    note = (
        f"Means over the {first['outcomes']:,} outcomes that all forecast. Lower is better, except for the log score. "
        "Bold: in the 90% model confidence set, so not shown to be worse than the best. Beneath: the "
        f"Diebold-Mariano p-value for a difference from {first['reference']}. Losses are in {_units(assessment)}."
    )
    return ReportTable("Side by side", ["model", *(_score_name(c["score"], c["level"]) for c in found)], rows, note)


def _rank(comparison: Mapping[str, Any], model: str) -> int:
    means = {name: own["mean"] for name, own in comparison["models"].items()}
    return sum(mean < means[model] for mean in means.values()) if model in means else len(means)


def _compared_cell(comparison: Mapping[str, Any], model: str, assessment: Assessment) -> Cell:
    if (own := comparison["models"].get(model)) is None:
        return Cell(_NOTHING, "unknown")
    test, best = own["diebold_mariano"], own["confidence_set"]
    below = f"p {_p_value(test['p_value'])}" if test and test["p_value"] is not None else ""
    return Cell(
        _number(own["mean"], comparison["score"], assessment),
        "best" if best["included"] and best["p_value"] is not None else "",
        below,
    )


def _own_scores(assessment: Assessment) -> ReportTable:
    columns = [(score, level) for score in assessment.subject.tail_scores for level in assessment.scores[0]["levels"]]
    columns += [(score, "") for score in ("mspe", "crps", "log_score")]
    values = [[(e["levels"][level] if level else e)[score] for score, level in columns] for e in assessment.scores]
    given = [k for k in range(len(columns)) if any(own[k] is not None for own in values)]
    rows = [
        [
            Cell(entry["model"]),
            Cell(f"{entry['outcomes']:,}"),
            *(Cell(_number(own[k], columns[k][0], assessment)) for k in given),
        ]
        for entry, own in zip(assessment.scores, values, strict=True)
    ]
    note = f"Means over each model's own outcomes. Losses are in {_units(assessment)}."
    return ReportTable("Scores", ["model", "outcomes", *(_score_name(*columns[k]) for k in given)], rows, note)


def tests(assessment: Assessment) -> ReportTable:
    rows = []
    is_intraday = any("time_of_day" in entry for entry in assessment.scores)
    for entry in assessment.scores:
        for j, (level, own) in enumerate(entry["levels"].items()):
            light = own["traffic_light"]
            zone = (
                f"{light['zone']} ({light['breaches']} in {light['outcomes']})"
                if light["zone"] in _ZONES
                else "too few"
            )
            latest = (
                Cell(f"{light['breaches']} in {light['outcomes']}")
                if is_intraday
                else Cell(zone, _ZONES.get(light["zone"], "unknown"))
            )
            rows.append(
                [
                    Cell("" if j else entry["model"]),
                    Cell(percent_name(float(level))),
                    Cell(f"{own['breaches']:,}"),
                    Cell(f"{own['expected_breaches']:,.1f}"),
                    latest,
                    *(_test_cell(own["tests"][test]) for test in _TESTS),
                ]
            )
        rows.append([Cell(""), Cell("whole"), *[Cell("")] * (2 + len(_TESTS)), _test_cell(entry["tests"]["berkowitz"])])
    note = f"P-values. Those under {SIZE:g} speak against the model, and are red; the verdict allows for their number."
    if assessment.subject.horizon > 1:
        note += " Outcomes overlap, so each test is made on every sample that does not, and allows for their number."
    if tested := [entry["tested"] for entry in assessment.scores if entry["tested"] < entry["outcomes"]]:
        note += f" Tests and plots are of the latest {tested[0]:,} outcomes."
    headings = [
        "model",
        "level",
        "breaches",
        "expected",
        "latest breaches" if is_intraday else "latest traffic light",
        *_TESTS.values(),
    ]
    return ReportTable("Tests", headings, rows, note)


def by_time_of_day(assessment: Assessment) -> list[ReportTable]:
    entries = [entry for entry in assessment.scores if entry.get("time_of_day", {}).get("periods")]
    if not entries:
        return []
    rows = [
        [
            Cell("" if place else entry["model"]),
            Cell(period["period"]),
            Cell(f"{period['outcomes']:,}"),
            *(_rate_cell(own) for own in period["levels"].values()),
        ]
        for entry in entries
        for place, period in enumerate(entry["time_of_day"]["periods"])
    ]
    levels = [f"breaches of {percent_name(float(level))}" for level in entries[0]["levels"]]
    note = (
        f"By when each forecast was made, in {entries[0]['time_of_day']['timezone']} time. Each rate should be its "
        "level. Beneath: the binomial p-value; the verdict allows for their number."
    )
    return [ReportTable("Breaches by time of day", ["model", "period", "outcomes", *levels], rows, note)]


def _rate_cell(test: Mapping[str, Any]) -> Cell:
    return Cell(f"{test['breach_rate']:.2%}", "bad" if test["p_value"] < SIZE else "", f"p {_p_value(test['p_value'])}")


def _test_cell(result: Mapping[str, Any]) -> Cell:
    if result["p_value"] is None:
        return Cell("too few" if result["note"].startswith("too few") else _NOTHING, "unknown")
    return Cell(_p_value(result["p_value"]), "bad" if result["p_value"] < SIZE else "")


def _score_name(score: str, level: str | None) -> str:
    return f"{_SCORES[score]}, {percent_name(float(level))}" if level else _SCORES[score]


def _number(value: float | None, score: str, assessment: Assessment) -> str:
    """Losses on returns in decimals are shown in percentage points, as on the dashboard."""
    power = {"pinball_loss": 1, "crps": 1, "mspe": 2}.get(score, 0) * _in_percent(assessment)
    return _NOTHING if value is None else readable(value * 100**power)


def _in_percent(assessment: Assessment) -> bool:
    settings = assessment.subject.settings
    return settings.target[assessment.subject.target].transform.endswith("-return") and not settings.books


def _units(assessment: Assessment) -> str:
    return "percentage points, and the MSPE in their square" if _in_percent(assessment) else "the target's units"


def _p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"
