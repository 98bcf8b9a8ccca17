"""`tailcast demo`: the daemon and its dashboard, with a table of its latest forecasts."""

import json
import os
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import structlog
from rich.console import Group, RenderableType
from rich.live import Live

from tailcast.streamer.cli.terminal import console, table
from tailcast.streamer.config.loading import load_config
from tailcast.streamer.daemon.service import run_daemon
from tailcast.streamer.demo.feeder import Feeder
from tailcast.streamer.demo.folder import Demo
from tailcast.streamer.monitoring.precompiling import helped_compiling
from tailcast.streamer.web.app_state import AppState

log = structlog.get_logger()

_TAIL_BYTES = 64 * 1024
_EVENTS = (
    ("2007-07-01", "2008-09-14", "Lehman Brothers will fail on 2008-09-15"),
    ("2008-09-15", "2009-03-09", "Lehman Brothers has failed: see how soon each model responds"),
    ("2009-10-01", "9999-12-31", "The demo's GDP figures end with September 2009, so that forecast no longer moves"),
)


def show_demo(folder: Path, stop: threading.Event, until_idle: bool, pace: float, port: int | None) -> None:
    demo, screen = Demo(folder, port), console()
    config = load_config(demo.config)

    def start(site: AppState | None) -> None:
        assert site
        replay = Feeder(demo)
        lines = [f"Streaming daily prices from 1999 on through {demo.prices} into {demo.forecasts}."]
        lines.append("The first run compiles the models. The simplest starts in seconds, and the rest join it.")
        if until_idle:
            replay.finish()
        else:
            lines.append(f"\n    Open the dashboard: {site.url}\n\nCtrl-C stops the demo, and the next run resumes it.")
            threading.Thread(target=_play, args=(replay, site, pace, stop), name="replay", daemon=True).start()
        screen.print("\n".join(lines) + "\n", soft_wrap=True)

    # Without a terminal, the table is printed once, at the end.
    with (
        Live(
            console=screen,
            get_renderable=lambda: Group(_risk(demo.forecasts), "", _outlooks(demo.outlooks)),
            refresh_per_second=2,
            redirect_stderr=sys.stderr.isatty(),
        ),
        helped_compiling() as helper,
    ):
        helper.take(config.pipeline[1:2])
        run_daemon(config, stop, until_idle, on_start=start)
    screen.print(
        f"\n\nNext: tailcast state {config.state}\n      tailcast backtest {demo.config} --out results", soft_wrap=True
    )


def _play(replay: Feeder, site: AppState, pace: float, stop: threading.Event) -> None:
    def is_warm() -> bool:
        return all(rings.latest.any() for rings in site.boards["RiskMetrics"].recent.rings.values())

    def on_day(day: str) -> None:
        event = next((f" {text}." for start, end, text in _EVENTS if start <= day <= end), "")
        site.notice = f"Demo: real prices, replayed at {pace:g} trading days a second. It is now {day}.{event}"

    site.notice = "Demo: the models are learning from real prices since 1999. The replay starts with the first."
    try:
        if replay.play(pace, stop, is_warm, on_day):
            site.notice = "Demo: the replay has reached the end of its data. To see it again, remove the demo's folder."
    except OSError as error:
        site.notice = f"Demo: the replay has stopped, since it cannot write {error.filename}: {error.strerror}."
        log.error(site.notice)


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
    return table(["series", "model", "as of"], ["volatility", "1% VaR", "2.5% ES", "last return"], rows)


def _last(last: dict[str, Any] | None) -> str:
    return "" if last is None else f"{'breach ' * last['breached']['0.01']}{last['actual']:+.2%}"
