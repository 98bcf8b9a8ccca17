"""`tailcast demo`: the daemon, with a table of its latest forecasts."""

import json
import os
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.console import Group, RenderableType
from rich.live import Live

from tailcast.streamer.cli.terminal import console, table
from tailcast.streamer.config.loading import load_config
from tailcast.streamer.daemon.service import run_daemon
from tailcast.streamer.demo import Demo

_TAIL_BYTES = 64 * 1024


def show_demo(folder: Path, stop: threading.Event, until_idle: bool) -> None:
    demo, screen = Demo(folder), console()
    config = load_config(demo.config)
    screen.print(f"Streaming daily prices from 1999 on through {demo.prices} into {demo.forecasts}.", soft_wrap=True)
    screen.print(
        "The first run compiles the models, which takes a minute or two."
        + " Ctrl-C stops it." * (not until_idle)
        + "\n"
    )

    def feed() -> None:
        if until_idle:
            demo.feed(stop, pause=0)
        else:
            threading.Thread(target=demo.feed, args=(stop,), name="feed", daemon=True).start()

    # Without a terminal, the table is printed once, at the end.
    with Live(
        console=screen,
        get_renderable=lambda: Group(_risk(demo.forecasts), "", _outlooks(demo.outlooks)),
        redirect_stderr=sys.stderr.isatty(),
    ):
        run_daemon(config, stop, until_idle, on_locked=feed)
    screen.print(
        f"\n\nNext: tailcast state {config.state}\n      tailcast backtest {demo.config} --out results", soft_wrap=True
    )


def _latest(forecasts: Path) -> dict[tuple[str, str, int], dict[str, Any]]:
    """Read from the end of the output file, as any consumer could."""
    lines: list[bytes] = []
    if forecasts.exists():
        with forecasts.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
            lines = file.read().split(b"\n")[1:-1]
    return {(record["series"], record["model"], record["horizon"]): record for record in map(json.loads, lines)}


def _outlooks(files: Sequence[Path]) -> RenderableType:
    rows = [
        [series, model, r["as_of"][:7], horizon, *(f"{quantile:.1f}%" for quantile in r["quantiles"].values())]
        for file in files
        for (series, model, horizon), r in sorted(_latest(file).items())
    ]
    return table(["series", "model", "as of"], ["steps ahead", "5%", "median", "95%"], rows) if rows else ""


def _risk(forecasts: Path) -> RenderableType:
    if not (latest := _latest(forecasts)):
        return "Warming up..."
    rows = [
        [
            *key[:2],
            r["as_of"][:10],
            "" if r["sd"] is None else f"{r['sd']:.2%}",
            f"{r['var']['0.01']:.2%}",
            f"{r['es']['0.025']:.2%}",
            _last(r["last"]),
        ]
        for key, r in sorted(latest.items())
    ]
    return table(["series", "model", "as of"], ["volatility", "99% VaR", "97.5% ES", "last return"], rows)


def _last(last: dict[str, Any] | None) -> str:
    return "" if last is None else f"{'breach ' * last['breached']['0.01']}{last['actual']:+.2%}"
