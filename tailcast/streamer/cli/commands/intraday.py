"""The flags for trades and intraday bars."""

from typing import Annotated, Any

import typer


def _option(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Trades and intraday bars", **settings)


Bars = Annotated[
    str | None, _option(metavar="SPAN", help="Make bars of this length from trades or quotes, such as 5min or 1d.")
]
Hours = Annotated[
    str | None, _option(metavar="HH:MM-HH:MM", help="Trading hours, in --timezone. [default: the market never shuts]")
]
Calendar = Annotated[
    str | None, _option(metavar="NAME", help="An exchange's calendar, such as XNYS, in place of --hours.")
]
Stamped = Annotated[
    str | None, _option(metavar="end", help="The rows are finer bars, each stamped with its end, and not trades.")
]
Mid = Annotated[str | None, _option(metavar="BID,ASK", help="Make the bars from the mid price of these columns.")]
Only = Annotated[
    list[str] | None, _option(metavar="COLUMN=V,V", help="Take only trades with one of these values; repeatable.")
]
Skip = Annotated[
    list[str] | None, _option(metavar="COLUMN=V,V", help="Leave out trades with one of these values; repeatable.")
]
TimeOfDay = Annotated[
    bool | None,
    _option(
        "--time-of-day/--no-time-of-day",
        help="Scale intraday returns by the time of day, nights included. [default: for the default model]",
        show_default=False,
    ),
]
