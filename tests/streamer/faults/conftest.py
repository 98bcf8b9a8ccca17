"""Each fault is judged by one test: the committed output is, byte for byte, that of an unbroken run."""

from pathlib import Path

import pytest

from tests.harness.forked import ForkedDaemon
from tests.harness.unbroken import LINES, unbroken_run


@pytest.fixture(scope="session")
def unbroken():
    expected = unbroken_run(LINES)
    assert sum(map(len, expected.values())) == 6 * (90 + 130)
    return expected


@pytest.fixture(params=["kafka-python", "confluent-kafka"])
def each_driver(request, topics):
    topics.driver = request.param


@pytest.fixture(params=["kafka-python", pytest.param("confluent-kafka", marks=pytest.mark.slow)])
def python_first(request, topics):
    """Each driver, the second among the slow tests."""
    topics.driver = request.param


@pytest.fixture(params=["confluent-kafka", pytest.param("kafka-python", marks=pytest.mark.slow)])
def confluent_first(request, topics):
    topics.driver = request.param


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts the daemon on the config in a folder, in small batches, and kills what is left at the end."""
    monkeypatch.chdir(tmp_path)
    started = []

    def start_one(folder=".", *flags, **keys):
        log, arguments = tmp_path / f"daemon-{len(started)}.log", ("run", "tailcast.toml", *flags)
        started.append(ForkedDaemon(Path(folder), log, arguments, **{"batch": 50} | keys))
        return started[-1]

    yield start_one
    for daemon in started:
        daemon.kill()


@pytest.fixture
def run(tailcast):
    return lambda folder=".", expect=0: tailcast("run", Path(folder, "tailcast.toml"), "--until-idle", expect=expect)


@pytest.fixture
def machine(tmp_path, topics):
    """A folder with the pipeline's config and an empty disk."""

    def make(name, top="snapshot_seconds = 0.05", kafka="session_seconds = 3", **keys):
        (tmp_path / name).mkdir(exist_ok=True)
        return topics.config(tmp_path / name, top=top, kafka=kafka, **keys).parent

    return make
