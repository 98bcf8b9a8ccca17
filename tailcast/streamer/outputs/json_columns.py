"""JSON objects from columns, with no Python code run for each object."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from itertools import repeat
from typing import Any

import msgspec
from numpy.typing import NDArray

Column = Iterable[Any]


def by_level(names: Sequence[str], values: NDArray[Any]) -> Column:
    return objects(dict(zip(names, values.T.tolist(), strict=True)))


def objects(columns: Mapping[str, Column]) -> Column:
    """A JSON object for each row of the columns. Without a column that ends, there is no end to them."""
    return map(_object_maker(tuple(columns)), *columns.values()) if columns else repeat({})


@cache
def _object_maker(keys: tuple[str, ...]) -> Callable[..., object]:
    fields = {f"field{j}": key for j, key in enumerate(keys)}
    try:
        return msgspec.defstruct("Object", list(fields), rename=fields, gc=False)
    except ValueError:  # A struct takes no key that needs escaping, and a predictor may have any name.
        return lambda *values: dict(zip(keys, values, strict=True))
