"""The demo's folder and its config."""

import socket
from pathlib import Path

from tailcast.state_store.durable import write_atomically
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.demo import data

_CONFIG = """\
# Written by `tailcast demo`. `tailcast run` and `tailcast backtest` take it too.
state = "state"
http = "127.0.0.1:{port}"
snapshot_seconds = 5

# It compiles soonest, so the replay starts with it. The others' prices wait until then.
[[pipeline]]
name = "RiskMetrics"
input = {{ file = "first-prices.csv", time = "date", series = "symbol" }}
target = {{ field = "close" }}
output = {{ file = "riskmetrics.jsonl" }}

[[pipeline.model]]
kind = "ewma"

[[pipeline]]
name = "markets"
input = {{ file = "prices.csv", time = "date", series = "symbol" }}
target = {{ field = "close", transform = "log-return" }}
levels = [0.01, 0.025, 0.05]
output = {{ file = "forecasts.jsonl" }}

[[pipeline.model]]
kind = "ensemble"

[[pipeline.model]]
kind = "garch"

[[pipeline.model]]
kind = "caviar"

[[pipeline.model]]
kind = "historical"

[[pipeline]]
name = "books"
input = {{ file = "prices.csv", time = "date", series = "symbol" }}
target = {{ field = "close" }}
output = {{ file = "books.jsonl" }}

[pipeline.books]
positions = {{ file = "positions.csv" }}
currency = "USD"
grace = "2s"
limits = {{ desk = 200_000, "desk/equities" = 150_000, "desk/energy" = 120_000 }}

[[pipeline]]
name = "US GDP growth"
input = {{ file = "gdp.csv", time = "date" }}
target = {{ field = "gdp", transform = "annualised-growth" }}
levels = [0.05, 0.5, 0.95]
horizons = [1, 4]
output = {{ file = "growth.jsonl" }}

[[pipeline.side]]
file = "credit.csv"
fields = ["spread"]
aggregate = "mean"
window = "90d"

[[pipeline.model]]
kind = "skewed-sv"
predictors = ["spread"]
particles = 2000
refit_every = 40

[[pipeline]]
name = "US core inflation"
input = {{ file = "cpi.csv", time = "date" }}
target = {{ field = "cpi", transform = "annualised-growth" }}
levels = [0.05, 0.5, 0.95]
horizons = [1, 12]
output = {{ file = "inflation.jsonl" }}

[[pipeline.model]]
kind = "local-level"
refit_every = 120
"""


class Demo:
    """The folder that the demo runs in: its config, its inputs and the lines that are still to come."""

    def __init__(self, folder: Path, port: int | None = None) -> None:
        """Prepare the folder. What an earlier demo left there is taken up where it stopped."""
        self.folder, self.config = folder, folder / "tailcast.toml"
        self.prices = folder / "prices.csv"
        self.first_prices = folder / "first-prices.csv"
        self.forecasts = folder / "forecasts.jsonl"
        self.outlooks = [folder / "growth.jsonl", folder / "inflation.jsonl"]
        files = {"positions.csv": data.positions(), "prices.csv": data.prices()} | data.macro_files()
        files[self.first_prices.name] = files[self.prices.name]
        self.lines = {folder / name: lines for name, lines in files.items()}
        """All that each input will hold in the end."""
        if not self.config.exists() or not self.config.read_bytes().startswith(_CONFIG.encode().partition(b"\n")[0]):
            if folder.is_file() or (folder.exists() and any(folder.iterdir())):
                raise UsageError(f"{folder} holds other files than the demo's; give it an empty folder with --dir")
            folder.mkdir(parents=True, exist_ok=True)
        self.config.write_text(_CONFIG.format(port=_free_port() if port is None else port), encoding="utf-8")
        for path, lines in self.lines.items():
            if not path.exists():
                # These two are whole from the start. Each row of them waits for its date, so nothing looks ahead.
                is_whole = path.stem in ("credit", "positions")
                write_atomically(path, [line.encode() for line in (lines if is_whole else lines[:1])])


def _free_port() -> int:
    """8080, or 0 to let the system choose."""
    try:
        socket.create_server(("127.0.0.1", 8080)).close()
    except OSError:
        return 0
    return 8080
