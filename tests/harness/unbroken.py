"""The output of a run that nothing disturbs, and other outputs in the same form."""

import json
import tempfile
import threading
from collections import defaultdict
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

from tailcast.streamer.cli.logs import configure_logging
from tailcast.streamer.config.loading import load_config
from tailcast.streamer.daemon.service import run_daemon
from tests.harness.command import pipeline, write_config
from tests.harness.series import HEADER, price_lines

LINES = price_lines(150, "ABCDEF")


def unbroken_run(lines, **keys):
    return by_series(unbroken_records(lines, **keys))


def unbroken_records(lines, side=None, **keys):
    """From a file to a file, so that it shares nothing of Kafka with the run that it judges.

    `side` is the text of side.csv.
    """
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(StringIO()):
        configure_logging()
        Path(folder, "prices.csv").write_text(HEADER + "".join(lines))
        Path(folder, "side.csv").write_text(side or "")
        run_daemon(load_config(write_config(folder, pipeline(**keys))), threading.Event(), until_idle=True)
        return Path(folder, "out.jsonl").read_bytes().splitlines()


def by_series(records):
    """Each series' records from each model, as bytes and in order. Across partitions there is no order."""
    found = defaultdict(list)
    for record in records:
        fields = json.loads(record)
        found[fields["series"], fields["model"]].append(record)
    return dict(found)


def written(path="out.jsonl"):
    return by_series(Path(path).read_bytes().splitlines())


def published(topics):
    return by_series(message.value for message in topics.messages(topics.output))


def snapshots(folder="."):
    return sorted(Path(folder).glob("state/*/*.snapshot"))


def files_in(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock"}
