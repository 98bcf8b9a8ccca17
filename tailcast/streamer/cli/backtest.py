"""`tailcast backtest`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from tailcast.streamer.backtest.run import RESULTS, run_backtest
from tailcast.streamer.cli.selection import Selection, flag_time
from tailcast.streamer.cli.terminal import console, progress_bar, table

_MOST_ROWS = 150


def show_backtest(selection: Selection, out: Path, start: str | None, report: bool) -> None:
    first = flag_time("--start", start)
    pipelines, feeds = selection.open(writing=[out / name for name in RESULTS])
    with progress_bar("Replaying") as progress:
        summary = run_backtest(pipelines, feeds, out, first, progress)

    screen, entries = console(), summary["scores"]
    names = ["pipeline"] * (len(pipelines) > 1) + ["series", "model"]
    names += ["target"] * any(len(p.target) > 1 for p in pipelines) + ["horizon"] * any(
        p.horizons != (1,) for p in pipelines
    )
    rows = list(_rows(entries, names))
    screen.print(table(names, ["outcomes", "level", "pinball loss", "breaches", "expected", "rate"], rows[:_MOST_ROWS]))
    screen.print()
    if len(rows) > _MOST_ROWS:
        screen.print(f"{len(rows) - _MOST_ROWS} more rows are in scores.json.")
    if not any(entry["outcomes"] for entry in entries):
        screen.print("Nothing was scored: no outcome follows the warm-up" + (" and --start." if start else "."))
    elif _spans_differ(entries):
        screen.print("The models warm up at different times. To compare their losses, give a --start after all have.")
    if rejected := summary["observations"]["rejected"]:
        screen.print(f"Rows left out: {rejected}. See {out / 'rejected.jsonl'}.", soft_wrap=True)
    screen.print(f"Wrote {out / 'forecasts.csv'} and {out / 'scores.json'}.", soft_wrap=True)


def _rows(entries: Sequence[dict[str, Any]], names: Sequence[str]) -> Iterator[list[object]]:
    for entry in entries:
        for level, score in entry["levels"].items():
            loss, rate = (
                (f"{score['pinball_loss']:#.4g}", f"{score['breach_rate']:.2%}") if entry["outcomes"] else ("", "")
            )
            counts = [score["breaches"], f"{score['expected_breaches']:.1f}"]
            yield [*(entry[name] for name in names), entry["outcomes"], level, loss, *counts, rate]


def _spans_differ(entries: Sequence[dict[str, Any]]) -> bool:
    firsts = defaultdict(set)
    for entry in entries:
        firsts[entry["pipeline"], entry["series"], entry["target"], entry["horizon"]].add(entry["first"])
    return any(len(times) > 1 for times in firsts.values())
