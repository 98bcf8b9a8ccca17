"""The default's pinball loss on the daily bars of 42 assets, over that of `garch`, one and ten days ahead."""

from _timing import row

from tests.harness.daily_bars import read_assets, score
from tests.harness.data import data_file

HORIZONS = (1, 10)
ENTRIES = {
    "the default, from closes": ({"kind": "ensemble"}, False, "0.982 and 0.990"),
    "the default, from bars": ({"kind": "ensemble"}, True, "0.965 and 0.978"),
    "the default of edition 1": ({"kind": "ensemble", "edition": 1}, False, None),
    "`pooled-volatility`, from closes": ({"kind": "pooled-volatility"}, False, None),
    "`pooled-volatility`, from bars": ({"kind": "pooled-volatility"}, True, None),
    "`pooled-volatility`, from bars and the VIX": ({"kind": "pooled-volatility", "predictors": ["vix"]}, True, None),
}


def main() -> None:
    assets = read_assets(data_file)
    garch = score(assets, {"kind": "garch"}, horizons=HORIZONS)
    print("| model | 1% | 5% | ten days, 1% | ten days, 5% | worst asset | breaches, 1% | breaches, 5% |")
    for name, (model, with_range, aim) in ENTRIES.items():
        scores = score(assets, model, with_range, HORIZONS)
        losses = [f"{ratio:.3f}" for ratio in (*scores.over(garch)[:, [0, 2]].ravel(), scores.worst(garch)[0].max())]
        rates = [f"{rate:.2%}" for rate in scores.breach_rate()[0, [0, 2]]]
        print(f"| {name} | {' | '.join(losses + rates)} |", flush=True)
        if aim:
            row(f"{name}: pinball loss at 1% and 5%", "`garch`", f"{losses[0]} and {losses[1]} of its loss", aim)


if __name__ == "__main__":
    try:
        main()
    except FileNotFoundError as error:
        print(f"left out: {error}")
