"""Score the forecasts of real-time/forecasts.csv: at each release of GDP, and as the weekly index updated them."""

from pathlib import Path

import pandas as pd


def losses(forecasts: pd.DataFrame) -> pd.DataFrame:
    """The 5% pinball loss against the first release, on the quarters that every model forecast."""
    keys = ["model", "horizon", "as_of"]
    is_update = forecasts["update"].notna()
    releases = forecasts[~is_update].dropna(subset="actual").drop_duplicates(keys, keep="last")
    releases = releases[releases["as_of"] >= releases.groupby("model")["as_of"].min().max()]
    # The last update comes just before the next release.
    latest = forecasts[is_update].drop_duplicates(keys, keep="last")[[*keys, "q_0.05"]]
    updated = releases.merge(latest, on=keys, how="left", suffixes=("_released", ""))
    updated = updated[updated["model"].isin(latest["model"])].fillna({"q_0.05": updated["q_0.05_released"]})
    scored = pd.concat([releases, updated.assign(model=updated["model"] + ", updated")])
    error = scored["actual"] - scored["q_0.05"]
    scored["loss"] = error * (0.05 - (error < 0))
    samples = {"to 2019": scored[scored["time"] < "2020"], "all": scored}
    return pd.concat({name: rows.pivot_table("loss", "model", "horizon") for name, rows in samples.items()}, axis=1)


if __name__ == "__main__":
    print(losses(pd.read_csv(Path(__file__).parent / "real-time" / "forecasts.csv")).round(3).to_string())
