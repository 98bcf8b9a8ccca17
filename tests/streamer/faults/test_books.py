"""Books on a real broker: prices on several partitions, two workers, kills and a handover."""

import json
import shutil
from pathlib import Path

import pytest

from tests.harness.books import backtested, books_config, legs, long_form, market, published
from tests.harness.command import write_config

PRICES = market(150, [f"N{n}" for n in range(12)])
DAYS = PRICES.index
TOPS = ["equities", "rates", "macro", "credit", "fx"]


@pytest.fixture
def desk(topics, tailcast):
    positions = f"positions-{topics.group}"
    topics.create(topics.input, 3)
    topics.create(positions, 2)

    class Desk:
        def config(self, name):
            kafka = f'[kafka]\nbrokers = "{topics.address}"\ngroup = "{topics.group}"\nsession_seconds = 6\n'
            kafka += f'driver = "{topics.driver}"\n' if topics.driver else ""
            places = (f'topic = "{topic}"' for topic in (topics.input, positions, topics.output))
            top = f'state = "state-{name}"\nsnapshot_seconds = 0.5\n{kafka}'
            return write_config(".", books_config(*places, extra="horizons = [1, 2]"), top=top, name=f"{name}.toml")

        def quote(self, days):
            topics.send_lines([f"{row.date},{row.symbol},{row.close}" for row in long_form(PRICES[days]).itertuples()])

        def trade(self, day):
            with topics.producer() as producer:
                for n, top in enumerate(TOPS):
                    message = legs(f"{top}/{day % 2}", DAYS[day], **{f"N{(n + day) % 12}": day - 130.5})
                    producer.send(positions, json.dumps(message).encode(), top.encode()).get(30)

        def has_closed(self, day):
            records = topics.records(topics.output) if topics.output in topics.admin.list_topics() else []
            return {r["series"] for r in records if r["as_of"][:10] == f"{DAYS[day]:%F}" and "update" not in r} >= {
                *TOPS
            }

        def send(self, path):
            tailcast("send", path, "--topic", positions, "--brokers", topics.address)

    return Desk()


def test_with_kills_and_a_handover_the_output_equals_the_backtest_of_the_topics_and_their_marks(
    desk, topics, daemon, tailcast
):
    Path("held.csv").write_text(
        "book,instrument,quantity\n" + "".join(f"{top}/0,N1,5\n{top}/1,N2,-3\n" for top in TOPS)
    )
    desk.send("held.csv")
    desk.quote(slice(140))
    first = daemon("run", desk.config("first"))
    first.wait_until(lambda: desk.has_closed(139), "the backlog")
    second = daemon("run", desk.config("second"))
    second.wait_until(lambda: any(event["partitions"] for event in second.events("running")), "the handover")
    for day in range(140, 146):
        desk.trade(day)
        desk.quote(slice(day, day + 1))
        if day == 141:  # Around a mark, and with nothing on its disk afterwards.
            first.kill()
            shutil.rmtree("state-first")
            first = daemon("run", "first.toml")
        elif day == 144:
            assert second.terminate() == 0
        first.wait_until(lambda day=day: day % 2 or desk.has_closed(day), "the close")
    first.kill()
    desk.quote(slice(146, None))
    tailcast("run", "first.toml", "--until-idle")

    records = topics.records(topics.output)
    tailcast("backtest", "first.toml", "--out", "out", "--no-report")
    assert published(records) == backtested("out")
    closes = [(r["series"], r["as_of"], r["horizon"]) for r in records if "update" not in r]
    assert len(closes) == len(set(closes)) == 15 * 30 * 2
    assert any("update" in record for record in records)
    assert topics.records(f"{topics.output}.rejected") == []
    tailcast("check", "first.toml")
