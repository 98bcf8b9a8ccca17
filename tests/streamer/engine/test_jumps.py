import json

import numpy as np
import pandas as pd
import pytest

from tests.harness.command import pipeline, read_jsonl, write_config
from tests.harness.engines import engine, observe, published
from tests.harness.series import HEADER, days, prices

EWMA = [{"kind": "ewma", "warmup": 20}]


def records(values, times=None, **keys):
    rows = list(zip(times or days(len(values)), values, strict=True))
    return [json.loads(line) for line in published(engine(**{"model": EWMA} | keys), rows)]


def spoiled(at, factor, lasting=False):
    values = np.array(prices(400))
    values[at : None if lasting else at + 1] *= factor
    return values


@pytest.mark.parametrize(("factor", "lasting"), [(100, False), (0.1, False), (0.5, True), (2 / 3, True)])
@pytest.mark.parametrize("transform", ["log-return", "simple-return"])
def test_forecasts_are_suspect_from_a_jump_until_they_are_near_their_old_size(factor, lasting, transform):
    found = records(spoiled(100, factor, lasting), transform=transform)
    suspect = [record["step"] for record in found if record.get("suspect")]
    before = next(record["var"]["0.01"] for record in found if record["step"] == 99)
    assert suspect == list(range(100, suspect[-1] + 1))
    calmed = next(record for record in found if record["step"] > 100 and record["var"]["0.01"] <= 2 * before)
    assert calmed["step"] == suspect[-1] + 1
    assert {record.get("suspect") for record in found} == {True, None}


def test_a_jump_in_the_warm_up_marks_the_first_forecasts():
    found = records(spoiled(10, 100))
    assert (found[0].get("suspect"), found[-1].get("suspect")) == (True, None)


@pytest.mark.parametrize("transform", ["difference", "none", "return"])
def test_a_value_out_of_all_proportion_is_suspect_under_any_transform(transform):
    values = np.random.default_rng(0).normal(size=100)
    values[60] = 1000
    assert next(r for r in records(values, transform=transform) if r.get("suspect"))["as_of"][:10] == days(100)[60]


def test_a_crash_a_night_and_a_move_within_max_step_are_not_suspect():
    minutes = pd.date_range("2024-01-02 14:30", periods=200, freq="min").append(pd.DatetimeIndex(["2024-01-03 14:30"]))
    quiet = 100 * np.exp(np.cumsum(np.append(np.random.default_rng(0).normal(0, 3e-4, 200), -0.05)))
    for found in (
        records(spoiled(100, 0.795, lasting=True)),
        records(quiet, minutes.strftime("%FT%T").tolist()),
        records(spoiled(100, 0.5, lasting=True), target={"field": "close", "max_step": 0.8}),
    ):
        assert found
        assert not any("suspect" in record for record in found)


@pytest.mark.parametrize("size", [1, 7])
def test_the_marks_survive_any_cut_and_a_snapshot(size):
    rows = list(zip(days(400), spoiled(100, 10), strict=True))[:180]
    running, found = engine(model=EWMA), []
    for start in range(0, len(rows), size):
        found += published(running, rows[start : start + size])
        state, running = running.state(), engine(model=EWMA)
        running.restore(state)
    assert found == published(engine(model=EWMA), rows)
    assert len(engine(model=EWMA).process(observe(rows)).notices) == 2  # There, and back.


def test_the_daemon_logs_a_jump(tailcast, tmp_path):
    lines = [f"{day},A,{price}\n" for day, price in zip(days(400), spoiled(100, 0.25, lasting=True), strict=True)]
    (tmp_path / "prices.csv").write_text(HEADER + "".join(lines))
    write_config(tmp_path, pipeline(models='[[pipeline.model]]\nkind = "ewma"'))
    (line,) = (line for line in tailcast("run", "tailcast.toml", "--until-idle").err.splitlines() if "a jump" in line)
    assert (json.loads(line)["series"], json.loads(line)["level"]) == ("A", "warning")
    assert days(400)[100] in line
    assert next(r for r in read_jsonl("out.jsonl") if r.get("suspect"))["step"] == 100
