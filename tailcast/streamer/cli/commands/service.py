"""The commands that run the daemon and look after its state."""

from pathlib import Path
from typing import Annotated

import typer

commands = typer.Typer()

UntilIdle = Annotated[bool, typer.Option("--until-idle", help="Stop, after a snapshot, once all input is committed.")]


@commands.command()
def run(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML config.")], until_idle: UntilIdle = False
) -> None:
    """Run the daemon. SIGTERM or Ctrl-C stops it cleanly."""
    from tailcast.streamer.daemon.signals import stop_on_signals

    stop = stop_on_signals()  # Before the slow imports, so that an early signal is a clean stop too.
    from tailcast.streamer.config.loading import load_config
    from tailcast.streamer.daemon.service import run_daemon

    run_daemon(load_config(config), stop, until_idle)


@commands.command()
def state(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A config's `state` folder.")]) -> None:
    """Show what the snapshots hold. Safe while the daemon runs."""
    from tailcast.streamer.cli.state import show_state

    show_state(folder)
