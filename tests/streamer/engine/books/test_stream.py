"""How positions and prices take effect, whatever their order, and across a restart."""

import numpy as np
import pandas as pd
import pytest

from tests.harness.books import Books, legs, long_form, market

PRICES = market(145)
DAYS = PRICES.index
FRIDAY = 138


def started(days=FRIDAY + 1, **keys):
    books = Books(**keys)
    books.hold(legs("desk/a", A=100, B=50))
    books.close(PRICES[:days])
    return books


def held(record):
    return {
        name: round(own["exposure"] / PRICES[name][record["details"]["prices_as_of"][:10]], 6)
        for name, own in record["details"]["components"].items()
    }


def test_a_trade_is_valued_at_once_on_the_last_close_with_its_parents_and_only_once():
    books, trade = (
        started(),
        {"book": "desk/a", "symbol": "C", "qty": "-20", "time": f"{DAYS[FRIDAY + 1]:%F}T10:00:00Z"},
    )
    assert DAYS[FRIDAY].day_name() == "Friday"
    parent, own = books.hold(trade)
    assert (parent["series"], own["update"], own["last"], own["as_of"]) == ("desk", True, None, trade["time"])
    assert held(own) == {"A": 100, "B": 50, "C": -20}
    assert books.hold(trade) == []
    other = Books()
    other.hold(legs("desk/a", A=100, B=50, C=-20))
    assert other.close(PRICES[: FRIDAY + 1])[-1]["quantiles"] == own["quantiles"]


def test_a_position_beyond_the_next_close_waits_and_blocks_nothing():
    books = started()
    assert books.hold(legs("desk/a", DAYS[FRIDAY + 3], A=1)) == []
    assert held(books.hold(legs("desk/a", B=2))[-1]) == {"A": 100, "B": 2}
    assert "update" not in books.close(PRICES[FRIDAY + 1 : FRIDAY + 2])[-1]
    *_, close, _, update = books.close(PRICES[FRIDAY + 2 : FRIDAY + 3])
    assert (held(close)["A"], held(update)["A"], update["update"]) == (100, 1, True)


def test_after_a_holiday_a_position_that_is_sent_on_its_own_day_holds_at_once():
    tuesday = DAYS[FRIDAY + 2]
    assert held(started().hold(legs("desk/a", tuesday, A=1), sent=tuesday.value // 1000 + 10**9)[-1])["A"] == 1


def test_a_close_leaves_out_what_is_dated_after_it_though_it_was_valued_already():
    books = started()
    books.hold(legs("desk/a", DAYS[FRIDAY + 1], A=1))
    saturday = PRICES[FRIDAY + 1 : FRIDAY + 2].set_axis([DAYS[FRIDAY] + pd.Timedelta(days=1)])
    _, close, _, update = books.close(saturday)
    assert [
        own["details"]["components"]["A"]["exposure"] / saturday["A"].iloc[0] for own in (close, update)
    ] == pytest.approx([100, 1])


def test_a_late_position_applies_from_now_and_an_older_one_never_undoes_it():
    books = started()
    record = books.hold(legs("desk/a", DAYS[130], A=7))[-1]
    assert (held(record)["A"], record["details"]["late"], record["as_of"][:10]) == (7, True, f"{DAYS[FRIDAY]:%F}")
    assert books.hold(legs("desk/a", DAYS[129], A=9)) == []


def test_a_whole_book_replaces_all_that_it_held():
    books = started()
    assert held(books.hold(legs("desk/a", C=3) | {"_replace": True})[-1]) == {"C": 3}
    assert held(books.close(PRICES[FRIDAY + 1 :])[-1]) == {"C": 3}
    assert books.hold(legs("desk/a") | {"_replace": True})[-1]["var"]["0.01"] == 0


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        ([{"instrument": "A", "quantity": 1}, {"instrument": "B", "quantity": "many"}], "leg 2, quantity: 'many'"),
        ({"legs": [{"instrument": "A", "quantity": 1}, {"quantity": 2}]}, "leg 2, instrument: there is none"),
        ({"instrument": "A"}, "quantity: there is none"),
        ({"instrument": "A", "quantity": True}, "quantity: "),
        ({"instrument": "A", "quantity": 1e300}, "quantity: "),
        ({"instrument": "(other)", "quantity": 1}, "give the instrument another name"),
        ({"instrument": "A", "quantity": 1, "book": "a//b"}, "not a book's name"),
        ({"instrument": "A", "quantity": 1, "date": "soon"}, "time: "),
        ({"book": "desk/a", "positions": []}, "no legs"),
        ([{"book": book, "instrument": "A", "quantity": 1} for book in "xy"], "a message for each top-level book"),
    ],
)
def test_a_malformed_message_is_rejected_whole(message, reason):
    books = started()
    assert books.hold(message) == []
    (rejection,) = books.rejections
    assert reason in rejection.reason
    assert [held(record) for record in books.close(PRICES[FRIDAY + 1 : FRIDAY + 2])] == [{"A": 100, "B": 50}] * 2


def test_neither_partitions_nor_order_nor_marks_nor_restarts_change_a_bit():
    prices = PRICES.copy()
    prices.iloc[:100, 2] = prices.iloc[125:133, 3] = np.nan
    positions = [legs("desk/a", A=100, C=50), legs("desk/b", DAYS[130], D=-9, A=3), legs("other", DAYS[135], F=1)]
    keys = {"horizons": [1, 3], "books": {"stress": ["2019-01-01", "2019-06-30"]}}
    whole = Books(**keys)
    whole.hold(*positions)
    expected = whole.close(prices)

    books, found = Books(**keys), []
    for message in reversed(positions):
        books.hold(message)
    for start in range(0, len(prices), 4):
        for j, name in enumerate("FDBECA"):
            books.quote(prices[start : start + 4][[name]], partition=j % 3)
            books.restart()
        found += books.close(day=DAYS[start]) + books.close()
    assert [record for record in found if "update" not in record] == expected


def test_prices_of_one_instrument_may_come_on_any_partition():
    books = Books()
    books.hold(legs("desk/a", A=100, B=50))
    for partition in range(3):
        books.quote(PRICES[partition::3], partition)
    assert books.close()[-1]["quantiles"] == started(144).close(PRICES[144:])[-1]["quantiles"]


def test_a_late_price_changes_nothing_and_the_next_return_spans_the_gap():
    late, never = started(140), started(140)
    for books in (late, never):
        assert books.close(PRICES[140:141].drop(columns="A"))[-1]["details"]["stale"]["instruments"] == ["A"]
    assert (late.quote(PRICES[140:141][["A"]]), late.counts["late"]) == ([], 1)
    assert late.engine.pending_mark() is None
    assert late.close(PRICES[141:]) == never.close(PRICES[141:])


@pytest.mark.parametrize("known", [0, 125], ids=["new", "lagging"])
def test_an_instrument_that_is_backfilled_after_the_others_is_not_late(known):
    books = Books()
    books.hold(legs("desk/a", A=100, B=50))
    books.close(PRICES[:144].assign(B=PRICES["B"][:known]))
    books.quote(PRICES[known:144][["B"]])
    assert books.engine.pending_mark().through == DAYS[143].value // 1000
    update, whole = books.close()[-1], started(143).close(PRICES[143:144])[-1]
    assert (update["update"], update["quantiles"]) == (True, whole["quantiles"])


def test_a_split_is_no_loss_once_it_is_adjusted_and_is_suspect_until_it_is_restated():
    split = PRICES.assign(A=PRICES["A"].where(DAYS[140] > DAYS, PRICES["A"] / 4))
    right = started(140).close(PRICES[140:])
    adjusted = started(140)
    adjusted.send({"symbol": "A", "date": f"{DAYS[140]:%F}", "_adjust": 0.25})
    adjusted.hold(legs("desk/a", DAYS[140], A=400))
    for found, expected in zip(adjusted.close(split[140:]), right, strict=True):
        assert (found["var"], found["last"]["actual"]) == (
            pytest.approx(expected["var"]),
            pytest.approx(expected["last"]["actual"]),
        )

    books = started(140)
    books.hold(legs("desk/a", DAYS[140], A=400))
    record = books.close(split[140:144])[-1]
    assert (record["suspect"], record["details"]["suspect"]) == (True, ["A"])
    rows = long_form(PRICES[:144][["A"]] / 4).assign(_restate="row").to_dict("records")
    books.send({"symbol": "A", "_restate": "start"}, *rows[:50])
    assert books.close() == []
    books.send(*rows[50:], {"symbol": "A", "_restate": "end"})
    record = books.close(split[144:])[-1]
    assert "suspect" not in record
    assert (record["var"], record["last"]["actual"]) == (
        pytest.approx(right[-1]["var"]),
        pytest.approx(right[-1]["last"]["actual"]),
    )


def test_a_retired_instrument_is_unpriced():
    books = started()
    books.send({"symbol": "B", "_retire": True})
    assert list(books.close()[-1]["details"]["unpriced"]["instruments"]) == ["B"]


def test_ticks_count_for_the_next_close_in_its_zone():
    books = started(books={"close": "16:00 America/New_York"})
    ticks = [("15:00:00", 90), ("20:00:00", 91), ("20:00:01", 92)]  # In UTC, four hours ahead in July.
    books.send(
        *(
            {"symbol": name, "close": price, "time": f"2019-07-15T{clock}Z"}
            for clock, price in ticks[:1]
            for name in "AB"
        )
    )
    assert books.engine.pending_mark().seconds == 5 * 3600 + 10 + 1e-6
    books.send(
        *(
            {"symbol": name, "close": price, "time": f"2019-07-15T{clock}Z"}
            for clock, price in ticks[1:]
            for name in "AB"
        )
    )
    assert [record["details"]["net"] for record in books.close()[1::2]] == [150 * 91, 150 * 92]


def test_one_mistyped_date_closes_nothing():
    books = started()
    books.send({"symbol": "A", "close": 100, "date": "2019-08-15"})
    assert (books.engine.pending_mark(), books.engine.exchange.passed_day()) == (None, None)
