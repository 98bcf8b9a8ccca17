"""Books of six types on real prices, each chosen anew every month from the past alone, and their backtest."""

import numpy as np
import pandas as pd

from tailcast.streamer.config.flags import books_from_flags, models_from_flags, settings_from_flags
from tailcast.streamer.core.observations import Observations
from tailcast.streamer.core.positions import Positions
from tailcast.streamer.core.times import END_OF_INPUT, NO_TIME
from tailcast.streamer.engine.choosing import new_engine
from tailcast.streamer.sniffing.instruments import read_instruments

SETS = {"world": ("world_2000_2015.csv.gz", "world_instruments.csv"), "us": ("us_2015_2020.csv.gz", None)}
TYPES = ("long-only", "market neutral", "pairs", "rotation", "concentrated", "minimum variance")
LEVELS = np.array([0.01, 0.025])
_FIRST_DAY, _MONTH = 500, 21


def weights(kind, own, returns, generator):
    """`own` is the book's fixed order of preference among instruments, and `returns` are the past year's."""
    listed = own[~np.isnan(returns[:, own]).all(axis=0) & ~np.isnan(returns[0, own])]
    filled = np.nan_to_num(returns)
    listed = listed[filled[:, listed].any(axis=0)]
    if kind == "long-only":
        return listed[:40], generator.dirichlet(np.full(40, 5.0))
    if kind == "market neutral":
        return listed[:40], np.repeat([1, -1], 20) / 20
    if kind == "pairs":
        closeness = np.corrcoef(filled[:, listed].T)[:5]
        closeness[:, :5] = -1
        return np.append(listed[:5], listed[closeness.argmax(axis=1)]), np.repeat([1, -1], 5) / 5
    if kind == "rotation":
        return generator.choice(listed, 15, replace=False), generator.normal(0.3, 1, 15) / 15
    if kind == "concentrated":
        return listed[:3], generator.dirichlet(np.full(3, 5.0))
    found = np.linalg.solve(np.cov(filled[:, listed[:30]].T) + 1e-6 * np.eye(30), np.ones(30))
    return listed[:30], found / found.sum()


def positions(prices, terms, each):
    currencies = [terms[name].currency if name in terms else "USD" for name in prices]
    rates = np.column_stack([prices.get(f"{code}USD", pd.Series(1.0, prices.index)) for code in currencies])
    dollars = (prices * rates).ffill()
    returns = dollars.pct_change().where(prices.notna().rolling(5, min_periods=1).max() > 0).to_numpy()
    generator, rows = np.random.default_rng(0), []
    books = [(kind, number, generator.permutation(prices.shape[1])) for kind in TYPES for number in range(each)]
    for day in range(_FIRST_DAY, len(prices), _MONTH):
        for kind, number, own in books:
            chosen, shares = weights(kind, own, returns[day - 250 : day + 1], generator)
            quantities = pd.Series(1e6 * shares / dollars.iloc[day].to_numpy()[chosen]).groupby(chosen).sum()
            legs = [("", 0.0), *zip(prices.columns[quantities.index], quantities, strict=True)]
            rows += [(f"{kind} {number}", *leg, prices.index[day].value // 1000, len(rows)) for leg in legs]
    book, instrument, quantity, time, record = (np.array(column, object) for column in zip(*rows, strict=True))
    columns = time.astype(int), quantity.astype(float)[:, None], np.full(len(rows), NO_TIME), record.astype(int)
    return Positions(book.tolist(), *columns, None, book, instrument)


def backtest(find, name, each=20):
    """By model: the geometric mean of the books' pinball losses over RiskMetrics', and the breach rates."""
    prices = pd.read_csv(find(f"books/{SETS[name][0]}"), index_col=0, parse_dates=True)
    terms = read_instruments(find(f"books/{SETS[name][1]}")) if SETS[name][1] else {}
    settings = settings_from_flags({"field": "price"}, models_from_flags(["ewma"], ()), "0.01,0.025", None)
    engine = new_engine(books_from_flags(settings, terms, "USD", with_rivals=True))
    engine.process(positions(prices, terms, each))
    quotes = prices.stack().dropna()
    times, unsent = quotes.index.get_level_values(0).as_unit("us").asi8.copy(), np.full(len(quotes), NO_TIME)
    names = quotes.index.get_level_values(1).tolist()
    engine.process(Observations(names, times, quotes.to_numpy()[:, None].copy(), unsent, unsent), 0)
    losses = {model: np.zeros((len(engine.names), 2)) for model in engine.models}
    breaches, outcomes = dict.fromkeys(engine.models, 0), 0
    for through in engine.stops(END_OF_INPUT):
        for models in engine.mark(through).rounds:
            for model in models:
                (output,) = model.outputs
                known = ~np.isnan(output.actual)
                errors = (output.actual[:, None] - output.scored.quantiles)[known]
                np.add.at(losses[model.name], model.slot[known], errors * (LEVELS - (errors < 0)))
                breaches[model.name] += (errors < 0).sum(axis=0)
            outcomes += known.sum()
    ratios = {model: np.exp(np.log(own / losses["riskmetrics"]).mean(axis=0)) for model, own in losses.items()}
    return {model: (ratios[model], breaches[model] / outcomes) for model in losses}
