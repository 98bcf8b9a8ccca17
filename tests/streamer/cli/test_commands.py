import subprocess
import sys
from pathlib import Path

from tailcast.models.registry import KINDS
from tests.harness.command import backtest_numbers, read_jsonl, record_numbers, write_config
from tests.harness.series import HEADER, price_lines


def test_help_imports_nothing_heavy():
    code = "import sys, tailcast.streamer.cli.main; print({'numba', 'pandas', 'fastapi', 'kafka'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_models_lists_kinds_and_options(tailcast):
    assert all(kind in tailcast("models").out for kind in KINDS)
    assert ["refit_every", "250"] in [line.split()[:2] for line in tailcast("models", "garch").out.splitlines()]
    assert "did you mean 'ewma'" in tailcast("models", "ewam", expect=2).err


def test_state_shows_series_and_reports_damage(tailcast):
    assert "not a folder" in tailcast("state", "state", expect=2).err
    Path("prices.csv").write_text(HEADER + "".join(price_lines(41)))
    tailcast("run", write_config("."), "--until-idle")
    shown = tailcast("state", "state").out
    assert "Pipeline risk, partition 0: 2 series" in shown
    assert "warming up, 40/60" in shown
    assert f"{read_jsonl('out.jsonl')[-1]['var']['0.01']:#.4g}" in shown
    next(Path("state").glob("*/*.snapshot")).write_bytes(b"x")
    assert "cannot be used" in tailcast("state", "state", expect=1).err


def test_the_demo_resumes_after_a_kill_and_equals_its_backtest(tailcast, daemon):
    forecasts = Path("tailcast-demo/forecasts.jsonl")
    running = daemon("demo")
    running.wait_until(lambda: forecasts.exists() and forecasts.stat().st_size, "forecasts")
    running.kill()
    shown = tailcast("demo", "--until-idle").out
    assert all(
        text in shown for text in ("S&P 500", "NASDAQ", "WTI oil", "2018-12-31", "US core inflation", "US GDP growth")
    )
    tailcast("backtest", "tailcast-demo/tailcast.toml", "--out", "results")
    assert record_numbers(
        record for path in Path("tailcast-demo").glob("*.jsonl") for record in read_jsonl(path)
    ) == backtest_numbers("results")
    assert not Path("tailcast-demo/forecasts.rejected.jsonl").exists()


def test_the_demo_keeps_out_of_a_users_folder(tailcast):
    Path("tailcast.toml").write_text("# mine")
    assert "holds other files" in tailcast("demo", "--dir", ".", expect=2).err
    assert Path("tailcast.toml").read_text() == "# mine"
