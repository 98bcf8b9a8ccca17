"""The accuracy of books' risk on real prices: 120 changing books on each set, beside RiskMetrics."""

from _timing import row

from tests.harness.changing_books import backtest
from tests.harness.data import data_file

if __name__ == "__main__":
    try:
        for name, aim in (("world", "0.96"), ("us", "0.87")):
            found = backtest(data_file, name)
            for model, (losses, rates) in found.items():
                print(f"| {name} | `{model}` | {losses[0]:.3f} | {losses[1]:.3f} | {rates[0]:.2%} | {rates[1]:.2%} |")
            losses, rates = found["book"]
            row(f"books' 1% loss on the {name} set", "RiskMetrics", f"{losses[0]:.3f}, breached {rates[0]:.2%}", aim)
    except FileNotFoundError as error:
        print(f"left out: {error}")
