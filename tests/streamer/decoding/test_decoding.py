import json
import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailcast.streamer.core.fields import KEY, TIMESTAMP, Fields, ReadOptions
from tailcast.streamer.core.observations import Records
from tailcast.streamer.core.times import NO_TIME, format_time
from tailcast.streamer.decoding.decoder import decode
from tailcast.streamer.decoding.formats import DelimitedFormat, JsonFormat
from tailcast.streamer.decoding.parsing.datetimes import parse_time
from tailcast.streamer.outputs.dead_letters import dead_letter_messages

FIELDS = Fields(("close",), "date", "symbol", "only")


def decode_one(data, form=None):
    records = Records({"topic": "t", "partition": 0}, [data], [7], [0])
    return records, *decode(records, form or JsonFormat(), FIELDS)


@pytest.mark.parametrize(
    ("given_time", "expected"),
    [
        ("2018-02-05", "2018-02-05T00:00:00Z"),
        (" 2018-02-05 16:00:00-05:00", "2018-02-05T21:00:00Z"),
        ("2018-02-05T16:00:00.25Z", "2018-02-05T16:00:00.250000Z"),
        (20180205, "2018-02-05T00:00:00Z"),
        ("1872-03", "1872-03-01T00:00:00Z"),
        ("1973Q2", "1973-04-01T00:00:00Z"),
        ("0001-01-01", "0001-01-01T00:00:00Z"),
        (1601011200000, "2020-09-25T05:20:00Z"),
        ("1601011200.5", "2020-09-25T05:20:00.500000Z"),
        (251, "251"),
    ],
)
def test_times_are_read_and_written_in_utc(given_time, expected):
    assert format_time(parse_time(given_time)) == expected


@pytest.mark.parametrize("value", ["01/02/2020", "2020-13-01", "0001-01-01T00:00+05:00", True, None, 1.5])
def test_an_unclear_time_is_refused(value):
    with pytest.raises(ValueError, match="not a time"):
        parse_time(value)


@pytest.mark.parametrize("value", [None, "", " ", ".", "NA", "null", "NaN", "#N/A", math.nan])
def test_an_empty_value_is_missing(value):
    _, observations, _ = decode_one(json.dumps({"symbol": "A", "date": "2020-01-01", "close": value}).encode())
    assert math.isnan(observations.values[0, 0])


@pytest.mark.parametrize(
    ("data", "cause", "reason"),
    [
        (b"\xff\xfe", "unreadable", "not valid JSON"),
        (b"[1]", "unreadable", "not an object"),
        (b"[" * 100_000, "unreadable", "nested beyond the limit"),
        (None, "unreadable", "tombstone"),
        (b'{"note": "%s"}' % (b"x" * 2**20), "unreadable", "over the limit of 1 MiB"),
        (b'{"symbol": "%s", "date": "2020-01-01", "close": 1}' % (b"x" * 257), "bad-series", "1 to 256 characters"),
        (b'{"symbol": "A", "date": "2020-01-01", "close": Infinity}', "bad-value", "not a number"),
        (b'{"symbol": "A", "date": "2020-01-01", "close": [1]}', "bad-value", "not a number"),
        (b'{"symbol": "A", "date": true, "close": 1}', "bad-time", "not a time"),
        (b'{"date": "2020-01-01", "close": 1}', "bad-series", "no field is named 'symbol'"),
        (b'{"symbol": "", "date": "2020-01-01", "close": 1}', "bad-series", "not a series' name"),
        (b'{"symbol": "A", "close": 1}', "bad-time", "no field is named 'date'"),
        (b'{"symbol": "A", "date": "2020-01-01", "clsoe": 1}', "bad-value", "did you mean 'clsoe'"),
        (b'{"symbol": "A", "date": "2020-01-01", "close": true}', "bad-value", "not a number"),
        (b'{"symbol": "A", "date": "2020-01-01", "close": "1,5"}', "bad-value", "not a number"),
        (b'{"symbol": "A", "date": "2020-01-01", "close": "1_0"}', "bad-value", "not a number"),
        (b'{"symbol": "A", "date": "2020-01-01", "close": "inf"}', "bad-value", "not a number"),
        (b'{"symbol": "A", "date": "2020-01-01", "close": 1e300}', "bad-value", "beyond the limit"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_message_gives_one_rejection_that_says_why(data, cause, reason):
    _, observations, (rejection,) = decode_one(data)
    assert (len(observations), rejection.cause) == (0, cause)
    assert reason in rejection.reason


def read(message, fields=FIELDS, key=None, timestamp=0):
    records = Records({"topic": "t", "partition": 0}, [message.encode()], [7], [timestamp], [key])
    found, rejections = decode(records, JsonFormat(), fields)
    return rejections[0].reason if rejections else (found.series[0], format_time(found.time[0]), found.values[0, 0])


@pytest.mark.parametrize(
    "message",
    [
        '{"symbol": "A B", "date": "2020-01-31", "close": "1234.5"}',
        '{"symbol": "A B", "date": 1580428800, "close": " $1,234.50 "}',
        '{"symbol": "A B", "date": "1580428800000", "close": 1.2345e3}',
        '{"symbol": "A B", "date": 1580428800000000000, "close": 1234.5, "extra": [{"a": null}], "note": "NaN"}',
        '{"symbol": "A B", "date": "2020-01-30T19:00:00-05:00", "close": 1234.5, "bid": NaN, "ask": -Infinity}',
        '\ufeff{" Symbol": " A\xa0B ", "DATE": "31 Jan 2020", "Close": 1234.5}\r\n',
    ],
)
def test_untidy_messages_give_the_same_observation(message):
    assert read(message) == ("A B", "2020-01-31T00:00:00Z", 1234.5)


def test_nested_fields_go_by_their_path():
    message = (
        '{"meta": {"id": 7203, "at": "2020-01-31"}, "book": {"bids": [{"price": "1.5"}]}, "a.b": 2, "a": {"b": 3}}'
    )
    assert read(message, Fields(["book.bids.0.price"], "meta.at", "meta.id", "")) == (
        "7203",
        "2020-01-31T00:00:00Z",
        1.5,
    )
    assert read(message, Fields(["a.b"], None, None, "only")) == ("only", "2020-01-31T00:00:00Z", 2)
    assert "did you mean 'meta.at'" in read(message, Fields(["a.b"], "meta.att", None, "only"))


def test_the_series_and_the_time_may_be_the_records_own():
    fields = Fields(["close"], TIMESTAMP, KEY, "")
    assert read('{"close": 1}', fields, b"SPY", 1_580_428_800_250_000) == ("SPY", "2020-01-31T00:00:00.250000Z", 1)
    assert "has no key" in read('{"close": 1}', fields)
    assert "has no timestamp" in read('{"close": 1}', fields, b"SPY", NO_TIME)


def test_a_message_has_no_column_to_go_by_so_options_settle_it():
    message = '{"symbol": "A", "date": "01/02/2020 09:00", "close": "1,234"}'
    assert 'time_format = "day-first" or time_format = "month-first"' in read(message)
    assert 'decimal = "point" or decimal = "comma"' in read(message, replace(FIELDS, reading=ReadOptions("day-first")))
    settled = replace(FIELDS, reading=ReadOptions("day-first", "Europe/Paris", "comma"))
    assert read(message, settled) == ("A", "2020-02-01T08:00:00Z", 1.234)


JSON_VALUES = st.sampled_from(
    [b"1", b"-0.0", b"1e999", b"9" * 5000, b"null", b"[]", b"{}", b'"\\ud800"', b'"2020-01-01"']
)
MESSAGES = st.builds(lambda *v: b'{"symbol":%s,"date":%s,"close":%s}' % v, JSON_VALUES, JSON_VALUES, JSON_VALUES)
LINES = st.lists(st.binary(max_size=8) | st.sampled_from([b"2020-01-01", b'"', b"1"]), max_size=4).map(b",".join)


@given(MESSAGES | LINES, st.sampled_from([JsonFormat(), DelimitedFormat(("date", "symbol", "close"))]))
def test_any_bytes_give_an_observation_or_a_dead_letter(data, form):
    records, observations, rejections = decode_one(data, form)
    assert len(observations) + len(dead_letter_messages("p", records, rejections)) == 1
