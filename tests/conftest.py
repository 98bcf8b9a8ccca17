import os
import shutil
import sys

import pytest
from hypothesis import HealthCheck, settings
from playwright.sync_api import expect, sync_playwright

from deploy.broker.local_broker import Broker, free_port, missing_tool
from tailcast.streamer.cli.main import main
from tests.harness.command import Outcome
from tests.harness.daemon import Daemon
from tests.harness.data import data_file
from tests.harness.topics import Topics

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome, report.longrepr = "failed", f"in CI a skip is a failure: {report.longrepr[-1]}"
    return report


QUICK = (
    "tests/models/test_published_checks.py",
    "tests/models/numerics/",
    "tests/models/validation/test_known_values.py",
    "tests/released/",
    "tests/state_store/",
    "tests/streamer/config/",
    "tests/streamer/decoding/",
    "tests/streamer/engine/",
    "tests/streamer/transport/files/",
    "tests/test_names.py",
)


def is_quick(item):
    """On a fresh clone most of the time goes to compiling, so these meet each kind once."""
    needs_more = {"broker", "browser", "visit", "data"}.intersection(item.fixturenames)
    return item.nodeid.startswith(QUICK) and not needs_more and not item.get_closest_marker("slow")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # One worker takes all the Kafka tests, so that one broker is started.
    for item in items:
        if "broker" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("kafka"))
        if is_quick(item):
            item.add_marker(pytest.mark.quick)


@pytest.fixture(scope="session")
def data():
    """Finds a real data file by its path under the data folder, or skips."""

    def find(name):
        try:
            return data_file(name)
        except FileNotFoundError as error:
            pytest.skip(str(error))

    return find


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    if problem := missing_tool():
        pytest.skip(problem)
    running = Broker(tmp_path_factory.mktemp("broker"), free_port())
    running.start()
    yield running
    running.stop()


@pytest.fixture
def topics(broker):
    with Topics(broker.address) as made:
        yield made


@pytest.fixture
def tailcast(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, from the test's own folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*arguments, expect=0):
        monkeypatch.setattr(sys, "argv", ["tailcast", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main()
        outcome = Outcome(ended.value.code, *capsys.readouterr())
        assert outcome.code == expect, outcome.err
        assert "Traceback" not in outcome.err
        assert "fault in tailcast" not in outcome.err
        return outcome

    return run


@pytest.fixture
def daemon(tmp_path):
    """Starts the command as a process of its own, and kills what is left at the end."""
    started = []

    def start(*arguments):
        started.append(Daemon(tmp_path, tmp_path / f"daemon-{len(started)}.log", arguments))
        return started[-1]

    yield start
    for process in started:
        process.kill()


@pytest.fixture
def browser():
    """Opens a file in a real Chromium. An error in its console, or a request for anything else, fails the test."""
    if (chromium := shutil.which("chromium") or shutil.which("google-chrome")) is None:
        pytest.skip("needs Chromium on the PATH")
    problems = []
    with sync_playwright() as playwright:
        running = playwright.chromium.launch(executable_path=chromium)

        def open_page(path):
            page = running.new_page(offline=True)
            page.on("pageerror", lambda error: problems.append(str(error)))
            page.on("console", lambda message: message.type == "error" and problems.append(message.text))
            page.on("request", lambda request: request.is_navigation_request() or problems.append(request.url))
            page.goto(path.resolve().as_uri())
            return page

        yield open_page
        running.close()
    assert problems == []


@pytest.fixture(scope="module")
def chromium():
    if (program := shutil.which("chromium") or shutil.which("google-chrome")) is None:
        pytest.skip("needs Chromium on the PATH")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def problems():
    found = []
    yield found
    assert found == []


@pytest.fixture
def visit(chromium, problems):
    """Opens a served page. An error in its console, a dialog or an outside request fails the test."""

    def open_page(url, path="/", width=1280, **settings):
        page = chromium.new_page(viewport={"width": width, "height": 2000}, **settings)
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url.startswith(f"{url}/") or problems.append(request.url))
        page.goto(url + path)
        return page

    yield open_page
    for context in chromium.contexts:
        context.close()
