"""Write sp500.csv beside this file: the S&P 500 from 1999 to 2018, Yahoo Finance's figures as `arch` ships them."""

from pathlib import Path

from arch.data import sp500

path = Path(__file__).with_name("sp500.csv")
closes = sp500.load()["Adj Close"].rename("close").rename_axis("date")
closes.to_frame().assign(symbol="SPX").to_csv(path)
print(f"Wrote {len(closes)} days to {path}.")
