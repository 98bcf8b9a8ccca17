"""The commands and their flags. Each imports its work only when it is run, so that `--help` is quick."""

import io
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from tailcast.streamer.errors import TailcastError

app = typer.Typer(
    help="Streaming forecasts of value at risk and expected shortfall. The backtest is the live system.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Source = Annotated[Path, typer.Argument(metavar="FILE|CONFIG", help="CSV or JSON Lines, or a .toml config.")]
UntilIdle = Annotated[bool, typer.Option("--until-idle", help="Stop, after a snapshot, once all input is committed.")]
SeriesColumn = Annotated[
    str | None,
    typer.Option(metavar="COLUMN", help="The column that names each row's series. [default: series, symbol or ticker]"),
]
TimeColumn = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="The column of times. [default: the one with dates]")
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME", help="A column to forecast; repeatable. [default: the price, or every numeric column]"
    ),
]
Transform = Annotated[
    str | None,
    typer.Option(
        metavar="T", help="log-return (the default), simple-return, return, difference, annualised-growth or none."
    ),
]
Kinds = Annotated[list[str] | None, typer.Option(metavar="KIND", help="A kind of model; repeatable. [default: garch]")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="OPTION=VALUE", help="A model's option, or KIND.OPTION=VALUE for one model; repeatable."
    ),
]
Levels = Annotated[str | None, typer.Option(metavar="P,P", help="Quantile levels. [default: 0.01,0.025,0.05]")]


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("tailcast", version("tailcast"))
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_show_version)] = False,
) -> None:
    from tailcast.streamer.logs import configure_logging

    configure_logging()


@app.command()
def demo(
    until_idle: UntilIdle = False,
    folder: Annotated[Path, typer.Option("--dir", metavar="DIR", help="Where the demo keeps its files.")] = Path(
        "tailcast-demo"
    ),
) -> None:
    """Run the daemon on real market data, with no broker."""
    from tailcast.streamer.daemon.signals import stop_on_signals

    stop = stop_on_signals()
    from tailcast.streamer.cli.demo import show_demo

    show_demo(folder, stop, until_idle)


@app.command()
def run(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML config.")], until_idle: UntilIdle = False
) -> None:
    """Run the daemon. SIGTERM or Ctrl-C stops it cleanly."""
    from tailcast.streamer.daemon.signals import stop_on_signals

    stop = stop_on_signals()  # Before the slow imports, so that an early signal is a clean stop too.
    from tailcast.streamer.config.loading import load_config
    from tailcast.streamer.daemon.service import run_daemon

    run_daemon(load_config(config), stop, until_idle)


@app.command()
def backtest(
    source: Source,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for forecasts.csv and scores.json.")],
    start: Annotated[str | None, typer.Option(metavar="TIME", help="The first outcome to write and score.")] = None,
    no_report: Annotated[
        bool, typer.Option("--no-report", help="Write no HTML report (this release has none).")
    ] = False,
    column: Columns = None,
    series: SeriesColumn = None,
    time: TimeColumn = None,
    transform: Transform = None,
    model: Kinds = None,
    settings: Settings = None,
    levels: Levels = None,
    horizons: Annotated[str | None, typer.Option(metavar="H,H", help="Steps ahead. [default: 1]")] = None,
) -> None:
    """Replay history through the daemon's own engine, and score the forecasts."""
    from tailcast.streamer.cli.backtest import show_backtest
    from tailcast.streamer.cli.selection import Selection

    show_backtest(Selection(source, column, series, time, transform, model, settings, levels, horizons), out, start)


@app.command()
def fit(
    source: Source,
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="The last time to fit; later rows are the post-sample.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder for the paths and a page of plots.")] = None,
    column: Columns = None,
    series: SeriesColumn = None,
    time: TimeColumn = None,
    transform: Transform = None,
    model: Kinds = None,
    settings: Settings = None,
    levels: Levels = None,
) -> None:
    """Estimate on the whole sample: parameters, smoothed paths and diagnostics."""
    from tailcast.streamer.cli.fit import show_fit
    from tailcast.streamer.cli.selection import Selection

    show_fit(Selection(source, column, series, time, transform, model, settings, levels), end, as_json, out)


@app.command()
def send(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV or JSON Lines.")],
    topic: Annotated[str | None, typer.Option(metavar="T", help="The topic. It is created if it is missing.")] = None,
    restate: Annotated[
        bool, typer.Option("--restate", help="Replace each series' whole history with the file's.")
    ] = False,
    to: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --restate: a pipeline's input file, in place of a topic.")
    ] = None,
    brokers: Annotated[
        str, typer.Option(metavar="B", help="host:port, with commas between several.")
    ] = "localhost:9092",
    series: SeriesColumn = None,
    time: TimeColumn = None,
) -> None:
    """Publish a file's rows to Kafka as observations, in time order."""
    from tailcast.streamer.cli.send import send_file

    send_file(file, topic, brokers, time, series, restate, to)


@app.command()
def models(kind: Annotated[str | None, typer.Argument(metavar="[KIND]", help="The kind to describe.")] = None) -> None:
    """List the kinds of model, or the options of one."""
    from tailcast.streamer.cli.models import show_kind, show_kinds

    if kind is None:
        show_kinds()
    else:
        show_kind(kind)


@app.command()
def state(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A config's `state` folder.")]) -> None:
    """Show what the snapshots hold. Safe while the daemon runs."""
    from tailcast.streamer.cli.state import show_state

    show_state(folder)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A series' name may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="tailcast")
    except TailcastError as error:
        _fail(str(error), error.exit_code)
    except OSError as error:
        _fail(f"{error.filename or 'a system call failed'}: {error.strerror or error}", 1)
    except MemoryError:
        _fail("out of memory; use fewer series or a smaller `window`", 1)
    except Exception as error:
        if os.environ.get("TAILCAST_LOG_LEVEL", "").lower() == "debug":
            raise
        _fail(f"a fault in tailcast itself ({error!r}); TAILCAST_LOG_LEVEL=debug shows where, for a bug report", 1)


def _fail(message: str, exit_code: int) -> None:
    from tailcast.streamer.cli.terminal import printable

    for line in message.split("\n"):
        print("error:", printable(line), file=sys.stderr)
    sys.exit(exit_code)
