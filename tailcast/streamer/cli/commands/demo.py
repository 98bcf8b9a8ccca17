"""The demo command."""

from pathlib import Path
from typing import Annotated

import typer

from tailcast.streamer.cli.commands.service import UntilIdle
from tailcast.streamer.core.errors import UsageError

commands = typer.Typer()


@commands.command()
def demo(
    until_idle: UntilIdle = False,
    folder: Annotated[Path, typer.Option("--dir", metavar="DIR", help="Where the demo keeps its files.")] = Path(
        "tailcast-demo"
    ),
    pace: Annotated[float, typer.Option(metavar="DAYS", help="Trading days to replay each second.")] = 5,
    port: Annotated[
        int | None,
        typer.Option(
            "--port", metavar="PORT", min=0, max=65535, help="The dashboard's port; by default 8080, if that is free."
        ),
    ] = None,
) -> None:
    """Run the daemon and its dashboard on real market data, with no broker."""
    if not pace > 0:
        raise UsageError(f"--pace is {pace:g}; give a number of days above zero, such as 5")
    from tailcast.streamer.daemon.signals import stop_on_signals

    stop = stop_on_signals()
    from tailcast.streamer.cli.demo import show_demo

    show_demo(folder, stop, until_idle, pace, port)
