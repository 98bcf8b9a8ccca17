"""The macro panel, and a model's 5% loss on it over that of the expanding historical quantile."""

import numpy as np
import pandas as pd

import tailcast

LEVEL, WARMUP = 0.05, 40
SPANS = {"to 2019": ("1900", "2019"), "2021-23": ("2021", "2023"), "all": ("1900", "2023")}


def growth(find):
    """By country, from 1973 or its index's start. The index is its own, extended by the NFCI; or else the NFCI."""
    panel = pd.read_csv(find("macro-panel/oecd_gdp_fci.csv"), index_col="date", parse_dates=True)
    weekly = pd.read_csv(find("growth-at-risk/nfci_weekly.csv"), index_col="date", parse_dates=True)["nfci"]
    nfci, found = weekly.resample("QE").mean(), {}
    for country, own in panel.groupby("country"):
        own = own.assign(index=nfci)["1973":]
        if len(known := own.dropna()):
            extended = np.polyval(np.polyfit(known["index"], known["fci"], 1), own["index"])
            own = own.assign(index=own["fci"].where(own["fci"].notna(), extended))[known.index[0] :]
        found[country] = own.rename(columns={"gdp_growth": "value"})
    return found


def inflation(find):
    panel = pd.read_csv(find("macro-panel/inflation.csv"), index_col="date", parse_dates=True)
    return {country: own.rename(columns={"inflation": "value"}) for country, own in panel.groupby("country")}


def unemployment(find):
    tables = {
        name: pd.read_csv(find(f"macro-panel/us_{name}.csv"), index_col="date", parse_dates=True)
        for name in ("monthly", "quarterly")
    }
    return {name: table.rename(columns={"UNRATE": "value"}) for name, table in tables.items()}


def relative_losses(panel, model="ensemble", level=LEVEL, horizon=1, **options):
    """By span: the geometric mean over series, and the share of outcomes below the quantile."""
    ratios, below = {span: [] for span in SPANS}, {span: [] for span in SPANS}
    for own in panel.values():
        values = own["value"]
        frame = tailcast.forecast(values, model, levels=[level], horizon=horizon, transform="none", data=own, **options)
        frame = frame.assign(usual=values.expanding().quantile(level))[values.index[WARMUP - 1] :].dropna(
            subset="actual"
        )
        for span, (first, last) in SPANS.items():
            if len(rows := frame.set_index("time")[first:last]):
                errors = rows[["actual"]].to_numpy() - rows[[f"q_{level}", "usual"]].to_numpy()
                losses = (errors * (level - (errors < 0))).mean(axis=0)
                ratios[span].append(losses[0] / losses[1])
                below[span] += (errors[:, 0] < 0).tolist()
    return {span: (np.exp(np.log(ratios[span]).mean()), np.mean(below[span])) for span in SPANS if ratios[span]}
