"""The commands that run the daemon and look after its state."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from tailcast.streamer.core.errors import TailcastError, UsageError, fill_in

commands = typer.Typer()

UntilIdle = Annotated[bool, typer.Option("--until-idle", help="Stop, after a snapshot, once all input is committed.")]


@commands.command()
def run(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML config.")], until_idle: UntilIdle = False
) -> None:
    """Run the daemon. SIGTERM or Ctrl-C stops it cleanly."""
    from tailcast.streamer.daemon.signals import leave_abandoned_work, stop_on_signals

    stop = stop_on_signals()  # Before the slow imports, so that an early signal is a clean stop too.
    from tailcast.streamer.config.loading import load_config
    from tailcast.streamer.daemon.service import run_daemon
    from tailcast.streamer.monitoring.compiling import announced_compiling

    with _naming(config), announced_compiling():
        run_daemon(load_config(config), stop, until_idle, config_path=config)
    leave_abandoned_work()


@commands.command()
def serve(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The workers' TOML config.")],
    http: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Where to listen, if not the config's.")] = None,
) -> None:
    """Serve the dashboard and the reading API for all workers together, from their output. Keeps no state."""
    from tailcast.streamer.daemon.signals import stop_on_signals

    stop = stop_on_signals()
    from tailcast.streamer.config.addresses import split_address
    from tailcast.streamer.config.loading import load_config
    from tailcast.streamer.serve.service import run_server

    with _naming(config):
        loaded = load_config(config)
        try:
            if http:
                split_address(http)
        except ValueError as error:
            raise UsageError(f"--http: {error}") from None
        run_server(loaded.model_copy(update={"http": http or loaded.http}), stop)


@commands.command()
def check(config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML config.")]) -> None:
    """Test a config, its files, broker, topics and state. Creates missing output topics. Safe while the daemon runs."""
    from tailcast.streamer.cli.check import show_check
    from tailcast.streamer.config.loading import load_config

    show_check(config, load_config(config))


@commands.command()
def state(
    place: Annotated[
        Path,
        typer.Argument(metavar="DIR|CONFIG", help="A `state` folder, or a config to include the snapshots in Kafka."),
    ],
    verify: Annotated[bool, typer.Option("--verify", help="Only say whether each snapshot is sound.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="List the snapshots as JSON.")] = False,
    export: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write each partition's newest snapshot as .json and .npz files.")
    ] = None,
    rebuild: Annotated[bool, typer.Option("--rebuild", help="Rebuild state from the history and input.")] = False,
    reset: Annotated[bool, typer.Option("--reset", help="Reset state to what the history alone gives.")] = False,
    pipeline: Annotated[str | None, typer.Option(metavar="NAME", help="The pipeline to rebuild or reset.")] = None,
    model: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Rebuild or reset only this model. Repeatable.")
    ] = None,
) -> None:
    """List, verify or export snapshots, which is safe while the daemon runs. Or rebuild or reset state."""
    if verify + as_json + bool(export) + rebuild + reset > 1:
        raise UsageError("give only one of --verify, --json, --export, --rebuild and --reset")
    if (pipeline or model) and not (rebuild or reset):
        raise UsageError("--pipeline and --model go with --rebuild or --reset")
    if not place.exists() or place.suffix == ".snapshot":
        raise UsageError(f"{place} is not a folder; give the one that the config names as `state`, or the config")
    from tailcast.streamer.config.loading import load_config

    config = None if place.is_dir() else load_config(place)
    if rebuild or reset:
        from tailcast.streamer.cli.state_rebuild import remake_state

        if config is None:
            raise UsageError("--rebuild and --reset need the input, so give the config in place of the folder")
        with _naming(place):
            return remake_state(config, pipeline, model or (), from_input=rebuild)

    from tailcast.streamer.cli import state as listing
    from tailcast.streamer.cli.state_export import export_state
    from tailcast.streamer.daemon.inventory import in_folder, in_mirror

    folder = config.state if config else place
    entries = in_folder(folder) + ([e for p in config.pipeline for e in in_mirror(config, p)] if config else [])
    if export:
        export_state(folder, entries, export)
    elif as_json:
        listing.show_json(entries)
    else:
        (listing.show_verdicts if verify else listing.show_state)(folder, entries)


@contextmanager
def _naming(config: Path) -> Iterator[None]:
    try:
        yield
    except TailcastError as error:
        fill_in(error, "CONFIG", config)
        raise
