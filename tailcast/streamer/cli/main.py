"""The `tailcast` command: its parts put together, and errors turned into messages and exit codes."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from tailcast.streamer.cli.commands import demo, files, service
from tailcast.streamer.core.errors import TailcastError
from tailcast.streamer.core.garbage import rare_collections

app = typer.Typer(
    help="Streaming forecasts of value at risk and expected shortfall. The backtest is the live system.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for group in (demo, files, service):
    app.add_typer(group.commands)


def _show_version(asked: bool) -> None:
    if asked:
        from tailcast.version import __version__

        print("tailcast", __version__)
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_show_version)] = False,
) -> None:
    from tailcast.streamer.cli.logs import configure_logging

    configure_logging()


@app.command()
def models(kind: Annotated[str | None, typer.Argument(metavar="[KIND]", help="The kind to describe.")] = None) -> None:
    """List the kinds of model, or the options of one."""
    from tailcast.streamer.cli.models import show_kind, show_kinds

    if kind is None:
        show_kinds()
    else:
        show_kind(kind)


def main() -> None:
    # Our matrices are small, and OpenBLAS's idle threads would spin on the cores that the models need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # A series' name may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # Or the interpreter would walk every library's objects on its way out.
    try:
        with rare_collections():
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
