"""A column's format comes from all its cells, and from the file's other columns."""

import numpy as np
import pandas as pd
import pytest

from tailcast.streamer.core.fields import AmbiguityError
from tailcast.streamer.core.times import format_briefly
from tests.harness.exports import TIMES, survey


def numbers(cells, beside="7", **options):
    rows = "".join(f"2020-01-{day:02};{cell};{beside}\n" for day, cell in enumerate(cells.split("|"), 1))
    found = survey("date;close;other\n" + rows, **options)
    return found.series[0].values.tolist(), [rejection.record for rejection in found.rejections]


def times(cells, header="date", **options):
    found = survey(f"{header};close\n" + "".join(f"{cell};1\n" for cell in cells.split("|")), **options)
    return format_briefly(found.columns[0].as_written.time), [rejection.record for rejection in found.rejections]


@pytest.mark.parametrize(
    ("cells", "beside", "values"),
    [
        ("1.234|1.235", "7", [1.234, 1.235]),
        ("1.234|1.235", "0,5%", [1234, 1235]),
        ("1.234|1.234,5", "7", [1234, 1234.5]),
        ("1.234|1.234.567", "7", [1234, 1234567]),
        ("998|1.002|1.010", "7", [998, 1002, 1010]),
        ("1|1.002|1.010", "7", [1, 1.002, 1.01]),
        ("1,234|1,235", "0.5", [1234, 1235]),
        ("1,234|0,987", "7", [1.234, 0.987]),
        ("1,234|1,5", "0.5", [1.234, 1.5]),
        ("1 234,5|1'234,5|12 345", "7", [1234.5, 1234.5, 12345]),
        ("12,34,567.5", "7", [1234567.5]),
        ("(1.5)|1.5-|\u22121.5|-$1.5|$-1.5|+1.5", "7", [-1.5] * 5 + [1.5]),
        ("1,5E-03|2,5e+2", "7", [0.0015, 250]),
        ("1.5K|1.5M|1.5B", "7", [1500, 1.5e6, 1.5e9]),
        ("1.5%|-0.25 %|0", "7", [1.5, -0.25, 0]),
        ("R$ 1,5|1,5 zł|CHF 1,5|€1,5", "7", [1.5] * 4),
        ("1.5||.|..|NA|#N/A|n.a.|null|NULL|None|-|--|ND|k.A.|#NV|2.5", "7", [1.5, 2.5]),
    ],
)
def test_numbers(cells, beside, values):
    assert numbers(cells, beside) == (values, [])


@pytest.mark.parametrize("stray", ["1,5", "1.2.3", "1.5%", "1.5x", "inf", "TRUE", "1 5", "#DIV/0!", "1e60", "--1"])
def test_a_stray_cell_is_rejected_and_changes_no_other(stray):
    assert numbers(f"1.234|1.25|{stray}|1.236|1.5|1.75") == ([1.234, 1.25, 1.236, 1.5, 1.75], [2])


def test_one_stray_comma_does_not_turn_three_decimals_into_thousands():
    assert numbers("1.234|1.235|1,5|1.236") == ([1.234, 1.235, 1.236], [2])


@pytest.mark.parametrize("cells", ["1,234|1,235", "1.5|1.25|1.75|1,5|1,25|1,75"])
def test_an_open_decimal_mark_is_refused_with_its_option(cells):
    with pytest.raises(AmbiguityError, match=r"on line 2.*--decimal point or --decimal comma"):
        numbers(cells)


def test_the_option_settles_the_decimal_mark():
    assert [numbers("1,234", decimal=mark)[0] for mark in ("point", "comma")] == [[1234], [1.234]]
    assert numbers("1.234", decimal="comma")[0] == [1234]


def test_numbers_that_the_file_declares_missing_are():
    found = survey("Missing data are indicated by -99.99 or -999.\n\n,Food\n192607,0.5\n192608,-99.99\n192609,-999\n")
    assert (found.series[0].values.tolist(), found.series[0].missing) == ([0.5], 2)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("01/02/2020|02/02/2020|13/02/2020", "2020-02-01 2020-02-02 2020-02-13"),
        ("01/02/2020|01/03/2020|01/13/2020", "2020-01-02 2020-01-03 2020-01-13"),
        ("01.02.2020|02.02.2020", "2020-02-01 2020-02-02"),
        ("12/31/99|1/3/00", "1999-12-31 2000-01-03"),
        ("31-Dec-38|31-Dec-39|31-Dec-40", "1938-12-31 1939-12-31 1940-12-31"),
        (
            "3. März 2020|4 févr. 2020|5 de enero de 2020|6 października 2020",
            "2020-03-03 2020-02-04 2020-01-05 2020-10-06",
        ),
        ("March 3rd, 2020|Tue, 3 Mar 2020|2020-Mar-03", "2020-03-03 2020-03-03 2020-03-03"),
        ("20200131|20200203", "2020-01-31 2020-02-03"),
        ("31012020|3022020", "2020-01-31 2020-02-03"),
        ("2020-W01|2020-W53", "2019-12-30 2020-12-28"),
        ("2020H1|2020H2", "2020-01-01 2020-07-01"),
        ("1990|1991", "1990-01-01 1991-01-01"),
        ("1990.0|1990.25|1990.5", "1990-01-01 1990-04-01 1990-07-01"),
        ("1871.09|1871.1|1871.11", "1871-09-01 1871-10-01 1871-11-01"),
        ("1601011200", "2020-09-25T05:20:00Z"),
        ("2020013109|2020013110", "2020-01-31T09:00:00Z 2020-01-31T10:00:00Z"),
        ("1580428800|1580515200", "2020-01-31 2020-02-01"),
        ("1580428800000000|1580515200000000", "2020-01-31 2020-02-01"),
        ("43861.5|43864.25", "2020-01-31T12:00:00Z 2020-02-03T06:00:00Z"),
        ("1/31/2020 12:05 AM|1/31/2020 12:05 PM", "2020-01-31T00:05:00Z 2020-01-31T12:05:00Z"),
        ("2020-01-31 16:00 EST|2020-07-31 16:00 America/New_York", "2020-01-31T21:00:00Z 2020-07-31T20:00:00Z"),
        ("2020-01-31 05:30+0530|2020-01-31T24:00:00Z", "2020-01-31 2020-02-01"),
    ],
)
def test_times(cells, expected):
    assert times(cells) == (expected.split(), [])


@pytest.mark.parametrize("stray", ["02/14/2020", "30/02/2020", "soon", "", "1581638400", "14/02/2020 25:00"])
def test_a_stray_time_is_rejected_and_not_read_the_other_way_round(stray):
    days = [f"{day:02}/02/2020" for day in range(10, 20)]
    assert times("|".join([*days[:4], stray, *days[4:]])) == ([f"2020-02-{day}" for day in range(10, 20)], [4])


def test_an_open_order_is_refused_with_its_option():
    with pytest.raises(AmbiguityError, match="2020-02-01 if day-first and 2020-01-02 if month-first") as refusal:
        times("01/02/2020|01/03/2020")
    assert "--time-format day-first or --time-format month-first" in str(refusal.value)
    assert times("01/02/2020", time_format="month-first")[0] == ["2020-01-02"]


@pytest.mark.parametrize("turned", ["{:%Y-%d-%m}", "{:%m/%d/%Y}"])
def test_dates_that_a_spreadsheet_has_half_swapped_are_refused(turned):
    cells = [(turned if day.day <= 12 else "{:%d/%m/%Y}").format(day) for day in TIMES["daily"]]
    with pytest.raises(AmbiguityError, match="would fit as 2021-01-04"):
        times("|".join(cells))


def test_rows_in_no_order_or_sorted_as_text_are_not_taken_for_swapped():
    days = pd.bdate_range("2020-01-01", periods=600)
    for cells in (sorted(days.strftime("%d/%m/%Y")), np.random.default_rng(0).permutation(days.strftime("%m/%d/%Y"))):
        assert sorted(times("|".join(cells))[0]) == days.strftime("%F").tolist()


def test_both_orders_in_one_column_are_refused():
    with pytest.raises(AmbiguityError, match="Write them all one way"):
        times("|".join(f"{day}/01/2020|02/{day}/2020" for day in range(13, 20)))


def test_a_zone_moves_clock_times_and_neither_dates_nor_offsets():
    cells = "2020-01-31|2020-01-31 16:00|2020-07-31 16:00|2020-07-31 16:00Z|2020-11-01 01:30"
    expected = ["2020-01-31T00:00:00Z", "2020-01-31T21:00:00Z", "2020-07-31T20:00:00Z", "2020-07-31T16:00:00Z"]
    assert times(cells, timezone="America/New_York") == (expected, [4])
