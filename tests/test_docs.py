import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.main import get_command

from tailcast.models.registry import KINDS
from tailcast.streamer.cli.main import app
from tailcast.streamer.config.endpoints import InputSettings
from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.config.loading import load_config
from tailcast.streamer.config.schema import Config, Pipeline
from tailcast.streamer.core.observations import CAUSES
from tailcast.streamer.engine.settings import Feature
from tailcast.streamer.engine.target import Target
from tailcast.streamer.engine.transforms import TRANSFORMS
from tailcast.streamer.monitoring.metrics import Metrics
from tests.harness.command import read_jsonl
from tests.harness.reference import PAGES, ROOT, commands_in, with_fresh_tables
from tests.harness.series import prices


def page(name):
    return (ROOT / "docs" / name).read_text()


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_tables_of_options_are_current_and_links_lead_somewhere(path):
    text = path.read_text()
    assert text == with_fresh_tables(text), "run: python -m tests.harness.reference"
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (path.parent / link).exists(), link


def test_every_kind_key_cause_and_metric_is_documented():
    everything = "".join(path.read_text() for path in PAGES)
    assert set(re.findall(r"<!-- options: (\S+)", everything)) == set(KINDS)
    for key in [
        *TRANSFORMS,
        *(key for keys in (Config, Kafka, Pipeline, InputSettings, Target, Feature) for key in keys.model_fields),
    ]:
        assert re.search(rf"[`.\[]{key}[`.\]]", everything), key
    assert all(f"`{cause}`" in page("observations.md") for cause in CAUSES)
    families = [family for family in Metrics().registry.collect() if family.name.startswith("tailcast")]
    names = {family.name + "_total" * (family.type == "counter") for family in families}
    assert set(re.findall(r"`(tailcast_\w+)`", everything)) >= names


def test_the_configs_that_are_shown_load(tmp_path):
    (tmp_path / "shown.toml").write_text(blocks("config.md", "toml")[0])
    examples = [path for path in (ROOT / "examples").rglob("*.toml") if path.name != "pyproject.toml"]
    for path in (tmp_path / "shown.toml", *examples):
        assert load_config(path).pipeline


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("".join(blocks("python.md", "python")), names := {})
    assert len(names["frame"]) == 751
    assert names["latest"].var[0.01] == names["result"].forecasts.query("model == 'garch'")["var_0.01"].iloc[-1]


def test_the_example_of_validation_runs():
    exec("".join(blocks("backtesting.md", "python")), names := {})
    assert names["p_value"] < 0.001
    assert "right" in names["best"]


def test_the_flags_in_the_docs_are_those_of_the_commands():
    everything, commands = "".join(path.read_text() for path in PAGES), get_command(app).commands
    flags = {name: {flag for given in command.params for flag in given.opts} for name, command in commands.items()}
    for name, rest in re.findall(r"(?:`|^ *)tailcast ([a-z]+)\b([^`#\n]*)[`#\n]", everything, re.MULTILINE):
        if name in flags:
            assert set(re.findall(r"--[a-z-]+", rest)) <= {"--help", *flags[name]}, f"tailcast {name}{rest}"
    for name, own in flags.items():
        assert f"`tailcast {name}" in page("commands.md")
        assert {flag for flag in own if flag.startswith("--")} <= set(re.findall(r"--[a-z-]+", everything))


def test_links_to_a_heading_lead_to_one():
    for path in PAGES:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)\)", path.read_text()):
            headings = re.findall(r"^#+ (.*)", (path.parent / target if target else path).read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], (
                path,
                anchor,
            )


def test_the_commands_for_a_file_of_ones_own_run(tailcast):
    table = pd.DataFrame({"close": prices(300)}, pd.bdate_range("2009", periods=300, name="date"))
    table.to_csv("prices.csv")
    shown = commands_in((ROOT / "README.md").read_text().partition("## With Kafka")[0] + page("backtesting.md"))
    own = [words[1:] for words in shown if words[0] == "tailcast"]
    assert {words[0] for words in own} == {"inspect", "backtest", "init", "run"}
    for words in own:
        if ">" in words:
            Path(words[-1]).write_text(tailcast(*words[:-2]).out)
        else:
            tailcast(*words)
    assert "Kupiec" in Path("results/report.html").read_text()
    assert read_jsonl(load_config(Path("tailcast.toml")).pipeline[0].output.file)[-1]["step"] == 299


def test_the_kafka_quick_start_runs(tailcast, broker):
    """On the tests' broker, in place of that of `make broker`."""
    Path("examples/sp500").mkdir(parents=True)
    for name in ("prepare.py", "read.py", "kafka.toml"):
        text = (ROOT / "examples/sp500" / name).read_text()
        Path("examples/sp500", name).write_text(text.replace("127.0.0.1:9092", broker.address).replace(":8080", ":0"))
    for program, *words in commands_in((ROOT / "README.md").read_text().partition("## With Kafka")[2]):
        if program == "python":
            printed = subprocess.check_output([sys.executable, *words], text=True)
        elif program == "tailcast":
            tailcast(*words, *["--brokers", broker.address] * (words[0] == "send"))
    assert printed.startswith("4781 forecasts")
