import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness.command import read_csv
from tests.harness.series import HEADER, price_lines


@pytest.mark.install
def test_the_wheel_backtests_from_a_folder_with_the_users_own_modules(tmp_path):
    root, tools, work = Path(__file__).parents[1], tmp_path / "venv" / "bin", tmp_path / "work"
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, root], check=True)
    subprocess.run([sys.executable, "-m", "venv", tools.parent], check=True)
    subprocess.run([tools / "pip", "install", "--quiet", "--no-compile", *tmp_path.glob("*.whl")], check=True)
    work.mkdir()
    for name in ("models", "streamer", "state_store"):
        (work / f"{name}.py").write_text("raise SystemExit('the wrong module was imported')")
    (work / "prices.csv").write_text(HEADER + "".join(price_lines(300)))

    def run(*command):
        return subprocess.run(command, cwd=work, env=os.environ | {"PYTHONPATH": "."}, capture_output=True, text=True)

    done = run(tools / "tailcast", "backtest", "prices.csv", "--out", "results")
    assert done.returncode == 0, done.stderr
    assert len(read_csv(work / "results" / "forecasts.csv")) == 100
    assert run(tools / "python", "-c", "import tailcast; print(len(tailcast.forecast(range(260))))").stdout == "11\n"
    without_extra = run(tools / "tailcast", "demo")
    assert (without_extra.returncode, "[demo]" in without_extra.stderr) == (2, True)
