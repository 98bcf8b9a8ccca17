"""The page, written one series at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from tailcast.models.columns import percent_name
from tailcast.streamer.backtest import verdicts
from tailcast.streamer.backtest.assessment import Assessment
from tailcast.streamer.backtest.league import League, leagues
from tailcast.streamer.backtest.provenance import Provenance
from tailcast.streamer.backtest.report import tables
from tailcast.streamer.backtest.report.figures import Figures
from tailcast.streamer.backtest.report.outlook import outlook_charts
from tailcast.streamer.backtest.scorecard import Subject
from tailcast.streamer.pages.rendering import render

_TONES = dict(zip(verdicts.VERDICTS, ("good", "doubtful", "doubtful", "bad", "unknown"), strict=True))
# Points in a line: the page's share for one model of one series, and its limits.
_POINTS, _FEWEST_POINTS, _MOST_POINTS = 30_000, 100, 15_000
_MOST_PLOTTED = 1_000


def write_report(
    path: Path, assessments: Sequence[Assessment], provenance: Provenance, progress: Callable[[float], None]
) -> None:
    found = leagues(assessments)
    standings = [_standings(league, name_it=len(found) > 1) for league in found]
    with path.open("w", encoding="utf-8") as file:
        file.writelines(
            render(
                "report.html",
                introduction=_introduction(assessments),
                leagues=standings,
                sections=_sections(assessments, found, progress),
                count=len(assessments),
                provenance=provenance,
                tones=_TONES,
            )
        )


def _introduction(assessments: Sequence[Assessment]) -> str:
    series = list(dict.fromkeys((found.subject.settings.name, found.subject.series) for found in assessments))
    scored = [entry for found in assessments for entry in found.scores if entry["outcomes"]]
    what = f"Series {series[0][1]}" if len(series) == 1 else f"{len(series):,} series"
    if not scored:
        return f"{what}, with no outcome to score."
    first, last = (
        pick((entry[end] for entry in scored), key=lambda text: text.zfill(20)).removesuffix("T00:00:00Z")
        for pick, end in ((min, "first"), (max, "last"))
    )
    text = f"{what}, with outcomes from {first} to {last}."
    if len(assessments) > _MOST_PLOTTED:
        text += f" The {_MOST_PLOTTED:,} with the worst verdicts have plots and tests here; scores.json has them all."
    return text


def _standings(league: League, name_it: bool) -> dict[str, Any]:
    heading = f"{league.pipeline}, horizon {league.horizon}" if name_it or league.horizon > 1 else ""
    heading = heading.replace("backtest, h", "H") if league.pipeline == "backtest" else heading
    if len(league.assessments) == 1:
        found, shown = _verdicts(league.assessments[0]), tables.comparisons(league.assessments[0])
    else:
        found, shown = [_pooled_verdict(league, model) for model in league.verdicts], [tables.pooled(league)]
    titled = [table._replace(title=f"{heading}: {table.title.lower()}") if heading else table for table in shown]
    return {"heading": heading, "verdicts": found, "tables": titled}


def _verdicts(assessment: Assessment) -> list[dict[str, Any]]:
    return [entry | {"label": entry["verdict"]} for entry in assessment.scores]


def _pooled_verdict(league: League, model: str) -> dict[str, Any]:
    counts = league.verdicts[model]
    commonest = max(reversed(verdicts.VERDICTS), key=lambda verdict: counts[verdict])
    reasons = [f"Verdicts by series: {league.tally(model)}."]
    reasons += [
        f"The {percent_name(float(level))} quantile was breached {own.breaches:,} times, where "
        f"{own.expected:,.0f} are expected."
        for level, own in league.standings[model].items()
    ]
    reasons.append("By chance alone, a right model fails up to one series in twenty, and draws reservations as often.")
    label = f"{commonest} on {counts[commonest]:,} of {counts.total():,}"
    return {"model": model, "verdict": commonest, "label": label, "reasons": reasons}


def _sections(
    assessments: Sequence[Assessment], found: Sequence[League], progress: Callable[[float], None]
) -> Iterator[dict[str, Any]]:
    alone = {id(league.assessments[0]) for league in found if len(league.assessments) == 1}
    plotted = {id(assessment) for assessment in sorted(assessments, key=_concern, reverse=True)[:_MOST_PLOTTED]}
    lines = sum(len(assessment.scores) for assessment in assessments)
    points = min(max(_POINTS // lines, _FEWEST_POINTS), _MOST_POINTS)
    several_pipelines = len({league.pipeline for league in found}) > 1
    by_horizon: dict[tuple[str, ...], list[Subject]] = defaultdict(list)
    for assessment in assessments:
        by_horizon[tuple(assessment.subject.names.values())].append(assessment.subject)
    for number, assessment in enumerate(assessments):
        progress(number / len(assessments))
        if id(assessment) not in plotted:
            continue
        subject, figures = assessment.subject, Figures(assessment.subject, points)
        parts = [subject.settings.name] * several_pipelines + [subject.series]
        parts += [subject.names["target"]] * (len(subject.settings.target) > 1)
        parts += [f"horizon {subject.horizon}"] * (subject.settings.horizons != (1,))
        compared = [] if id(assessment) in alone else tables.comparisons(assessment)
        related = by_horizon[tuple(subject.names.values())]
        yield {
            "heading": ", ".join(parts),
            "verdicts": _verdicts(assessment),
            "repeats_verdicts": id(assessment) not in alone,
            "tables": [*compared, tables.tests(assessment), *tables.by_time_of_day(assessment)],
            "wide": figures.wide(),
            "narrow": [*(outlook_charts(related) if subject is related[0] else ()), *figures.narrow()],
        }


def _concern(assessment: Assessment) -> int:
    return max(
        verdicts.VERDICTS.index(e["verdict"]) if e["verdict"] != verdicts.UNTOLD else -1 for e in assessment.scores
    )
