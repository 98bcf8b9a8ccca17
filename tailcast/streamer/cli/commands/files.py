"""The commands that read a data file."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from tailcast.streamer.cli.commands import intraday
from tailcast.streamer.core.errors import UsageError

commands = typer.Typer()

_FORMATS = "CSV or the like, JSON Lines, a workbook or Parquet; - is standard input."
File = Annotated[Path, typer.Argument(metavar="FILE", help=_FORMATS)]
Source = Annotated[Path, typer.Argument(metavar="FILE|CONFIG", help=f"A .toml config, or data: {_FORMATS}")]
SeriesColumn = Annotated[
    str | None,
    typer.Option(
        metavar="COLUMN",
        help="The column that names each row's series, or several separated by commas. [default: detected]",
    ),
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
        metavar="T",
        help="How values become the target: log-return (the default), simple-return, return, "
        "difference, annualised-growth or none.",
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
TimeFormat = Annotated[
    str | None,
    typer.Option(
        metavar="F",
        help="The format of times, if the file is ambiguous: day-first, month-first, year-first, epoch-s, epoch-ms, "
        "epoch-us, epoch-ns, epoch-days, excel, year, year-quarter, year-month or count.",
    ),
]
Timezone = Annotated[
    str | None, typer.Option(metavar="ZONE", help="The zone of times without one, such as Europe/Paris. [default: UTC]")
]
Decimal = Annotated[
    str | None, typer.Option(metavar="MARK", help="The decimal mark: point or comma. [default: detected]")
]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The text's encoding, such as cp1250. [default: detected]")
]
NoRange = Annotated[bool, typer.Option("--no-range", help="Leave out each bar's open, high and low.")]
Vintage = Annotated[
    str | None,
    typer.Option(metavar="COLUMN", help="The column that says when a value was published. [default: detected]"),
]
Instruments = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Each instrument's currency and multiplier, for --positions.")
]
Currency = Annotated[
    str | None, typer.Option(metavar="CODE", help="The books' currency. [default: the instruments' only one, or USD]")
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="A workbook's sheet. [default: the first with data]")]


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
    percent: Annotated[
        bool, typer.Option("--percent", help="The values are returns in percent, not decimals.")
    ] = False,
    max_step: MaxStep = None,
    time_format: TimeFormat = None,
    timezone: Timezone = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    bars: intraday.Bars = None,
    hours: intraday.Hours = None,
    calendar: intraday.Calendar = None,
    stamped: intraday.Stamped = None,
    mid: intraday.Mid = None,
    only: intraday.Only = None,
    skip: intraday.Skip = None,
    no_range: NoRange = False,
    time_of_day: intraday.TimeOfDay = None,
    vintage: Vintage = None,
    score_against: Annotated[
        str | None, typer.Option(metavar="RELEASE", help="With vintages: first (the default), latest, or a number.")
    ] = None,
    average: Annotated[bool, typer.Option("--average", help="A horizon is the mean of the values up to it.")] = False,
    threshold: Annotated[
        list[float] | None, typer.Option(metavar="X", help="Also give the probability of a value above X; repeatable.")
    ] = None,
    positions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Backtest these books, and take the data as their prices.")
    ] = None,
    instruments: Instruments = None,
    currency: Currency = None,
) -> None:
    """Replay history through the daemon's own engine, and score the forecasts."""
    from tailcast.streamer.cli.backtest import show_backtest
    from tailcast.streamer.cli.selection import Selection
    from tailcast.streamer.config.bar_flags import BarFlags

    selection = Selection(
        source,
        column=column,
        series=series,
        time=time,
        transform=transform,
        model=model,
        set=settings,
        levels=levels,
        max_step=max_step,
        weight=weight,
        value=value,
        percent=percent,
        horizons=horizons,
        time_format=time_format,
        timezone=timezone,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        time_of_day=time_of_day,
        bars=BarFlags(bars, hours, calendar, stamped, mid, only, skip, no_range),
        vintage=vintage,
        score_against=score_against,
        average=average,
        threshold=threshold,
        positions=positions,
        instruments=instruments,
        currency=currency,
    )
    show_backtest(selection, out, start, not no_report)


@commands.command()
def risk(
    prices: Annotated[Path, typer.Argument(metavar="PRICES", help=_FORMATS)],
    positions: Annotated[
        Path,
        typer.Option(metavar="FILE", help="Each instrument and its quantity, perhaps with a book and a date."),
    ],
    instruments: Instruments = None,
    currency: Currency = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the records, with every component.")] = False,
    levels: Levels = None,
    horizons: Annotated[str | None, typer.Option(metavar="H,H", help="Days ahead. [default: 1]")] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A column of prices; repeatable. [default: detected]")
    ] = None,
    series: SeriesColumn = None,
    time: TimeColumn = None,
    max_step: MaxStep = None,
    time_format: TimeFormat = None,
    timezone: Timezone = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Show the latest risk of some holdings, and where it comes from."""
    from tailcast.streamer.cli.risk import show_risk
    from tailcast.streamer.cli.selection import Selection

    selection = Selection(
        prices,
        column=column,
        series=series,
        time=time,
        transform=None,
        model=None,
        set=None,
        levels=levels,
        max_step=max_step,
        horizons=horizons,
        time_format=time_format,
        timezone=timezone,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        positions=positions,
        instruments=instruments,
        currency=currency,
    )
    show_risk(selection, as_json)


@commands.command()
def fit(
    source: Source,
    end: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The last time to fit; later rows are used for out-of-sample tests."),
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
    time_format: TimeFormat = None,
    timezone: Timezone = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    bars: intraday.Bars = None,
    hours: intraday.Hours = None,
    calendar: intraday.Calendar = None,
    stamped: intraday.Stamped = None,
    mid: intraday.Mid = None,
    only: intraday.Only = None,
    skip: intraday.Skip = None,
    no_range: NoRange = False,
) -> None:
    """Estimate on the whole sample: parameters, smoothed paths and diagnostics."""
    from tailcast.streamer.cli.fit import show_fit
    from tailcast.streamer.cli.selection import Selection
    from tailcast.streamer.config.bar_flags import BarFlags

    reading = (time_format, timezone, decimal, encoding, sheet)
    selection = Selection(
        source, column, series, time, transform, model, settings, levels, max_step, weight, None, None, *reading
    )
    show_fit(
        replace(selection, bars=BarFlags(bars, hours, calendar, stamped, mid, only, skip, no_range)), end, as_json, out
    )


@commands.command()
def inspect(
    file: File,
    csv: Annotated[bool, typer.Option("--csv", help="Print series,time,value, in time order.")] = False,
    column: Columns = None,
    series: SeriesColumn = None,
    time: TimeColumn = None,
    transform: Transform = None,
    time_format: TimeFormat = None,
    timezone: Timezone = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    vintage: Vintage = None,
) -> None:
    """Show how a file is understood: its columns, span, frequency, gaps and skipped rows."""
    from tailcast.streamer.cli.inspect import open_survey, print_csv, show_survey

    survey = open_survey(file, column, time, series, (time_format, timezone, decimal, encoding, sheet), vintage)
    if csv:
        print_csv(survey)
    else:
        show_survey(survey, transform)


@commands.command()
def init(
    file: File,
    column: Columns = None,
    series: SeriesColumn = None,
    time: TimeColumn = None,
    transform: Annotated[
        str | None, typer.Option(metavar="T", help="The target's transform. [default: the one that suits the values]")
    ] = None,
    time_format: TimeFormat = None,
    timezone: Timezone = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    bars: intraday.Bars = None,
    hours: intraday.Hours = None,
    calendar: intraday.Calendar = None,
    stamped: intraday.Stamped = None,
    mid: intraday.Mid = None,
    only: intraday.Only = None,
    skip: intraday.Skip = None,
    no_range: NoRange = False,
    vintage: Vintage = None,
) -> None:
    """Print a commented config that forecasts from a file."""
    from tailcast.streamer.cli.inspect import open_survey, print_config
    from tailcast.streamer.config.bar_flags import BarFlags

    survey = open_survey(file, column, time, series, (time_format, timezone, decimal, encoding, sheet), vintage)
    print_config(survey, file, transform, BarFlags(bars, hours, calendar, stamped, mid, only, skip, no_range))


@commands.command()
def send(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help=_FORMATS)] = None,
    topic: Annotated[str | None, typer.Option(metavar="T", help="The topic. It is created if it is missing.")] = None,
    restate: Annotated[
        bool, typer.Option("--restate", help="Replace each series' whole history with the file's.")
    ] = False,
    adjust: Annotated[
        list[str] | None,
        typer.Option(metavar="SERIES=FACTOR", help="Multiply a series' last price, as by 1/4 for a 4-for-1 split."),
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="With --adjust: when the first price in the new units is dated.")
    ] = None,
    retire: Annotated[list[str] | None, typer.Option(metavar="SERIES", help="Remove a series; repeatable.")] = None,
    to: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="With --restate, --adjust or --retire: an input file, in place of a topic."),
    ] = None,
    brokers: Annotated[
        str | None,
        typer.Option(metavar="B", help="Brokers as host:port, separated by commas. [default: localhost:9092]"),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option("--config", metavar="CONFIG", help="A config whose [kafka] table says how to connect."),
    ] = None,
    series: SeriesColumn = None,
    time: TimeColumn = None,
    time_format: TimeFormat = None,
    timezone: Timezone = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    vintage: Vintage = None,
) -> None:
    """Publish a file's rows to Kafka as observations, in time order; or adjust or retire a series."""
    from tailcast.streamer.cli.send import kafka_settings, send_file
    from tailcast.streamer.cli.send_controls import send_controls
    from tailcast.streamer.config.reading import reading_from_flags

    reading = reading_from_flags(time_format, timezone, decimal, encoding, sheet)
    if adjust or retire:
        if file:
            raise UsageError("--adjust and --retire send no file; send that with a command of its own")
        return send_controls(adjust or (), retire or (), at, reading, topic, kafka_settings(config, brokers), to)
    if file is None:
        raise UsageError("give a FILE to send, or --adjust or --retire")
    send_file(file, reading, topic, kafka_settings(config, brokers), time, series, restate, to, vintage)
