"""A pipeline that follows a file, in any form, through restarts, cuts and replacements."""

import json
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pytest

from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.fields import Fields
from tailcast.streamer.transport.files import replacement
from tailcast.streamer.transport.files.append import append_observations
from tailcast.streamer.transport.files.source import FileSource, open_file
from tests.harness.command import backtest_numbers, read_jsonl, record_numbers
from tests.harness.exports import bars, written

ROWS = bars(pd.bdate_range("2021-01-04", periods=60))
PLAIN = "date,close\n{d:%F},{c}"
INPUT = Path("in.csv")
CONFIG = """
[[pipeline]]
name = "risk"
input = {{ file = "{file}", time = "date"{options} }}
target = {{ field = "close", max_step = 0.2 }}
output = {{ file = "out.jsonl" }}
model = [{{ kind = "ewma", warmup = 5 }}]
{extra}
"""


def lines(layout, rows):
    return written(layout.rpartition("\n")[2], rows)


def letters():
    return read_jsonl("out.rejected.jsonl") if Path("out.rejected.jsonl").exists() else []


def forget_snapshots():
    for path in Path("state").rglob("*.snapshot"):
        path.unlink()


@pytest.fixture
def run(tailcast, monkeypatch):
    """Writes or appends to the input, runs until idle, and gives all the output so far."""
    monkeypatch.setattr(replacement, "_SETTLING_SECONDS", 0)
    monkeypatch.setattr("tailcast.streamer.transport.files.source._IDLE_SECONDS", 0)

    def write_and_run(content, mode="ab", options="", extra="", file=INPUT, expect=0):
        Path("tailcast.toml").write_text(CONFIG.format(file=file, options=options, extra=extra))
        with Path(file).open(mode) as opened:
            opened.write(content if isinstance(content, bytes) else content.encode())
        write_and_run.log = tailcast("run", "tailcast.toml", "--until-idle", expect=expect).err
        return Path("out.jsonl").read_bytes() if Path("out.jsonl").exists() else b""

    return write_and_run


@pytest.fixture
def clean(run, tmp_path, monkeypatch, made=[]):  # noqa: B006
    """The output for all the rows, plainly written. It is made once."""
    if not made:
        (tmp_path / "clean").mkdir()
        monkeypatch.chdir(tmp_path / "clean")
        made.append(run(written(PLAIN, ROWS)))
        monkeypatch.chdir(tmp_path)
    assert made[0].count(b"\n") == 55
    return made[0]


@pytest.mark.parametrize(
    ("layout", "encoding", "newline"),
    [
        ("Kurse für 2021\n\nDate;Close\nUnit;€\n{d:%d.%m.%Y};{c:.,} €", "cp1252", "\r\n"),
        ("date\tclose\n{d:%d %b %Y}\t{c}", "utf-16", "\r\n"),
        (PLAIN, "utf-8-sig", "\r"),
        ('{{"date": {s}, "close": "{c}"}}', "utf-16", "\n"),
    ],
)
def test_a_file_cut_anywhere_between_runs_gives_the_clean_output(run, clean, layout, encoding, newline):
    content = written(layout, ROWS).replace("\n", newline).encode(encoding)
    edges = [0, 1, 19, 47, 102, 555, len(content) - 3, len(content)]
    for start, end in pairwise(edges):
        output = run(content[start:end])
    assert (output, letters()) == (clean, [])


def test_the_format_is_kept_across_restarts_whatever_comes_later(run, clean):
    layout = "date;close\n{d:%d/%m/%Y};{c:.,}"
    run(written(layout, ROWS[:15]))
    other_way = "".join(f"01/{day}/2021;1500.{day}\n" for day in range(13, 32)) * 3
    run(other_way)
    forget_snapshots()
    assert run(lines(layout, ROWS[15:])) == clean
    assert [letter["cause"] for letter in letters()] == ["bad-time"] * 57


def test_open_dates_are_refused_until_a_row_or_the_option_settles_them(run, clean):
    layout = "date,close\n{d:%m/%d/%Y},{c}"
    assert run(written(layout, ROWS[:5]), expect=2) == b""
    assert 'time_format = "day-first" or time_format = "month-first"' in run.log
    assert run(lines(layout, ROWS[5:])) == clean


def test_a_decimal_mark_that_shows_late_holds_from_then_on(run):
    run("date;close\n" + "".join(f"2021-01-0{day};{990 + day}\n" for day in range(1, 9)))
    run("2021-01-09;999,5\n")
    last = json.loads(run("2021-01-10;1.001\n").splitlines()[-1])
    assert (last["last"]["actual"], letters()) == (pytest.approx(1.5 / 1000.25), [])


BAD_JSON = [
    (b"\xff\x00 not JSON", "unreadable"),
    (b'[{"date": "2021-02-13", "close": 1500}]', "unreadable"),
    (b"[" * 5000, "unreadable"),
    (b'{"date": "2021-02-13", "close": 1500, "note": "%s"}' % (b"x" * 2**21), "unreadable"),
    (b'{"close": 1500}', "bad-time"),
    (b'{"date": "2021-02-13", "close": "high"}', "bad-value"),
    (b'{"date": "2021-02-13", "close": true}', "bad-value"),
    (b'{"date": "2021-02-13", "close": Infinity}', "bad-value"),
    (b'{"date": "2021-02-13", "close": 0}', "not-positive"),
    (b'{"date": "2021-02-13", "close": 15000}', "jump"),
]
BAD_CSV = [
    (b"\xff\x00", "unreadable"),
    (b"bad,data", "bad-time"),
    (b'2021-02-13,"1500', "unreadable"),
    (b"2021-02-13,1,500.5", "unreadable"),
    (b"2021-02-13," + b"9" * 2**21, "unreadable"),
    (b",1500", "bad-time"),
    (b"2021-02-13,1500,5", "unreadable"),
    (b"2021-02-13,inf", "bad-value"),
    (b"2021-02-13,-5", "not-positive"),
    (b"2020-12-31,1500", "late"),
]


@pytest.mark.parametrize("at_once", [True, False])
@pytest.mark.parametrize(
    ("file", "layout", "bad"),
    [("in.jsonl", '{{"date": "{d:%F}", "close": {c}}}', BAD_JSON), ("in.csv", PLAIN, BAD_CSV)],
    ids=["json", "csv"],
)
def test_each_bad_line_is_one_dead_letter_and_changes_no_forecast(run, clean, file, layout, bad, at_once):
    first, rest = written(layout, ROWS[:30]).encode(), b"".join(line + b"\n" for line, _ in bad)
    if not at_once:
        first = run(first, file=file) and b""
    assert run(first + rest + lines(layout, ROWS[30:]).encode(), file=file) == clean
    start = 31 + (file == "in.csv")
    assert [(x["position"]["line"], x["cause"]) for x in letters()] == [(n, c) for n, (_, c) in enumerate(bad, start)]
    assert max(letter.get("original_size", 0) for letter in letters()) > 2**21


REPLACEMENTS = {
    "a longer copy": written(PLAIN, ROWS[:50]),
    "a window that has moved on": written(PLAIN, ROWS[20:50]),
    "only the new rows": written(PLAIN, ROWS[40:50]),
    "the new rows without a header": lines(PLAIN, ROWS[40:50]),
    "a corrected old value": written(PLAIN, ROWS[:50]).replace(f"{ROWS[3].c}", "1500.00"),
    "another spelling": written("Close;Date\n{c:.,};{d:%d.%m.%Y}", ROWS[:50]),
}


@pytest.mark.parametrize("kind", REPLACEMENTS)
def test_a_replaced_file_doubles_nothing(run, clean, kind):
    run(written(PLAIN, ROWS[:40]))
    run(REPLACEMENTS[kind], "wb")
    assert ("cut or replaced" in run.log) == (kind != "a longer copy")
    layout = "{c:.,};{d:%d.%m.%Y}" if kind == "another spelling" else PLAIN
    assert (run(lines(layout, ROWS[50:])), letters()) == (clean, [])


@pytest.mark.parametrize("kept", [0, 11, 200])
def test_a_file_that_is_cut_and_grows_again_doubles_nothing(run, clean, kept):
    whole = written(PLAIN, ROWS)
    before = run(written(PLAIN, ROWS[:40]))
    assert run(whole[:kept], "wb") == before
    assert (run(whole[kept:]), letters()) == (clean, [])


def test_a_bad_line_that_is_read_again_has_no_second_dead_letter_and_a_new_one_has_its_first(run, clean):
    old = lines(PLAIN, ROWS[10:20]) + "oops\n" + lines(PLAIN, ROWS[20:40]) + "2020-01-01,5\noops again\n"
    run(written(PLAIN, ROWS[:10]) + old)
    assert run("date,close\n" + old + "2021-02-27,new\n" + lines(PLAIN, ROWS[40:]), "wb") == clean
    assert [letter["original"] for letter in letters()] == ["oops", "2020-01-01,5", "oops again", "2021-02-27,new"]


def test_a_replacement_takes_the_old_files_format_where_its_own_is_open(run, clean):
    layout = "date,close\n{d:%d/%m/%Y},{c}"
    run(written(layout, ROWS[:40]))
    assert run(written(layout, ROWS[40:50]), "wb") == b"".join(clean.splitlines(keepends=True)[:45])


@pytest.mark.parametrize("options", ["", ", whole = true"])
def test_recovery_never_takes_a_new_files_rows_for_those_that_were_committed(run, clean, options):
    run(written(PLAIN, ROWS[:20]), options=options)
    before = run(written(PLAIN, ROWS[20:40]), "wb", options)
    max(Path("state").rglob("*.snapshot")).unlink()  # As after a crash, the newest is the one from the switch.
    assert run(written(PLAIN, ROWS[40:]), "wb", options, expect=2) == before
    assert "Put the old file back" in run.log
    run(written(PLAIN, ROWS[20:40]), "wb", options)
    assert run(written(PLAIN, ROWS[40:]), "wb", options) == clean


def test_a_first_row_without_a_value_is_a_row(run):
    run("date,symbol,close\n2021-01-01,A,\n")
    assert (run(lines("{d:%F},A,{c}", ROWS)).count(b"\n"), letters()) == (55, [])


def test_a_file_without_times_cannot_be_replaced(tailcast, run):
    Path("tailcast.toml").write_text(CONFIG.format(file=INPUT, options="", extra="").replace(', time = "date"', ""))
    for rows, code in ((ROWS[:40], 0), (ROWS[20:], 2)):
        INPUT.write_text(written("close\n{c}", rows))
        refusal = tailcast("run", "tailcast.toml", "--until-idle", expect=code).err
    assert "without times its new rows cannot be told from its old ones" in refusal


def test_a_replacement_that_never_settles_is_read_all_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(replacement, "_MOST_SETTLING_SECONDS", 0.1)
    (path := tmp_path / INPUT).write_text(written(PLAIN, ROWS[:10]))
    source, seen = FileSource(path, Fields(["close"], "date", None, "only")), []
    source.poll()
    path.write_text("date,close\n")
    for row in ROWS[10:20]:
        with path.open("a") as file:
            file.write(lines(PLAIN, [row]))
        seen += [value for chunk in source.poll() for value in chunk.observations.values[:, 0]]
    assert seen == [row.c for row in ROWS[10:20]]


@pytest.mark.parametrize("whole", [False, True])
def test_a_change_asks_for_a_snapshot_before_it_has_settled(tmp_path, monkeypatch, whole):
    monkeypatch.setattr(replacement, "_SETTLING_SECONDS", 0)
    (path := tmp_path / INPUT).write_text(written(PLAIN, ROWS[:10]))
    source = open_file(path, Fields(["close"], "date", None, "only", whole=whole))
    (read,) = source.poll()
    monkeypatch.setattr(replacement, "_SETTLING_SECONDS", 3600)
    path.write_text(written(PLAIN, ROWS[5:12]))
    assert [(chunk.replaces, chunk.end) for chunk in source.poll() + source.poll()] == [(True, read.end)]


def test_an_export_that_runs_newest_first_is_read_whole_each_time(run, clean, tailcast):
    layout, whole = "Prices\ndate,close\n^{d:%m/%d/%Y},{c}\n\nSource: a bank", ", whole = true"
    run(written(layout, ROWS[:30]), expect=2)
    assert "Set `whole = true`" in run.log
    run(b"", options=whole)
    run(written(layout, ROWS[:40]), "wb", whole)
    forget_snapshots()
    run(written(layout, ROWS[:45]), "wb", whole)
    assert (run(written(layout, ROWS[20:]), "wb", whole), letters()) == (clean, [])
    INPUT.write_text(written(layout, ROWS))
    tailcast("backtest", "tailcast.toml", "--out", "results", "--no-report")
    assert backtest_numbers("results") == record_numbers(read_jsonl("out.jsonl"))


def test_a_history_may_be_another_vendors(run, clean):
    Path("old.csv").write_text(written("Kurse\nDate;Close\n^{d:%d.%m.%Y};{c:.,}", ROWS[:40]), encoding="utf-16")
    live = written("date,close\n{d:%m/%d/%Y},{c}", ROWS[35:])
    output = run(live, options=', time_format = "month-first"', extra='history = "old.csv"')
    forecasts = [record_numbers(map(json.loads, found.splitlines()[-20:])) for found in (output, clean)]
    assert (output.count(b"\n"), forecasts[0]) == (20, forecasts[1])


@pytest.mark.parametrize(
    ("layout", "encoding"),
    [
        ("Kurse\nVolume;Close;Date\n5;{c:.,};{d:%d.%m.%Y}", "utf-16"),
        ("date,close\n{s}000,{c}", "utf-8"),
        ("date,time,close\n{d:%Y%m%d},00:00,{c}", "utf-8"),
        ('{{"Date": "{d:%m/%d/%Y}", "Close": {c}}}', "utf-8"),
    ],
)
def test_posted_observations_are_appended_in_a_form_that_the_file_reads(run, clean, layout, encoding):
    run(written(layout, ROWS[:40]).encode(encoding))
    fields = Fields(["close"], "date", None, "risk")
    append_observations(INPUT, fields, [{"date": f"{row.d:%F}", "close": float(row.c)} for row in ROWS[40:]])
    assert (run(b""), letters()) == (clean, [])
    run(b"2")
    with pytest.raises(UsageError, match="unfinished line"):
        append_observations(INPUT, fields, [{"date": "2022-01-01", "close": 1}])
