"""Configs for the command, and its results read back exactly."""

import csv
import json
from pathlib import Path
from typing import NamedTuple

QUICK_MODELS = """
[[pipeline.model]]
kind = "garch"
warmup = 60
window = 120
refit_every = 40

[[pipeline.model]]
kind = "ewma"
warmup = 20
"""


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def pipeline(name="risk", source='file = "prices.csv"', sink='file = "out.jsonl"', extra="", models=QUICK_MODELS):
    return f"""
[[pipeline]]
name = {json.dumps(name)}
input = {{ {source}, time = "date", series = "symbol" }}
target = {{ field = "close" }}
output = {{ {sink} }}
{extra}
{models}
"""


def write_config(folder, *pipelines, top="", name="tailcast.toml"):
    path = Path(folder, name)
    path.write_text(top + "\n" + "".join(pipelines or [pipeline()]), encoding="utf-8")
    return path


def read_jsonl(path):
    return [json.loads(line) for line in Path(path).read_bytes().splitlines()]


def read_csv(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def record_numbers(records):
    """The daemon's forecasts, in a form that equals `backtest_numbers` only if every bit does."""
    rows = []
    for record in records:
        numbers = {"mean": record["mean"], "sd": record["sd"]}
        for prefix, key in (("q", "quantiles"), ("var", "var"), ("es", "es")):
            numbers |= {f"{prefix}_{level}": value for level, value in record[key].items()}
        rows.append(
            (
                record["series"],
                record["model"],
                record["as_of"],
                record["horizon"],
                record.get("target", ""),
                _bits(numbers),
            )
        )
    return sorted(rows)


def backtest_numbers(folder):
    rows = []
    for row in read_csv(Path(folder, "forecasts.csv")):
        numbers = {key: cell for key, cell in row.items() if key.partition("_")[0] in ("mean", "sd", "q", "var", "es")}
        rows.append(
            (row["series"], row["model"], row["as_of"], int(row["horizon"]), row.get("target", ""), _bits(numbers))
        )
    return sorted(rows)


def _bits(numbers):
    return sorted((key, float(value).hex()) for key, value in numbers.items() if value not in (None, ""))
