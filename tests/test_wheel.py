"""tailcast as a user installs it: in a fresh environment, away from the checkout."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness import daemon as daemons
from tests.harness.command import backtest_numbers, read_jsonl, record_numbers
from tests.harness.series import price_lines
from tests.harness.site import prepare

ROOT = Path(__file__).parents[1]
pytestmark = [pytest.mark.install, pytest.mark.xdist_group("install")]


@pytest.fixture(scope="module")
def tools(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True)
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin" / "pip", "install", "--quiet", "--no-compile", *folder.glob("*.whl")], check=True)
    return folder / "bin"


@pytest.fixture
def run(tools, tmp_path):
    for name in ("models", "streamer", "state_store"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('a module of the user was imported')")

    def run_there(program, *arguments, expect=0):
        environment = os.environ | {"PYTHONPATH": "."}
        done = subprocess.run(
            [tools / program, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == expect, done.stderr
        return done

    return run_there


def test_the_backtest_the_daemon_and_its_dashboard_work_and_compile_once(tools, run, tmp_path, daemon, monkeypatch):
    prepare(tmp_path, price_lines(300))
    first, second = (run("tailcast", "backtest", "tailcast.toml", "--out", "results").stderr for _ in range(2))
    assert (first.count("compiling"), second) == (1, "")
    assert "Kupiec" in (tmp_path / "results" / "report.html").read_text()
    compiled = {path.name.partition(".")[0] for path in tools.parent.rglob("tailcast/models/kinds/**/*.nbi")}
    assert compiled == {"ewma"}

    monkeypatch.setattr(daemons, "COMMAND", tools / "tailcast")
    running = daemon("run", "tailcast.toml")
    running.wait_until(lambda: '"step":299' in running.get("/api/forecasts")[1], "the last forecast")
    status, page = running.get("/")
    assert status == 200
    assert {running.get("/" + link.lstrip("/"))[0] for link in re.findall(r'(?:src|href)="([^"#]+\.\w+)"', page)} == {
        200
    }
    assert running.terminate() == 0
    assert record_numbers(read_jsonl(tmp_path / "out.jsonl")) == backtest_numbers(tmp_path / "results")


def test_the_library_works_and_is_typed(tools, run):
    code = "import tailcast, tailcast.validation; print(len(tailcast.forecast(range(80), 'ewma')))"
    assert run("python", "-c", code).stdout == "6\n"
    assert list(tools.parent.rglob("tailcast/py.typed"))


def test_the_demo_names_its_extra(run):
    assert "[demo]" in run("tailcast", "demo", expect=2).stderr
