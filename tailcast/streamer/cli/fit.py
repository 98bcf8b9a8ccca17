"""`tailcast fit`."""

import json
from contextlib import nullcontext
from pathlib import Path

from tailcast.streamer.cli.selection import Selection, flag_time
from tailcast.streamer.cli.terminal import console, printable, progress_bar, table
from tailcast.streamer.fit import summary
from tailcast.streamer.fit.paths_csv import write_paths
from tailcast.streamer.fit.run import run_fit
from tailcast.streamer.monitoring.compiling import announced_compiling
from tailcast.streamer.outputs.results import staged

_RESULTS = ("fit.json", "paths.csv", "fit.html")


def show_fit(selection: Selection, end: str | None, as_json: bool, out: Path | None) -> None:
    last = flag_time("--end", end)
    _, feeds = selection.open(writing=[out / name for name in _RESULTS] if out else [])
    with staged(out) if out else nullcontext() as folder:
        with progress_bar("Fitting") as progress, announced_compiling():
            results = run_fit(feeds, last, progress)
        text = json.dumps([entry for fitted in results for entry in summary.entries(fitted)], indent=2, allow_nan=False)
        if folder:
            from tailcast.streamer.fit.page import fit_page

            estimates, paths, page = (folder / name for name in _RESULTS)
            estimates.write_text(text + "\n", encoding="utf-8")
            with paths.open("w", encoding="utf-8", newline="") as file:
                write_paths(file, results)
            page.write_text(fit_page(results), encoding="utf-8")
    if as_json:
        print(text)
        return

    screen = console()
    for fitted in results:
        screen.print(printable(summary.heading(fitted)) + "\n")
        for headings, rows in summary.tables(fitted):
            screen.print(table(headings[:1], headings[1:], rows))
            screen.print()
        for warning in summary.warnings(fitted):
            screen.print(printable(f"Note: {warning}."))
        screen.print()
    if out:
        screen.print(f"Wrote {', '.join(str(out / name) for name in _RESULTS)}.", soft_wrap=True)
