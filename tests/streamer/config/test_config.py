import pytest

from tailcast.streamer.config.flags import models_from_flags, settings_from_flags
from tailcast.streamer.config.loading import load_config
from tailcast.streamer.core.errors import UsageError
from tests.harness.command import pipeline, write_config


def test_paths_start_at_the_config_and_defaults_are_the_contracts(tmp_path):
    config = load_config(write_config(tmp_path, pipeline(models="")))
    (only,) = config.pipeline
    assert (config.state, only.input.file) == (tmp_path / "state", tmp_path / "prices.csv")
    assert only.output.rejected.file == tmp_path / "out.rejected.jsonl"
    assert (config.http, config.snapshot_seconds, only.levels) == (None, 30, (0.01, 0.025, 0.05))
    assert [model.name for model in only.model] == ["ensemble"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows_loads(tmp_path, encoding):
    path = write_config(tmp_path)
    expected = load_config(path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_config(path) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('state =\xa0"state"\n', r"remove '\xa0'"),
        ('state = "C:\\Users\\risk"\n', "a Windows path in single quotes"),
        ("snapshot_secs = 1\n" + pipeline(), "unknown key 'snapshot_secs'; did you mean 'snapshot_seconds'"),
        (pipeline(extra="level = [0.01]"), "pipeline[1]: unknown key 'level'; did you mean 'levels'"),
        (pipeline(source='fiel = "x"'), "pipeline[1].input: unknown key 'fiel'; did you mean 'file'"),
        (pipeline().replace("window", "windw"), "model[1]: garch: unknown key 'windw'; did you mean 'window'"),
        (pipeline().replace('"garch"', '"garhc"'), "did you mean 'garch'"),
        (pipeline().replace('kind = "ewma"', 'knid = "ewma"'), "`kind` is required"),
        (pipeline().replace('"close"', '"close", transform = "logreturn"'), "did you mean 'log-return'"),
        (pipeline().replace('target = { field = "close" }', ""), "pipeline[1].target: is required"),
        (pipeline().replace('"ewma"', '"garch"'), "two models are named 'garch'"),
        (pipeline(models="").replace("[[pipeline]]", "[pipeline]"), "double brackets"),
        (pipeline(extra="levels = [1, 5]"), "strictly between 0 and 1"),
        (pipeline(extra="levels = 0.01"), "square brackets"),
        (pipeline(extra="horizons = [0]"), "horizons[1]: should be greater than or equal to 1"),
        (pipeline(extra="max_gap = 30"), 'such as "45d"'),
        (pipeline(source='topic = "t"'), "add a [kafka] table"),
        (pipeline(source='topic = "t", file = "f"'), "either `topic` or `file`"),
        (pipeline(source='topic = "a b"'), "not a topic name"),
        (pipeline(sink='file = "./prices.csv"'), "would write to its own input"),
        (pipeline("a") + pipeline("b"), "both write to"),
        (pipeline("a") + pipeline("A", sink='file = "o"'), "two pipelines are named"),
        ('http = "8080"\n' + pipeline(), "host:port"),
        ("state = \n", "not a valid TOML config"),
        ("", "pipeline: is required"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_wrong_config_exits_2_and_names_the_key(tailcast, tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    err = tailcast("run", "c.toml", "--until-idle", expect=2).err
    assert message in err
    assert err.count("\n") == 1
    assert not (tmp_path / "state").exists()


def test_set_takes_lists_as_bare_words_and_no_warmup():
    (model,) = models_from_flags(["ssp-kf"], ["kappa=0.9,0.99", "predictors=a,b", "warmup=0", "standardise=false"])
    assert (model.options.kappa, model.options.predictors, model.options.warmup) == ((0.9, 0.99), ("a", "b"), 1)


def test_set_goes_to_the_models_that_have_the_option():
    settings = [
        "warmup=30",
        "decay=0.9",
        "garch.window=99",
        "errors=normal",
        "parameters={omega=1, alpha=0.1, beta=0.8}",
    ]
    garch, ewma, historical = (model.options for model in models_from_flags(["garch", "ewma", "historical"], settings))
    assert (garch.warmup, ewma.warmup, ewma.decay, garch.window, historical.window) == (30, 30, 0.9, 99, 250)
    assert (garch.errors, garch.parameters.beta) == ("normal", 0.8)


@pytest.mark.parametrize(
    ("settings", "levels", "message"),
    [(["windw=3"], None, "did you mean 'window'"), (["window"], None, "option=value"), ([], "1%", "--levels: ")],
)
def test_wrong_flags_are_named(settings, levels, message):
    with pytest.raises(UsageError, match=message):
        settings_from_flags({"field": "x"}, models_from_flags([], settings), levels, None)
