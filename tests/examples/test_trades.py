import subprocess
import sys

from playwright.sync_api import expect

from tests.harness.reference import ROOT, commands_in
from tests.harness.site import served

EXAMPLE = ROOT / "examples" / "trades"


def test_from_a_topic_of_trades_to_a_live_page(broker, visit, tmp_path, tailcast):
    config = tmp_path / "tailcast.toml"
    config.write_text(
        (EXAMPLE / config.name).read_text().replace("127.0.0.1:9092", broker.address).replace(":8080", ":0")
    )
    subprocess.run([sys.executable, EXAMPLE / "feed.py", "--brokers", broker.address, "--seconds", "0"], check=True)
    with served(config, 17_000) as api:
        page = visit(api.url)
        expect(page.get_by_text("1 bar of 5 s ahead")).to_be_visible()
        expect(page.get_by_text("Traffic lights")).to_have_count(0)
        page.get_by_role("link", name="ACME").click()
        expect(page.locator(".xtitle").first).to_have_text("UTC time, without shut hours")
        expect(page.get_by_text("1% VaR, 1 bar of 5 s")).to_be_visible()
        page.close()
        (status,) = api.get("/api/status")["pipelines"]
        assert (status["observations"]["filtered"] > 0, sum(status["dead_letters"].values())) == (True, 0)
    shown = commands_in((ROOT / "docs" / "tutorials" / "trades.md").read_text())
    assert shown[1:3] == [
        ["python", "examples/trades/feed.py", "&"],
        ["tailcast", "run", "examples/trades/tailcast.toml"],
    ]
    assert "ACME" in tailcast(*(config if word.endswith(".toml") else word for word in shown[3][1:])).out
