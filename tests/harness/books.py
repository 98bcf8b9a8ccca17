"""Markets and books that the tests make, and the method in plain numpy."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from tailcast.streamer.config.schema import Config
from tailcast.streamer.core.observations import Observations, Records
from tailcast.streamer.core.times import END_OF_INPUT, NO_TIME
from tailcast.streamer.decoding.messages.unpacking import decode_messages
from tailcast.streamer.engine.choosing import new_engine
from tailcast.streamer.outputs.records import forecast_messages
from tests.harness.command import read_csv


def market(days=300, names="ABCDEF", seed=0, start="2019-01-01"):
    """Wide prices with one factor, fat tails and a volatility that moves."""
    generator = np.random.default_rng(seed)
    volatility = 0.008 * np.exp(0.5 * np.sin(np.arange(days) / 25))[:, None]
    returns = volatility * (generator.standard_t(6, (days, 1)) + generator.standard_t(6, (days, len(names))))
    index = pd.bdate_range(start, periods=days, name="date")
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), index, list(names)).round(4)


def long_form(prices):
    rows = prices.rename_axis(columns="symbol").stack().dropna().rename("close").reset_index()
    return rows.assign(date=rows["date"].dt.strftime("%Y-%m-%d"))


def standardised(prices, rates=()):
    """z, and the variance for the next day, by day and instrument. A repeated or missing price is a z of 0."""
    returns = prices.ffill().pct_change().fillna(0).to_numpy()
    is_rate = prices.columns.isin(rates)
    sums, weights = np.zeros((2, 2, prices.shape[1]))
    decays, moves, h = np.array([[0.92], [0.997]]), np.zeros(prices.shape[1]), np.zeros(prices.shape[1])
    z, variances = np.zeros_like(returns), np.zeros_like(returns)
    for t, r in enumerate(returns):
        settled = moves >= 20
        z[t, settled] = r[settled] / np.sqrt(h[settled])
        e = np.where(settled, np.minimum(r * r, 16 * h), r * r)
        k = np.where(is_rate, 1, np.where(r < 0, 1.5, 0.5))
        sums = np.where(r != 0, decays * sums + [k * e, e], sums)
        weights = np.where(r != 0, decays * weights + 1, weights)
        moves += r != 0
        variances[t] = h = [0.75, 0.25] @ (sums / np.maximum(weights, 1))
    return z, variances


def oracle(z, variances, day, exposures, level, window=1000):
    """VaR, shortfall and each instrument's share."""
    parts = (exposures * np.sqrt(variances[day]) * z[21 : day + 1])[-window:]
    parts = parts - parts.mean(axis=0)
    y = parts.sum(axis=1)
    f = [mean_square := (y**2).mean()]
    for value in y:
        f.append(0.92 * f[-1] + 0.08 * value**2)
    m = np.sqrt((f[-1] + mean_square) / (np.array(f[:-1]) + mean_square))
    u, n = m * y, len(y)
    weights = np.clip(n * level - np.arange(n), 0, 1)
    tail = (m[:, None] * parts)[np.argsort(u)[: int(np.ceil(0.025 * n - 1e-9))]].sum(axis=0)
    return -np.quantile(u, level, method="weibull"), -(weights @ np.sort(u)) / weights.sum(), tail / tail.sum()


BOOKS = """
[[pipeline]]
name = "risk"
input = {{ {prices}, time = "date", series = "symbol" }}
target = {{ field = "close" }}
output = {{ {output} }}
{extra}

[pipeline.books]
positions = {{ {positions} }}
{keys}
"""


def books_config(
    prices='file = "prices.csv"',
    positions='file = "positions.jsonl"',
    output='file = "out.jsonl"',
    extra="",
    keys='grace = "0.3s"',
):
    return BOOKS.format(prices=prices, positions=positions, output=output, extra=extra, keys=keys)


def append(path, messages):
    with Path(path).open("a", encoding="utf-8") as file:
        file.writelines(json.dumps(message) + "\n" for message in messages)


def published(records):
    """In a form that equals `backtested` only if every bit does."""
    keys = ("series", "as_of", "horizon")
    return sorted((*map(r.get, keys), "update" in r, *r["quantiles"].values(), *r["es"].values()) for r in records)


def backtested(folder):
    rows = [row for row in read_csv(Path(folder, "forecasts.csv")) if row["model"] == "book"]
    numbers = [key for start in ("q_", "es_") for key in rows[0] if key.startswith(start)]
    return sorted(
        (row["series"], row["as_of"], int(row["horizon"]), bool(row["update"]), *(float(row[key]) for key in numbers))
        for row in rows
    )


class Books:
    """An engine of books, fed as a daemon would feed it. Each call returns the records that it publishes."""

    def __init__(self, terms=None, books=None, **keys):
        pipeline = {"name": "risk", "input": {"topic": "prices", "series": "symbol"}, "target": {"field": "close"}}
        pipeline |= {"output": {"topic": "out"}, "books": {"positions": {"topic": "positions"}} | (books or {})}
        (self.settings,) = Config.model_validate({"kafka": {}, "pipeline": [pipeline | keys]}).pipeline
        if terms:
            given = self.settings.books.model_dump(mode="json", exclude_none=True) | {"terms": terms}
            self.settings = self.settings.model_copy(update={"books": type(self.settings.books).model_validate(given)})
        self.engine = new_engine(self.settings)
        self.rejections, self.notices = [], []

    def hold(self, *messages, sent=NO_TIME):
        return self._messages(messages, self.settings.fields, None, sent)

    def send(self, *messages, partition=0):
        return self._messages(messages, self.settings.price_fields, partition, NO_TIME)

    def quote(self, prices, partition=0):
        rows = prices.stack().dropna()
        times = rows.index.get_level_values(0).as_unit("us").asi8.copy()
        names, values = rows.index.get_level_values(1).tolist(), rows.to_numpy()[:, None].copy()
        observations = Observations(names, times, values, np.full(len(rows), NO_TIME), np.arange(len(rows)))
        return self._records(self.engine.process(observations, partition))

    def close(self, prices=None, day=None):
        if prices is not None:
            self.quote(prices)
        return self._records(self.engine.mark(END_OF_INPUT if day is None else pd.Timestamp(day).value // 1000))

    def restart(self):
        arrays, self.engine = self.engine.snapshot(), new_engine(self.settings)
        self.engine.restore(arrays)

    def _messages(self, messages, fields, side, sent):
        data, count = [json.dumps(message).encode() for message in messages], len(messages)
        records = Records({"topic": "t", "partition": 0}, data, range(count), [sent] * count, [None] * count)
        _, observations, rejections = decode_messages(records, fields, None)
        self.rejections += rejections
        return self._records(self.engine.process(observations, side))

    def _records(self, result):
        self.rejections += result.rejections
        self.notices += [notice.text for notice in result.notices]
        self.counts = result.counts
        return [json.loads(message.value) for message in forecast_messages(self.settings, result)]


def legs(book, date=None, **quantities):
    return {"book": book, "positions": quantities} | ({"date": str(date)[:10]} if date is not None else {})
