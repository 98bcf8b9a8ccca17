"""`tailcast backtest`."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from rich.console import Console

from tailcast.streamer.backtest.assessment import Assessment
from tailcast.streamer.backtest.league import League, leagues
from tailcast.streamer.backtest.provenance import Provenance
from tailcast.streamer.backtest.run import FORECASTS, REJECTED, REPORT, RESULTS, SCORES, run_backtest
from tailcast.streamer.cli.selection import Selection, flag_time
from tailcast.streamer.cli.terminal import console, printable, progress_bar, table
from tailcast.streamer.engine.stage import TRADE_OUTCOMES
from tailcast.streamer.monitoring.compiling import announced_compiling
from tailcast.streamer.monitoring.precompiling import helped_compiling
from tailcast.streamer.outputs.readable import readable

_MOST_SERIES = 10


def show_backtest(selection: Selection, out: Path, start: str | None, report: bool) -> None:
    first = flag_time("--start", start)
    with helped_compiling() as helper:
        pipelines, feeds = selection.open(writing=[out / name for name in RESULTS])
        helper.take(pipelines)
        with progress_bar("Replaying") as progress, announced_compiling():
            provenance = Provenance.of(selection.source, pipelines, selection.other_files) if report else None
            assessments, counts = run_backtest(pipelines, feeds, out, first, provenance, progress)

    screen, found = console(), leagues(assessments)
    for league in found:
        if len(found) > 1 or league.horizon > 1:
            screen.print(
                printable(
                    f"{league.pipeline}, horizon {league.horizon}"
                    if len(pipelines) > 1
                    else f"Horizon {league.horizon}"
                )
            )
        (_show_series if len(league.assessments) <= _MOST_SERIES else _show_pooled)(screen, league)
    if not any(entry["outcomes"] for assessment in assessments for entry in assessment.scores):
        screen.print("Nothing was scored: no outcome follows the warm-up" + (" and --start." if start else "."))
    elif any(len({entry["first"] for entry in assessment.scores}) > 1 for assessment in assessments):
        screen.print("The models warm up at different times. Relative losses are on the outcomes that all forecast.")
    if skipped := [
        f"{counts[outcome]:,} {outcome.replace('-', ' ')}" for outcome in TRADE_OUTCOMES if counts.get(outcome)
    ]:
        what = "Prices and positions" if pipelines[0].books else "Trades that are in no bar"
        screen.print(f"{what}: {', '.join(skipped)}.")
    if rejected := counts["rejected"]:
        screen.print(f"Rows left out: {rejected}. See {out / REJECTED}.", soft_wrap=True)
    screen.print(f"Wrote {out / FORECASTS} and {out / SCORES}.", soft_wrap=True)
    if report:
        screen.print(f"Open {out / REPORT} for the evidence.", soft_wrap=True)
    elif (out / REPORT).exists():
        screen.print(f"{out / REPORT} is from an earlier backtest.", soft_wrap=True)


def _show_series(screen: Console, league: League) -> None:
    compared = len(league.verdicts) > 1
    numbers = ["outcomes", "level", "pinball loss", *["relative"] * compared, "breaches", "expected", "rate"]
    screen.print(table(["series", "model"], numbers, _series_rows(league.assessments, compared)))
    screen.print()
    for assessment in league.assessments:
        for entry in assessment.scores:
            reasons = f". {' '.join(entry['reasons'])}" * (len(league.assessments) == len(league.verdicts) == 1)
            screen.print(printable(f"{_name(assessment)}, {entry['model']}: {entry['verdict']}{reasons}"))
    screen.print()


def _series_rows(assessments: Sequence[Assessment], compared: bool) -> Iterator[list[object]]:
    for assessment in assessments:
        (alone,) = leagues([assessment])
        for entry in assessment.scores:
            for level, score in entry["levels"].items():
                loss = "" if score["pinball_loss"] is None else readable(score["pinball_loss"])
                relative = [_relative(alone, entry["model"], level)] * compared
                rate = f"{score['breach_rate']:.2%}" if entry["outcomes"] else ""
                counts = [score["breaches"], f"{score['expected_breaches']:.1f}", rate]
                yield [_name(assessment), entry["model"], entry["outcomes"], level, loss, *relative, *counts]


def _show_pooled(screen: Console, league: League) -> None:
    compared = len(league.verdicts) > 1
    rows = [
        [
            *(model, counts.total(), own.outcomes, level),
            *[_relative(league, model, level)] * compared,
            *(own.breaches, f"{own.expected:.1f}", f"{own.breaches / own.outcomes:.2%}" if own.outcomes else ""),
        ]
        for model, counts in league.verdicts.items()
        for level, own in league.standings[model].items()
    ]
    numbers = ["series", "outcomes", "level", *["relative loss"] * compared, "breaches", "expected", "rate"]
    screen.print(table(["model"], numbers, rows))
    screen.print()
    for model in league.verdicts:
        screen.print(printable(f"{model}, by series: {league.tally(model)}."))
    screen.print()


def _name(assessment: Assessment) -> str:
    subject = assessment.subject
    return subject.series + f" {subject.names['target']}" * (len(subject.settings.target) > 1)


def _relative(league: League, model: str, level: str) -> str:
    return "" if (loss := league.standings[model][level].relative_loss) is None else f"{loss:.3f}"
