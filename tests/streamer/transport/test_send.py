import json
from pathlib import Path

from tailcast.streamer.sniffing.table import Table
from tailcast.streamer.transport.send import file_messages
from tests.harness.command import backtest_numbers
from tests.harness.exports import TIMES, bars, written


def sent(tmp_path, text, series=None):
    (tmp_path / "spx.csv").write_text(text, encoding="utf-8")
    return [
        (message.key, json.loads(message.value))
        for message in file_messages(Table.read(tmp_path / "spx.csv"), "prices", None, series)
    ]


def test_rows_go_in_time_order_keyed_by_series_with_bad_values_left_for_the_pipeline(tmp_path):
    text = "Date,code,close,id\n2020-01-03,7203,oops,007\n2020-01-02,0005,0.1,\nnever,1,2,3\n"
    assert sent(tmp_path, text, "code") == [
        ("0005", {"Date": "2020-01-02", "code": "0005", "close": 0.1, "id": None}),
        ("7203", {"Date": "2020-01-03", "code": "7203", "close": "oops", "id": "007"}),
    ]


def test_any_spelling_is_sent_as_iso_times_and_plain_numbers(tmp_path):
    text = "Kurse\n\nDatum;Uhrzeit;Kurs\n14.01.2020;17:30;1.234,5 €\n13.01.2020;17:30;1.200 €\nQuelle: Börse\n"
    assert [row for _, row in sent(tmp_path, text)] == [
        {"Datum": "2020-01-13T17:30:00Z", "Kurs": 1200},
        {"Datum": "2020-01-14T17:30:00Z", "Kurs": 1234.5},
    ]


def test_a_number_that_its_column_refuses_is_not_sent_as_one(tmp_path):
    text = "date;close\n" + "".join(f"2020-01-0{day};{value}\n" for day, value in enumerate(["1,5"] * 4 + ["1.5"], 1))
    assert [row["close"] for _, row in sent(tmp_path, text)] == [1.5] * 4 + ["unreadable: 1.5"]


def test_undated_rows_are_numbered_and_share_one_key(tmp_path):
    assert sent(tmp_path, "x\n5\n6\n") == [("prices", {"x": 5, "time": 1}), ("prices", {"x": 6, "time": 2})]


def test_a_sent_export_and_bare_keyed_messages_give_the_files_forecasts(tailcast, topics):
    rows = bars(TIMES["daily"])
    Path("export.csv").write_text(
        written("Kurse\nDatum;Ticker;Kurs\n^{d:%d.%m.%Y};SPY;{c:.,} €", rows), encoding="cp1252"
    )
    tailcast("backtest", "export.csv", "--model", "ewma", "--set", "warmup=5", "--out", "file", "--no-report")
    config = topics.config(".", models='[[pipeline.model]]\nkind = "ewma"\nwarmup = 5')
    text = config.read_text().replace('"close"', '"kurs"').replace('"symbol"', '"$key"')

    tailcast("send", "export.csv", "--topic", topics.input, "--config", config)
    config.write_text(text.replace('"date"', '"datum"'))
    tailcast("backtest", config, "--out", "sent", "--no-report")

    topics.create(stamped := f"{topics.input}-stamped", **{"retention.ms": "-1"})
    with topics.producer() as producer:
        for row in rows:
            value = json.dumps({"Kurs": f"{row.c}", "note": [1]}).encode()
            producer.send(stamped, value, key=b"SPY", timestamp_ms=row.d.value // 10**6).get(30)
    config.write_text(text.replace('"date"', '"$timestamp"').replace(topics.input, stamped))
    tailcast("backtest", config, "--out", "stamped", "--no-report")
    assert backtest_numbers("sent") == backtest_numbers("stamped") == backtest_numbers("file") != []
