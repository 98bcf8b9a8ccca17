import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailcast.streamer.inputs.decoder import Fields, decode
from tailcast.streamer.inputs.formats import DelimitedFormat, JsonFormat
from tailcast.streamer.inputs.observations import Records
from tailcast.streamer.inputs.times import format_time, parse_time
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


@pytest.mark.parametrize("value", [None, "", " ", ".", "NA", "null", "NaN", "#N/A"])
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


JSON_VALUES = st.sampled_from(
    [b"1", b"-0.0", b"1e999", b"9" * 5000, b"null", b"[]", b"{}", b'"\\ud800"', b'"2020-01-01"']
)
MESSAGES = st.builds(lambda *v: b'{"symbol":%s,"date":%s,"close":%s}' % v, JSON_VALUES, JSON_VALUES, JSON_VALUES)
LINES = st.lists(st.binary(max_size=8) | st.sampled_from([b"2020-01-01", b'"', b"1"]), max_size=4).map(b",".join)


@given(MESSAGES | LINES, st.sampled_from([JsonFormat(), DelimitedFormat(("date", "symbol", "close"))]))
def test_any_bytes_give_an_observation_or_a_dead_letter(data, form):
    records, observations, rejections = decode_one(data, form)
    assert len(observations) + len(dead_letter_messages("p", records, rejections)) == 1
