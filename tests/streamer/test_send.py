import json

from tailcast.streamer.inputs.table import Table
from tailcast.streamer.send import file_messages


def sent(tmp_path, text, series=None):
    (tmp_path / "spx.csv").write_text(text)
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


def test_undated_rows_are_numbered_and_share_one_key(tmp_path):
    assert sent(tmp_path, "x\n5\n6\n") == [("prices", {"x": 5, "time": 1}), ("prices", {"x": 6, "time": 2})]
