"""The demo command."""

from pathlib import Path
from typing import Annotated

import typer

from tailcast.streamer.cli.commands.service import UntilIdle

commands = typer.Typer()


@commands.command()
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
