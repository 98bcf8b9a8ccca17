import re

import pytest

from tailcast.models.registry import KINDS
from tailcast.streamer.config.endpoints import Input
from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.config.loading import load_config
from tailcast.streamer.config.schema import Config, Feature, Pipeline
from tailcast.streamer.config.target import Target
from tailcast.streamer.daemon.metrics import Metrics
from tailcast.streamer.engine.transforms import TRANSFORMS
from tailcast.streamer.inputs.observations import CAUSES
from tests.harness.reference import PAGES, ROOT, with_fresh_tables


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
        *(key for keys in (Config, Kafka, Pipeline, Input, Target, Feature) for key in keys.model_fields),
    ]:
        assert re.search(rf"[`.\[]{key}[`.\]]", everything), key
    assert all(f"`{cause}`" in page("observations.md") for cause in CAUSES)
    families = [family for family in Metrics().registry.collect() if family.name.startswith("tailcast")]
    names = {family.name + "_total" * (family.type == "counter") for family in families}
    assert set(re.findall(r"`(tailcast_\w+)`", everything)) >= names


def test_the_configs_that_are_shown_load(tmp_path):
    (tmp_path / "shown.toml").write_text(blocks("config.md", "toml")[0])
    for path in (tmp_path / "shown.toml", *(ROOT / "examples").rglob("*.toml")):
        assert load_config(path).pipeline


def test_the_python_example_runs():
    exec("".join(blocks("models.md", "python")), names := {})
    assert len(names["frame"]) == 751


def test_the_example_of_validation_runs():
    exec("".join(blocks("backtesting.md", "python")), names := {})
    assert names["p_value"] < 0.001
    assert "right" in names["best"]
