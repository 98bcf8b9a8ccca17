"""Compare the models of results/forecasts.csv out of sample, and write a fan chart to fan.html."""

from pathlib import Path

import pandas as pd
import plotly.graph_objects as go


def comparison(forecasts: pd.DataFrame) -> pd.DataFrame:
    """The 5% pinball loss of each model, by horizon, with and without the years from 2020."""
    scored = forecasts[forecasts["model"] != "tighter"].dropna(subset="actual")
    error = scored["actual"] - scored["q_0.05"]
    scored = scored.assign(loss=error * (0.05 - (error < 0)))
    samples = {"to 2019": scored[scored["time"] < "2020"], "all": scored}
    return pd.concat({name: rows.pivot_table("loss", "model", "horizon") for name, rows in samples.items()}, axis=1)


def fan_chart(forecasts: pd.DataFrame) -> go.Figure:
    rows, figure = forecasts.query("model == 'skewed-sv' and horizon == 1").dropna(subset="actual"), go.Figure()
    for low, high, name, opacity in (("q_0.05", "q_0.95", "5 to 95%", 0.2), ("q_0.25", "q_0.75", "25 to 75%", 0.4)):
        figure.add_scatter(x=rows["time"], y=rows[low], line={"width": 0}, showlegend=False)
        colour = f"rgba(31, 95, 168, {opacity})"
        figure.add_scatter(x=rows["time"], y=rows[high], line={"width": 0}, fill="tonexty", fillcolor=colour, name=name)
    figure.add_scatter(
        x=rows["time"], y=rows["actual"], mode="markers", marker={"color": "#1c2430", "size": 4}, name="outcome"
    )
    title = "US GDP growth, annualised, and its forecast of a quarter before"
    return figure.update_layout(template="plotly_white", title=title, yaxis_ticksuffix="%")


if __name__ == "__main__":
    here = Path(__file__).parent
    forecasts = pd.read_csv(here / "results" / "forecasts.csv")
    print(comparison(forecasts).round(3).to_string())
    fan_chart(forecasts).write_html(here / "fan.html")
    print(f"Wrote {here / 'fan.html'}.")
