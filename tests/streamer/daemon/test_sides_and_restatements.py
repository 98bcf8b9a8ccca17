import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tailcast.streamer.engine import sides
from tests.harness.command import backtest_numbers, pipeline, read_csv, read_jsonl, record_numbers, write_config
from tests.harness.series import HEADER, price_lines, prices

MONTHS = pd.date_range("2000-01-31", periods=80, freq="ME")
WEEKS = pd.Series(np.random.default_rng(0).normal(size=370), pd.date_range("2000-01-07", periods=370, freq="7D"))
MAIN = [f"{month:%Y-%m-%d},A,{price}\n" for month, price in zip(MONTHS, prices(80), strict=True)]
REVISED = [*MAIN[:30], f"{MONTHS[30]:%Y-%m-%d},A,111\n", *MAIN[31:60]]
SIDE = [f"{week:%Y-%m-%d},{value!r}\n" for week, value in WEEKS.items()]
MODEL = '[[pipeline.model]]\nkind = "ssp-kf"\npredictors = ["x"]\nwarmup = 12\n'
FEATURE = '[pipeline.features]\nx = { field = "x", transform = "difference" }\n'


def side(source='file = "side.csv"', keys='aggregate = "mean"'):
    return f'{FEATURE}[[pipeline.side]]\n{source}\nfields = ["x"]\n{keys}\n'


def write(main, weeks):
    Path("prices.csv").write_text(HEADER + "".join(main))
    Path("side.csv").write_text("date,x\n" + "".join(weeks))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ('aggregate = "mean"', WEEKS.resample("ME").mean()),
        ("", WEEKS.resample("ME").last()),
        ('aggregate = "mean"\nlag = "5d"', WEEKS.shift(5, "D").resample("ME").mean()),
        ('aggregate = "mean"\nwindow = "14d"', WEEKS.asfreq("D").rolling("14D").mean()),
    ],
)
def test_the_join_gives_what_pandas_does(tailcast, monkeypatch, keys, expected):
    monkeypatch.setattr(sides, "KEPT_ROWS", 8)
    write(MAIN, SIDE)
    tailcast(
        "backtest", write_config(".", pipeline(extra=side(keys=keys), models=MODEL)), "--out", "joined", "--no-report"
    )
    Path("prices.csv").write_text(
        "date,symbol,close,x\n" + "".join(f"{a.strip()},{b!r}\n" for a, b in zip(MAIN, expected[MONTHS], strict=True))
    )
    tailcast("backtest", write_config(".", pipeline(extra=FEATURE, models=MODEL)), "--out", "wide", "--no-report")
    joined, wide = ([float(row["mean"]) for row in read_csv(f"{name}/forecasts.csv")] for name in ("joined", "wide"))
    assert len(joined) == 68
    assert joined == pytest.approx(wide, rel=1e-8)


@pytest.mark.parametrize("order", [[(80, 0), (80, 200)], [(0, 370), (40, 370)], [(30, 50), (35, 300), (79, 301)]])
def test_any_order_of_arrival_gives_the_backtest_and_a_stall_is_visible(tailcast, order):
    write_config(".", pipeline(extra=side(), models=MODEL))
    main = [*MAIN[:20], "2202-01-01,A,5\n", *MAIN[20:]]
    weeks = [*SIDE[:9], "1999-01-01,5\n", *SIDE[9:]]
    for number, (rows, side_rows) in enumerate([*order, (999, 999)]):
        write(main[:rows], weeks[:side_rows])
        err = tailcast("run", "tailcast.toml", "--until-idle").err
        assert ("waiting for a side input" in err) == (side_rows < min(4 * rows, 371))
        if number == 1:
            sorted(Path("state").glob("*/*.snapshot"))[-1].unlink()
    tailcast("backtest", "tailcast.toml", "--out", "results", "--no-report")
    assert record_numbers(read_jsonl("out.jsonl")) == backtest_numbers("results")
    assert sorted(letter["cause"] for letter in read_jsonl("out.rejected.jsonl")) == ["gap", "late"]


def test_a_restated_file_goes_on_as_if_it_had_always_been_right(tailcast):
    write_config(
        ".",
        pipeline(
            extra=side(), models=MODEL + '[[pipeline.model]]\nkind = "local-level"\nwarmup = 12\nrefit_every = 99'
        ),
    )
    other = [line.replace(",A,", ",B,") for line in MAIN]
    write([*MAIN[:60], *other[:60], REVISED[30]], SIDE)
    assert "--restate" in tailcast("run", "tailcast.toml", "--until-idle").err
    before = read_jsonl("out.jsonl")
    Path("revised.csv").write_text(HEADER + "".join(REVISED))
    tailcast("send", "revised.csv", "--restate", "--to", "prices.csv")
    whole = Path("prices.csv").read_text() + "".join(MAIN[60:] + other[60:])
    for size in (len(whole) - 3000, len(whole)):  # The first stop falls inside the restatement.
        Path("prices.csv").write_text(whole[:size])
        tailcast("run", "tailcast.toml", "--until-idle")
    records = read_jsonl("out.jsonl")
    tailcast("backtest", "tailcast.toml", "--out", "replayed", "--no-report")
    assert record_numbers(records) == backtest_numbers("replayed")
    fitted = tailcast("fit", "tailcast.toml", "--json").out

    after = records[len(before) :]
    assert [(r["series"], r["step"], r["last"]) for r in after if r.get("restated")] == [("A", 59, None)] * 2
    write([*REVISED, *MAIN[60:], *other], SIDE)
    Path("tailcast.toml").write_text(
        'state = "other"\n' + Path("tailcast.toml").read_text().replace("out.jsonl", "right.jsonl")
    )
    tailcast("run", "tailcast.toml", "--until-idle")
    right = [r for r in read_jsonl("right.jsonl") if r["step"] >= 59 + (r["series"] == "B")]
    assert after[2:] == right[2:]
    assert [r | {"last": None, "restated": True} for r in right[:2]] == after[:2]
    assert json.loads(fitted) == json.loads(tailcast("fit", "tailcast.toml", "--json").out)


def test_a_whole_file_with_a_restatement_is_read_as_restated(tailcast):
    lines = price_lines(90)
    Path("in.csv").write_text(HEADER + "".join(lines))
    Path("revised.csv").write_text(HEADER + "".join(lines[4::2]))
    tailcast("send", "revised.csv", "--restate", "--to", "in.csv")
    tailcast("backtest", "in.csv", "--model", "ewma", "--out", "out", "--no-report")
    assert pd.read_csv("out/forecasts.csv")["series"].value_counts().to_dict() == {"A": 13, "B": 15}
    assert "--restate with --to" in tailcast("send", "revised.csv", "--to", "in.csv", expect=2).err


@pytest.mark.parametrize("side_first", [False, True])
def test_two_topics_with_a_kill_and_a_restatement_equal_the_backtest(tailcast, topics, daemon, side_first):
    conditions = f"side-{topics.group}"
    topics.create(topics.input, partitions=2)
    topics.create(conditions)
    topics.config(".", top="snapshot_seconds = 0.2", extra=side(f'topic = "{conditions}"'), models=MODEL)

    def send(topic, text, *flags):
        Path("part.csv").write_text(text)
        tailcast("send", "part.csv", "--topic", topic, "--brokers", topics.address, *flags)

    running = daemon("run", "tailcast.toml")
    for part in [(conditions, "date,x\n" + "".join(SIDE[:200])), (topics.input, HEADER + "".join(MAIN[:60]))][
        :: 1 if side_first else -1
    ]:
        send(*part)
    running.wait_until(lambda: topics.committed_size(topics.output), "output")
    send(topics.input, HEADER + "".join(REVISED), "--restate")
    running.kill()
    send(topics.input, HEADER + "".join(MAIN[60:]))
    send(conditions, "date,x\n" + "".join(SIDE[200:]))
    tailcast("run", "tailcast.toml", "--until-idle")

    write(MAIN[:60], SIDE)
    Path("revised.csv").write_text(HEADER + "".join(REVISED))
    tailcast("send", "revised.csv", "--restate", "--to", "prices.csv")
    Path("prices.csv").write_text(Path("prices.csv").read_text() + "".join(MAIN[60:]))
    tailcast(
        "backtest",
        write_config(".", pipeline(extra=side(), models=MODEL), name="files.toml"),
        "--out",
        "out",
        "--no-report",
    )
    assert record_numbers(topics.records(topics.output)) == backtest_numbers("out")
    assert len(backtest_numbers("out")) == 69


def test_a_side_input_added_later_is_refused_even_for_a_rebuild(tailcast):
    Path("prices.csv").write_text(HEADER + "".join(MAIN))
    tailcast("run", write_config(".", pipeline(models=MODEL.replace('"x"', '"close"'))), "--until-idle")
    write(MAIN, SIDE)
    for path in Path("state").glob("*/*.snapshot"):
        path.unlink()
    config = write_config(".", pipeline(extra=side(), models=MODEL))
    assert "other side inputs" in tailcast("run", config, "--until-idle", expect=2).err
