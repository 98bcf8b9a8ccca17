"""Imported by the process that daemons are forked from, so that each starts with its kernels loaded."""

import tempfile
import threading
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

from tailcast.streamer.cli.logs import configure_logging
from tailcast.streamer.config.loading import load_config
from tailcast.streamer.daemon.service import run_daemon
from tests.harness import forked, sabotage  # noqa: F401
from tests.harness.command import write_config
from tests.harness.series import HEADER, price_lines

with tempfile.TemporaryDirectory() as folder, redirect_stderr(StringIO()):
    configure_logging()
    Path(folder, "prices.csv").write_text(HEADER + "".join(price_lines(110)))
    run_daemon(load_config(write_config(folder)), threading.Event(), until_idle=True)
