"""Each row's series, from one field, or from several whose names are separated by commas."""

from collections.abc import Sequence

import numpy as np

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.decoding.formats import DelimitedRows, Rows


def series_cells(rows: Rows, field: str) -> tuple[list[str], Ints]:
    """The distinct names, and which of them each row has. A row without a name has the empty one."""
    if isinstance(rows, DelimitedRows):
        if "," not in field or field in rows.columns:
            return rows.cells(field).distinct()
        return grouped(_joined(rows, field))
    names = as_names(rows.values(field))
    if "," in field:  # A record may also have a field of that very name, as those of `tailcast send` do.
        names = [whole or joined for whole, joined in zip(names, _joined(rows, field), strict=True)]
    return grouped(names)


def as_names(values: Sequence[object]) -> list[str]:
    return [value if type(value) is str else str(value) if type(value) is int else "" for value in values]


def grouped(names: list[str]) -> tuple[list[str], Ints]:
    places = {name: place for place, name in enumerate(set(names))}
    return list(places), np.fromiter(map(places.__getitem__, names), np.int64, len(names))


def _joined(rows: Rows, field: str) -> list[str]:
    columns = [as_names(rows.values(part.strip())) for part in field.split(",")]
    return [":".join(parts) if all(parts) else "" for parts in zip(*columns, strict=True)]
