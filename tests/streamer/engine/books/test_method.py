"""A book's numbers, against the method in plain numpy and against closed forms."""

import numpy as np
import pytest
from scipy import stats

from tests.harness.books import Books, legs, market, oracle, standardised
from tests.harness.changing_books import LEVELS, SETS, backtest

PRICES = market(400, ["A", "B", "C", "D", "EURUSD", "USDJPY"])
HELD = {"A": 100, "B": -40, "C": 250}


def latest(prices=PRICES, held=HELD, **keys):
    books = Books(**keys)
    books.hold(legs("desk", **held))
    return books.close(prices)


def test_every_close_equals_the_method_in_numpy_also_once_the_window_is_full():
    prices = PRICES.copy()
    prices.iloc[[150, 151, 300], 1] = np.nan
    prices.iloc[200, 0] = prices.iloc[199, 0]
    records = latest(prices, books={"window": 150})
    z, variances = standardised(prices, ["EURUSD", "USDJPY"])
    values = prices.ffill().to_numpy() * [100, -40, 250, 0, 0, 0]
    assert len(records) == 280
    for day, record in enumerate(records, 120):
        var, es, shares = oracle(z, variances, day, values[day], 0.025, 150)
        assert (record["var"]["0.025"], record["es"]["0.025"]) == pytest.approx((var, es), rel=1e-9)
        components = record["details"]["components"]
        assert [components[name]["es"]["0.025"] for name in "ABC"] == pytest.approx(es * shares[:3], rel=1e-8)
        assert record["as_of"][:10] == str(prices.index[day].date())
        if day > 120:
            assert record["last"]["actual"] == pytest.approx((values[day] - values[day - 1]).sum(), abs=1e-8)


def test_components_add_up_with_the_rest_as_other():
    names = [f"N{n}" for n in range(30)]
    record = latest(market(130, names), {name: (-1) ** n * (n + 1) for n, name in enumerate(names)})[-1]
    components = record["details"]["components"]
    assert (len(components), list(components)[-1]) == (11, "(other)")
    sizes = [abs(own["var"]["0.01"]) for own in components.values()][:-1]
    assert sizes == sorted(sizes, reverse=True)
    assert sum(own["var"]["0.01"] for own in components.values()) == pytest.approx(record["var"]["0.01"])
    assert sum(own["exposure"] for own in components.values()) == pytest.approx(record["details"]["net"])


def test_a_foreign_holding_is_exposed_to_its_rate_and_a_future_is_not():
    terms = {"A": {"currency": "EUR"}, "B": {"currency": "JPY", "multiplier": 10}}
    terms["C"] = {"currency": "EUR", "type": "future"}
    before, record = latest(held=HELD | {"EUR": 5000}, terms=terms, books={"currency": "USD"})[-2:]
    a, b, c, _, euro, yen = PRICES.iloc[-1]
    x = [100 * a * euro, -400 * b / yen, 250 * c * euro]
    z, variances = standardised(PRICES, ["EURUSD", "USDJPY"])
    var, _, _ = oracle(z, variances, 399, np.array([*x, 0, x[0] + 5000 * euro, -x[1]]), 0.01)
    assert record["var"]["0.01"] == pytest.approx(var, rel=1e-9)
    assert record["details"]["components"]["C"]["exposure"] == pytest.approx(x[2])
    old = PRICES.iloc[-2]
    funded = (100 * a + 5000) * euro + x[1] - (100 * old["A"] + 5000) * old["EURUSD"] + 400 * old["B"] / old["USDJPY"]
    assert record["last"]["actual"] == pytest.approx(funded + 250 * (c - old["C"]) * euro)
    assert before["details"]["currency"] == "USD"


def test_a_cross_rate_goes_through_the_dollar_and_pence_are_hundredths():
    prices = PRICES.rename(columns={"D": "GBP/USD"})
    terms = {"A": {"currency": "JPY"}, "B": {"currency": "GBp"}}
    components = latest(prices, {"A": 1, "B": 1}, terms=terms, books={"currency": "EUR"})[-1]["details"]["components"]
    a, b, _, pound, euro, yen = prices.iloc[-1]
    assert [components[name]["exposure"] for name in "AB"] == pytest.approx([a / yen / euro, b / 100 * pound / euro])


def test_what_cannot_be_valued_is_named_with_its_reason():
    books = Books(terms={"A": {"currency": "CHF"}, "B": {"currency": "USD"}})
    books.hold(legs("desk/x", A=1, B=2, Z=3))
    for record in books.close(PRICES)[-2:]:
        assert list(record["details"]["components"]) == ["B"]
        assert record["details"]["unpriced"]["instruments"] == {
            "A": {"quantity": 1, "reason": "no exchange rate CHFUSD"},
            "Z": {"quantity": 3, "reason": "no price"},
        }
    assert "'Z' is left out of its book's risk: no price" in books.notices


def test_a_parent_is_valued_from_its_summed_positions_and_may_be_flat():
    books = Books()
    books.hold(legs("x/a", A=0.1, B=5), legs("x/b", A=0.2, B=-5), legs("y", A=0.1 + 0.2))
    books.hold(legs("z/long", C=7), legs("z/short", C=-7))
    by_book = {record["series"]: record for record in books.close(PRICES)}
    assert by_book["x"]["quantiles"] == by_book["y"]["quantiles"]
    assert (by_book["z"]["var"]["0.01"], by_book["z"]["es"]["0.01"], by_book["z"]["last"]) == (0, 0, None)
    assert by_book["z/short"]["var"]["0.01"] > 0


def test_a_price_that_never_moves_has_no_risk():
    assert latest(PRICES.assign(FUND=1.0), {"FUND": 1e6})[-1]["var"]["0.01"] == 0


def test_ten_days_are_the_root_of_ten_and_are_scored_on_positions_left_alone():
    books = Books(horizons=[1, 10])
    books.hold(legs("desk", A=100), legs("desk", PRICES.index[-5], A=-300))
    day, ten = books.close(PRICES)[-2:]
    assert ten["var"]["0.01"] == pytest.approx(10**0.5 * day["var"]["0.01"])
    assert ten["details"]["scaling"] == "square root of time"
    assert ten["last"]["actual"] == pytest.approx(100 * (PRICES["A"].iloc[-1] - PRICES["A"].iloc[-11]))


def test_stressed_shortfall_is_on_the_unscaled_returns_of_the_period_once_it_is_over():
    records = latest(books={"stress": ["2019-03-01", "2020-02-13"]})
    assert {r["details"]["stressed_es"] is None for r in records if r["as_of"] < "2020-02-13"} == {True}
    profits = np.sort(
        PRICES.pct_change()["2019-03-01":"2020-02-13"][list(HELD)] @ (PRICES.iloc[-1][:3] * [100, -40, 250])
    )
    assert len(profits) == 250
    assert records[-1]["details"]["stressed_es"] == pytest.approx(-(profits[:6].sum() + profits[6] / 4) / 6.25)


def test_limits_are_by_the_one_day_value_at_risk():
    day, ten = latest(horizons=[1, 10], books={"limits": {"desk": 500}})[-2:]
    assert day["details"]["limit_use"] == ten["details"]["limit_use"] == day["var"]["0.01"] / 500


@pytest.mark.parametrize("missing", [slice(540), slice(100, 540)], ids=["listed late", "suspended"])
def test_absent_history_is_filled_in_so_that_risk_stays_near_that_of_the_whole(missing):
    names = [f"N{n}" for n in range(24)]
    prices = market(600, names)
    ragged = prices.copy()
    ragged.iloc[missing, :12] = np.nan
    if missing.start:  # So that the return across the gap is an ordinary one.
        ragged.iloc[540:, :12] *= prices.iloc[99, :12] / prices.iloc[539, :12]
    whole, filled = (latest(own, dict(1 / own.iloc[-1, :12]), books={"warmup": 579})[-1] for own in (prices, ragged))
    ratio = filled["sd"] / whole["sd"]
    assert 0.8 < ratio < 1.25  # Zeros would give half or less.
    assert filled["details"]["proxied"]["count"] == 12
    assert whole["details"]["proxied"] == {"exposure": 0, "count": 0, "instruments": []}


def test_a_listing_of_two_days_borrows_the_volatility_of_its_proxy_or_its_peers():
    prices = PRICES.assign(CALM=100 * (PRICES["D"] / 100) ** 0.1, NEW=np.nan, BOND=np.nan)
    prices.iloc[-2:, -2:] = [[100, 100], [100.001, 100.001]]
    books = Books(terms={"BOND": {"proxy": "CALM"}})
    books.hold(*(legs(name, **{name: 1 / prices[name].iloc[-1]}) for name in ("A", "NEW", "CALM", "BOND")))
    risk = {record["series"]: record["sd"] for record in books.close(prices)}
    assert (risk["NEW"] / risk["A"], risk["BOND"] / risk["CALM"]) == pytest.approx((1, 1), rel=0.5)


def test_breaches_and_the_pit_are_right_on_a_known_market():
    records = latest(market(3000, "ABC", seed=3))[1:]
    assert stats.binomtest(sum(r["last"]["breached"]["0.01"] for r in records), len(records), 0.01).pvalue > 0.01
    assert stats.kstest([r["last"]["pit"] for r in records], "uniform").pvalue > 0.01


@pytest.mark.parametrize("name", SETS)
def test_on_real_prices_changing_books_beat_both_rivals_and_are_not_breached_too_often(data, name):
    found = backtest(data, name, each=2)
    (losses, rates), (plain_losses, _) = found["book"], found["historical"]
    assert (losses < np.minimum(plain_losses, 1)).all()
    assert rates / LEVELS == pytest.approx([1, 1], abs=0.3)
