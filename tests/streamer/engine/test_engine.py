import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailcast.models import registry
from tailcast.models.bank import Bank
from tailcast.models.options import ModelInput, Options
from tailcast.streamer.decoding.parsing.datetimes import parse_time
from tests.harness.engines import engine, observe, published
from tests.harness.series import days, prices


def causes(times, **keys):
    result = engine(**keys).process(observe([(time, 100 + i) for i, time in enumerate(times)]))
    return {times[rejection.record]: rejection.cause for rejection in result.rejections}


@pytest.mark.parametrize(
    ("transform", "expected"),
    [
        ("log-return", [math.log(1.02), math.log(99 / 102)]),
        ("simple-return", [0.02, 99 / 102 - 1]),
        ("difference", [2, -3]),
        ("annualised-growth", [100 * (1.02**4 - 1), 100 * ((99 / 102) ** 2 - 1)]),
        ("return", [100, 102, 99]),
        ("none", [100, 102, math.nan, 99]),
    ],
)
def test_transforms_span_a_missing_value(transform, expected):
    rows = [("2020-12-31", 100), ("2021-03-31", 102), ("2021-06-30", math.nan), ("2021-09-30", 99)]
    result = engine(transform).process(observe(rows))
    np.testing.assert_allclose(result.events[0].targets[:, 0], expected, rtol=1e-12)
    assert result.events[0].step.tolist() == list(range(1, len(expected) + 1))
    assert (result.rejections, result.counts["missing"], result.counts["accepted"]) == ([], 1, 3)


def test_a_repeat_is_counted_and_an_earlier_or_changed_row_is_rejected():
    rows = [("2020-01-02", 1), ("2020-01-03", 2), ("2020-01-03", 2), ("2020-01-03", 3), ("2020-01-02", 1)]
    result = engine().process(observe([*rows, ("2020-01-04", math.nan), ("2020-01-04", math.nan)]))
    assert [(r.record, r.cause) for r in result.rejections] == [(3, "conflict"), (4, "late")]
    assert result.counts["repeated"] == 2


def test_one_series_running_ahead_makes_no_other_late():
    result = engine().process(observe([("2020-06-01", 1, "A"), ("2020-01-01", 1, "B"), ("2020-01-02", 2, "B")]))
    assert (result.rejections, result.rounds[0][0].series) == ([], ["B"])


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (["2020-01-01", "2020-01-02", "2021-01-03", "2020-01-04"], {"2021-01-03": "gap"}),
        (["2020-01-01", "2202-01-02", "2020-01-03", "2020-01-04"], {"2202-01-02": "gap"}),
        (["2202-01-01", "2020-01-02", "2020-01-03", "2020-01-04"], {"2020-01-02": "late"}),
        (["1020-01-01", "2020-01-02", "2020-01-03", "2020-01-04"], {"2020-01-02": "gap"}),
        # Two typing errors apart do not confirm each other.
        (
            ["2020-01-01", "2020-01-02", "2021-01-03", "2020-01-04", "2021-01-05"],
            {"2021-01-03": "gap", "2021-01-05": "gap"},
        ),
        # A real gap costs one observation, and does not become the usual spacing.
        (
            ["2020-01-01", "2020-01-02", "2021-01-01", "2021-01-02", "2022-01-03"],
            {"2021-01-01": "gap", "2022-01-03": "gap"},
        ),
        (["2020-01-01", "2020-01-02", "2020-04-11"], {}),
        (["2020-01-01T10:00", "2020-01-01T10:01", "2020-01-31T10:01", "2020-03-02"], {}),
        (["2020-01-01T10:00", "2020-01-01T10:01", "2020-02-01"], {"2020-02-01": "gap"}),
        (["1990-01-01", "1991-01-01", "1992-01-01", "2010-01-01"], {}),
        (["1950-01-01", "1960-01-01", "1970-01-01", "1980-01-01"], {"1960-01-01": "gap"}),
        (["2020-01-01", "2020-01-02", "7"], {"7": "bad-time"}),
    ],
)
def test_a_mistyped_year_costs_one_observation(times, expected):
    assert causes(times) == expected


def test_max_gap_replaces_the_default():
    assert causes(["2020-01-01", "2020-01-02", "2020-01-10"], max_gap="5d") == {"2020-01-10": "gap"}
    assert causes(["2020-01-01", "2020-01-02", "2022-01-10"], max_gap="200 weeks") == {}


def test_a_time_far_beyond_the_brokers_is_rejected_even_as_the_first():
    rows = [("2021-01-01", 1), ("2021-01-02", 1), ("2020-01-03", 1)]
    result = engine().process(observe(rows, received=parse_time("2020-01-03")))
    assert [(r.record, r.cause) for r in result.rejections] == [(0, "future"), (1, "future")]


BAD_ROWS = st.sampled_from([("1980-01-01", 5.0), ("2090-01-01", 5.0), ("1990-12-01", -1.0), ("1990-12-01", 0.0)])
GOOD_ROWS = list(zip(days(30), prices(30), strict=True))


@given(st.dictionaries(st.integers(2, 30), BAD_ROWS, max_size=6), st.integers(1, 12))
def test_bad_rows_and_batch_cuts_leave_the_output_as_it_would_be(bad, size):
    rows = list(GOOD_ROWS)
    for at in sorted(bad, reverse=True):
        rows.insert(at, bad[at])
    running, found = engine(), []
    for start in range(0, len(rows), size):
        found += published(running, rows[start : start + size])
        state, running = running.state(), engine()
        running.restore(state)
    assert found == published(engine(), GOOD_ROWS)


@pytest.mark.parametrize("size", [1, 2, 100])
def test_any_batch_size_gives_the_same_bytes_for_interleaved_series_and_models(size):
    models = [{"kind": kind} for kind in ("garch", "ewma", "historical")]
    columns = {"A": prices(520), "B": prices(520, 1)}
    rows = [(day, columns[name][t], name) for t, day in enumerate(days(520)) for name in "AB" if name == "A" or t > 9]
    running = engine(model=models)
    found = [line for start in range(0, len(rows), size) for line in published(running, rows[start : start + size])]
    assert found == published(engine(model=models), rows)


def test_a_record_has_the_contracts_fields_and_scores_the_forecast_before_it():
    running = engine("return", levels=[0.95, 0.01])
    first, second = map(json.loads, published(running, [("2020-01-01", 0.01), ("2020-01-02", -0.03)]))
    assert first == {
        "schema": 1,
        "pipeline": "p",
        "series": "A",
        "model": "ewma",
        "as_of": "2020-01-01T00:00:00Z",
        "step": 1,
        "horizon": 1,
        "mean": 0.0,
        "sd": 0.01,
        "quantiles": {"0.01": pytest.approx(-0.02326348), "0.95": pytest.approx(0.01644854)},
        "var": {"0.01": pytest.approx(0.02326348)},
        "es": {"0.01": pytest.approx(0.02665214)},
        "upper_shortfall": {"0.95": pytest.approx(0.02062713)},
        "last": None,
        "details": {},
    }
    assert second["last"] == {
        "actual": -0.03,
        "pit": pytest.approx(0.001349898),
        "log_score": pytest.approx(math.log(0.4431848)),
        "crps": pytest.approx(0.01 * (3 * (1 - 2 * 0.001349898) + 2 * 0.004431848 - 1 / math.sqrt(math.pi))),
        "breached": {"0.01": True, "0.95": False},
    }


class EchoOptions(Options):
    predictor: str

    def inputs(self):
        return (ModelInput(self.predictor),)


class Echo(Bank):
    """A new kind in one class: it gives only a quantile, which is its predictor."""

    options_class = EchoOptions
    study = None
    detail_names = (("nested", "key"),)

    def blank_state(self):
        return {}

    def advance_rows(self, batch, seen, out):
        out.quantiles[:, 0] = batch.predictors


def test_a_kind_with_predictors_and_only_quantiles_needs_one_registry_line(monkeypatch):
    monkeypatch.setitem(registry.KINDS, "echo", f"{__name__}:Echo")
    models = [{"kind": "echo", "name": name, "predictor": name, "warmup": 1} for name in ("a", "a/b")]
    running = engine("none", models, levels=[0.05])
    x, other = map(json.loads, published(running, [("2020-01-01", [1, 2, 3])]))
    assert (x["quantiles"], other["quantiles"]) == ({"0.05": 2}, {"0.05": 3})
    assert (x["mean"], x["sd"], x["es"], x["details"]) == (None, None, {"0.05": None}, {"nested": {"key": None}})
    restored = engine("none", models, levels=[0.05])
    restored.restore(running.state())
    assert restored.models["a/b"].open[0].still_open(np.array([0])).quantiles.tolist() == [[3]]


def test_a_move_beyond_max_step_is_left_out_unless_the_next_value_confirms_it():
    def outcome(values):
        running = engine(target={"field": "close", "max_step": 0.2})
        result = running.process(observe(list(zip(days(len(values)), values, strict=True))))
        return [(r.record, r.cause) for r in result.rejections], result.rounds[0][0].outputs[0].actual[1:]

    rejected, actual = outcome([100, 101, 1010, 102])
    assert (rejected, actual.tolist()) == ([(2, "jump")], [math.log(102 / 101)])
    rejected, actual = outcome([100, 101, 50, 51, 52])
    assert (rejected, actual[-1]) == ([(2, "jump")], math.log(52 / 51))


def test_series_beyond_max_series_are_turned_away_and_the_others_go_on():
    rows = [(day, 100, name) for day in days(2) for name in "ABC"]
    result = engine(max_series=2).process(observe(rows))
    assert [(r.series, r.cause) for r in result.rejections] == [("C", "too-many-series")] * 2
    assert result.rounds[0][0].series == ["A", "B"]


def test_running_scores_survive_a_restart():
    rows, whole, first, second = list(zip(days(400), prices(400), strict=True)), engine(), engine(), engine()
    whole.process(observe(rows))
    first.process(observe(rows[:300]))
    second.restore(first.state())
    second.process(observe(rows[300:]))
    found, expected = (running.models["ewma"].scores[0, 1].summary(0) for running in (second, whole))
    assert found == expected
    assert found["outcomes"] == 398
