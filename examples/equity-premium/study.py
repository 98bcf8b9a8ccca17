"""Score the forecasts beside this file from 1947, and write study.html with two plots."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from plotly.subplots import make_subplots

from tailcast.validation import certainty_equivalent_return, sharpe_ratio

FIRST_FILTERED, FIRST_SCORED = "1937-05", "1947-01"
RISK_AVERSION = 4


def load(folder: Path) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The data, and each model's records, both indexed by date."""
    records = pd.json_normalize([json.loads(line) for line in (folder / "forecasts.jsonl").read_text().splitlines()])
    records.index = records["as_of"].str[:10]
    return pd.read_csv(folder / "monthly.csv", index_col="date"), dict(list(records.groupby("model", sort=False)))


def scores(data: pd.DataFrame, models: dict[str, pd.DataFrame]) -> pd.DataFrame:
    filtered = data.loc[FIRST_FILTERED:, "premium"]
    actual, realized = filtered[FIRST_SCORED:], data.loc[FIRST_SCORED:, "rv"]
    mean, sd = filtered.expanding().mean().shift(), filtered.expanding().std().shift()
    forecasts = {"recursive mean": (mean, sd, -0.5 * ((filtered - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi)))}
    # A record holds the forecast of the next month, and the score of this one.
    forecasts |= {name: (r["mean"].shift(), r["sd"].shift(), r["last.log_score"]) for name, r in models.items()}
    benchmark, rows = ((actual - mean[FIRST_SCORED:]) ** 2).mean(), {}
    for name, columns in forecasts.items():
        mean, sd, log_score = (column[FIRST_SCORED:] for column in columns)
        rows[name] = {
            "MSPE ratio": ((actual - mean) ** 2).mean() / benchmark,
            "log score": log_score.mean(),
            "CER": 1200
            * certainty_equivalent_return(actual, mean, sd, realized_variance=realized, risk_aversion=RISK_AVERSION),
            "Sharpe": sharpe_ratio(actual, mean, sd, risk_aversion=RISK_AVERSION),
        }
    return pd.DataFrame(rows).T


def write_plots(records: pd.DataFrame, path: Path) -> None:
    records = records[FIRST_SCORED:]
    inclusion, variance = (records.filter(like=f"details.{group}.") for group in ("inclusion", "variance"))
    titles = ("Inclusion probabilities", "Shares of the forecast variance")
    figure = make_subplots(2, 1, shared_xaxes=True, subplot_titles=titles, vertical_spacing=0.08)
    names = [name.rpartition(".")[2] for name in inclusion]
    colours = {"zmin": 0, "zmax": 1, "colorscale": "RdBu", "colorbar": {"len": 0.46, "y": 0.77}}
    figure.add_heatmap(x=records.index, y=names, z=inclusion.T, row=1, col=1, **colours)
    for name, share in variance.div(variance.sum(axis=1), axis=0).items():
        label = name.rpartition(".")[2].replace("_", " ")
        figure.add_scatter(x=records.index, y=share, name=label, stackgroup="all", line={"width": 0}, row=2, col=1)
    figure.update_layout(template="plotly_white", height=800, legend={"y": 0.2}).write_html(path)


if __name__ == "__main__":
    here = Path(__file__).parent
    data, models = load(here)
    print(scores(data, models).round(3).to_string())
    write_plots(models["average"], here / "study.html")
    print(f"Wrote {here / 'study.html'}.")
