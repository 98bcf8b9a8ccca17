"""Positions, as they were decoded, and the names of books."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.observations import Observations
from tailcast.streamer.core.times import NUMBERED

ONLY_BOOK = "book"
"""The book of a position that names none."""
WHOLE_BOOK = ""
"""In place of an instrument: the book holds nothing but the legs that follow in the same message."""
OTHER = "(other)"
"""Among a book's components, all that are not named."""
TIMELESS = NUMBERED
"""The time of a position that has none. In a file without a column of times, rows are numbered on from this."""

_DEEPEST = 12


@dataclass(frozen=True)
class Positions(Observations):
    """A row for each leg. Those of one `record` apply together.

    `values` has the quantity. `series` is the top-level book, which decides the partition.
    """

    book: NDArray[Any] = field(default_factory=lambda: np.empty(0, object))
    instrument: NDArray[Any] = field(default_factory=lambda: np.empty(0, object))


def parse_book(name: str) -> str:
    parts = [part.strip() for part in name.strip().strip("/").split("/")]
    if not all(parts) or len(parts) > _DEEPEST:
        raise ValueError(f"{brief(name)} is not a book's name, such as `equities/tech`, of up to {_DEEPEST} parts")
    return "/".join(parts)


def lineage(book: str) -> list[str]:
    """The book's parents, from the top down, and then itself."""
    parts = book.split("/")
    return ["/".join(parts[:depth]) for depth in range(1, len(parts) + 1)]
