"""The compiled loops, against plain Python."""

import re
from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tailcast.streamer.decoding.parsing.cells import Cells
from tailcast.streamer.decoding.parsing.numbers import NumberFormat, read_numbers
from tailcast.streamer.decoding.parsing.scanning import TOO_LARGE, count_of, places_of

CELLS = st.lists(
    st.text("0159/:a\xe9\xb0\0", max_size=3) | st.from_regex(r"a{22,26}[0-9b]{0,9}|[0-9]{15,21}", fullmatch=True)
)


@given(st.binary(max_size=300) | st.integers(0, 300).map(b",".__mul__), st.sampled_from(b",\0\xff"))
def test_every_place_of_a_byte_is_found(data, byte):
    assert places_of(byte, data).tolist() == [at for at, found in enumerate(data) if found == byte]
    assert count_of(byte, data) == data.count(byte)


@given(CELLS)
def test_cells_keep_their_text_shape_and_digits(texts):
    cells, seen = Cells.of(texts), []
    assert cells.texts() == texts
    for shape in cells.shapes:
        for row, number in zip(shape.rows.tolist(), shape.number(slice(None)).tolist(), strict=True):
            digits = int("0" + re.sub("[^0-9]", "", texts[row]))
            assert shape.text == re.sub("[0-9]", "0", texts[row])
            assert number == digits or (number == TOO_LARGE and digits > 9.2e18)
            seen.append(row)
    assert sorted(seen) == list(range(len(texts)))


def test_numbers_are_the_very_doubles_that_float_gives():
    random = np.random.default_rng(0)
    values = (random.normal(size=20_000) * 10.0 ** random.integers(-25, 25, 20_000)).tolist()
    texts = [form.format(value) for value in values for form in ("{!r}", "{:.17e}", "{:.4f}", "{:.20f}")]
    # Halfway between two doubles, and the 18-digit numbers on either side of such a point.
    texts += [f"{2**53 + 1}", f"{2**52}.5", f"{2**52 + 1}.5", f"{2**51}.25", f"{2**51}.75"]
    for low in random.uniform(1, 4, 5000).tolist():
        middle = int((Fraction(low) + Fraction(np.nextafter(low, 5))) / 2 * 10**18)
        texts += [f"{middle}e-18", f"{middle + 1}e-18"]
    assert read_numbers(Cells.of(texts), NumberFormat("point")).tolist() == list(map(float, texts))
