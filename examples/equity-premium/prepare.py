"""Write monthly.csv beside this file, from Goyal and Welch's data: python prepare.py THEIR-FILE.csv"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd


def derive(sheet: pd.DataFrame) -> pd.DataFrame:
    """The paper's variables, from the columns of the workbook's sheet `Monthly`."""
    return pd.DataFrame(
        {
            "date": (pd.to_datetime(sheet["yyyymm"].astype(str), format="%Y%m") + pd.offsets.MonthEnd()).dt.strftime(
                "%Y-%m-%d"
            ),
            "premium": np.log1p(sheet["CRSP_SPvw"]) - np.log1p(sheet["Rfree"]),
            "rv": sheet["svar"],
            "dy": np.log(sheet["D12"] / sheet["Index"].shift()),
            "ep": np.log(sheet["E12"] / sheet["Index"]),
            "dpayr": np.log(sheet["D12"] / sheet["E12"]),
            "bmr": sheet["b/m"],
            **{name: sheet[name] for name in ("ntis", "lty", "ltr", "tbl")},
            "dfr": sheet["corpr"] - sheet["ltr"],
            "dfy": sheet["BAA"] - sheet["AAA"],
            "infl": sheet["infl"],
        }
    )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    given = pd.read_csv(sys.argv[1], thousands=",").rename(columns=str.strip)
    table = given if "premium" in given else derive(given)
    table = table[table["date"].between("1926-12", "2014")].copy()
    # The features learn from the earlier rows. April 1937 supplies predictors, and the filter starts in May.
    table.loc[table["date"] < "1937-04", "premium"] = np.nan
    path = Path(__file__).with_name("monthly.csv")
    table.to_csv(path, index=False)
    print(f"Wrote {len(table)} months to {path}.")
