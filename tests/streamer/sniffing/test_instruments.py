"""The multipliers in a file of instruments."""

import pytest

from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.sniffing.instruments import parse_instruments


def multipliers(separator, cells):
    lines = [f"instrument{separator}multiplier", *(f'I{k}{separator}"{cell}"' for k, cell in enumerate(cells))]
    return [terms.multiplier for terms in parse_instruments("terms.csv", "\n".join(lines).encode()).values()]


@pytest.mark.parametrize(
    ("separator", "cells", "expected"),
    [
        (";", ["2,5", "1.000", ""], [2.5, 1000, 1]),
        (";", ["2.5", "1.125"], [2.5, 1.125]),
        (";", ["0,125", "50"], [0.125, 50]),
        (",", ["1.125", "50"], [1.125, 50]),
        (",", ["2.5", "1,000"], [2.5, 1000]),
    ],
)
def test_the_column_shows_its_decimal_mark(separator, cells, expected):
    assert multipliers(separator, cells) == expected


@pytest.mark.parametrize(("separator", "cell"), [(";", "1.000"), (";", "1,000"), (",", "1,000")])
def test_one_that_may_be_a_thousand_times_off_is_refused(separator, cell):
    with pytest.raises(UsageError, match=f"line 3: multiplier: '{cell}' is ambiguous"):
        multipliers(separator, ["50", cell])


def test_a_file_may_have_none():
    assert parse_instruments("terms.csv", b"instrument,currency\nA,EUR\n")["A"].multiplier == 1
