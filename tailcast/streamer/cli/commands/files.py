"""The commands that read a data file."""

from pathlib import Path
from typing import Annotated

import typer

commands = typer.Typer()

Source = Annotated[Path, typer.Argument(metavar="FILE|CONFIG", help="CSV or JSON Lines, or a .toml config.")]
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
Kinds = Annotated[
    list[str] | None, typer.Option(metavar="KIND", help="A kind of model; repeatable. [default: ensemble]")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="OPTION=VALUE", help="A model's option, or KIND.OPTION=VALUE for one model; repeatable."
    ),
]
Weights = Annotated[
    list[str] | None, typer.Option(metavar="NAME=W", help="A column's weight in a portfolio; repeatable.")
]
Value = Annotated[float | None, typer.Option(metavar="V", help="The position's value, for VaR and shortfall in money.")]
MaxStep = Annotated[
    float | None, typer.Option(metavar="SIZE", help="Leave out a row whose target is larger than this.")
]
Levels = Annotated[str | None, typer.Option(metavar="P,P", help="Quantile levels. [default: 0.01,0.025,0.05]")]


@commands.command()
def backtest(
    source: Source,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for forecasts.csv, scores.json and report.html.")
    ],
    start: Annotated[str | None, typer.Option(metavar="TIME", help="The first outcome to write and score.")] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Write no report.html.")] = False,
    column: Columns = None,
    series: SeriesColumn = None,
    time: TimeColumn = None,
    transform: Transform = None,
    model: Kinds = None,
    settings: Settings = None,
    levels: Levels = None,
    horizons: Annotated[str | None, typer.Option(metavar="H,H", help="Steps ahead. [default: 1]")] = None,
    weight: Weights = None,
    value: Value = None,
    max_step: MaxStep = None,
) -> None:
    """Replay history through the daemon's own engine, and score the forecasts."""
    from tailcast.streamer.cli.backtest import show_backtest
    from tailcast.streamer.cli.selection import Selection

    selection = Selection(
        source, column, series, time, transform, model, settings, levels, max_step, weight, value, horizons
    )
    show_backtest(selection, out, start, not no_report)


@commands.command()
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
    weight: Weights = None,
    max_step: MaxStep = None,
) -> None:
    """Estimate on the whole sample: parameters, smoothed paths and diagnostics."""
    from tailcast.streamer.cli.fit import show_fit
    from tailcast.streamer.cli.selection import Selection

    show_fit(
        Selection(source, column, series, time, transform, model, settings, levels, max_step, weight), end, as_json, out
    )


@commands.command()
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
