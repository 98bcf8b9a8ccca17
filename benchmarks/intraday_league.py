"""The default on real intraday bars, against the default of edition 1, which has no time-of-day profile."""

import numpy as np
from _timing import row

from tests.harness.data import data_file
from tests.harness.intraday import CLASSES, compare


def main() -> None:
    for title, names in CLASSES.items():
        ratios, joint, nights = compare(data_file, names)
        one, five = np.exp(np.log(ratios).mean(axis=0))
        result = f"{one:.3f} and {five:.3f} of its loss; worst series {ratios.max():.3f}"
        row(f"intraday {title}, at 1% and 5%", "edition 1", result, "0.72 and 0.90" * (title == "equities"))
        print(f"  joint loss with the shortfall, less edition 1's: {joint.mean(axis=0).round(3)}")
        print(f"  nights and weekends breach {nights[0]:.1%} and {nights[1]:.1%}")


if __name__ == "__main__":
    try:
        main()
    except FileNotFoundError as error:
        print(f"left out: {error}")
