"""Made-up trades and intraday bars, and engines that take them."""

import json

import numpy as np
import pandas as pd

from tailcast.streamer.core.fields import Fields
from tailcast.streamer.core.observations import Records
from tailcast.streamer.decoding.decoder import decode
from tailcast.streamer.decoding.formats import JsonFormat
from tailcast.streamer.outputs.records import forecast_messages

NEW_YORK = "America/New_York"
TRADES_HEADER = "time,symbol,price\n"


def trades(count, symbols="AB", start="2024-03-04T14:30:00Z", seconds_apart=4.0, seed=0):
    """In time order. A third share their millisecond with the one before."""
    rng = np.random.default_rng(seed)
    spans = (rng.exponential(1500 * seconds_apart, count) * (rng.random(count) > 1 / 3)).astype(int)
    times = pd.Timestamp(start) + pd.to_timedelta(np.cumsum(spans), "ms")
    table = pd.DataFrame(
        {"time": times, "symbol": rng.choice(list(symbols), count), "move": rng.normal(0, 2e-4, count)}
    )
    table["price"] = (100 * np.exp(table.groupby("symbol")["move"].cumsum())).round(4)
    return table.drop(columns="move")


def as_messages(table):
    rows = table.assign(time=table["time"].dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ"))
    return rows.to_dict("records")


def as_lines(table):
    return [f"{row['time']},{row['symbol']},{row['price']}\n" for row in as_messages(table)]


def trades_pipeline(source, sink, bars='every = "1s", grace = "0.2s"', extra=""):
    return f"""
[[pipeline]]
name = "risk"
input = {{ {source}, time = "time", series = "symbol" }}
bars = {{ {bars} }}
target = {{ field = "price" }}
output = {{ {sink} }}
{extra}
[[pipeline.model]]
kind = "ewma"
warmup = 2
"""


def resampled(table, every):
    """pandas' closes, by series and the bar's end."""
    by_series = table.sort_values("time", kind="stable").set_index("time").groupby("symbol")["price"]
    return by_series.resample(every, label="right", closed="left").last().dropna()


def session_bars(days, seed=0, night=6.0, opening=2.5):
    """Five-minute closes in New York's hours, from before a change of the clocks. Returns are normal, with a scale
    that starts each day at `opening` times the usual, and is `night` times it overnight."""
    rng = np.random.default_rng(seed)
    minutes = np.arange(5, 391, 5)
    starts = pd.bdate_range("2024-01-08 09:30", periods=days, normalize=False, tz=NEW_YORK)
    times = pd.DatetimeIndex([start + pd.Timedelta(minutes=m) for start in starts for m in minutes])
    scale = 1 + (opening - 1) * np.exp(-minutes / 30)
    scale[0] = night
    returns = 1e-3 * np.tile(scale, days) * rng.standard_normal(len(times))
    return pd.DataFrame({"time": times.tz_convert("UTC"), "price": 100 * np.exp(np.cumsum(returns))})


def feed(running, messages, received=None):
    """The result of JSON messages, which are decoded as a topic's are."""
    settings = running.settings
    fields = Fields(settings.input_fields, "time", "symbol", "", choices=settings.choices)
    data = [json.dumps(message).encode() for message in messages]
    records = Records({"topic": "t", "partition": 0}, data, range(len(data)), received)
    observations, rejections = decode(records, JsonFormat(), fields)
    result = running.process(observations)
    result.rejections.extend(rejections)
    return result


def records(running, *results):
    return [json.loads(message.value) for result in results for message in forecast_messages(running.settings, result)]
