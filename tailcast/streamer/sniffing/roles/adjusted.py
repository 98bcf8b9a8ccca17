"""The adjusted close, known by its numbers whatever its name.

It moves exactly as the close does, except on the day of a dividend or a split, when the close has a false move.
"""

from collections.abc import Sequence

import numpy as np

from tailcast.models.numerics.compiled import Floats
from tailcast.streamer.core.fields import AmbiguityError, Fields
from tailcast.streamer.decoding.parsing.vocabulary import letters
from tailcast.streamer.sniffing.roles.series import series_parts
from tailcast.streamer.sniffing.table import Table

_ROWS_TRIED = 300
_LEAST_ROWS = 10
_MOST_CANDIDATES = 20
_SPLIT_SIZE = 0.15


def adjusted_column(table: Table, close: str, others: Sequence[str], time: str, series: str | None) -> str | None:
    for name in others[:_MOST_CANDIDATES]:
        try:
            if not _moves_alike(table, close, name, series):
                continue
            observations = table.observe(Fields([close, name], time, series, ""))[0].in_time_order()
        except AmbiguityError:
            continue
        named_alike = letters(close) in letters(name)
        votes = sum(_vote(observations.values[rows], named_alike) for rows in observations.rows_by_series().values())
        if votes > 0:
            return name
    return None


def _moves_alike(table: Table, close: str, other: str, series: str | None) -> bool:
    """A quick look at a few rows, so that a large file's other columns need not be read."""
    rows = table.sample.keep(np.arange(min(len(table.sample), _ROWS_TRIED)))
    pairs = np.column_stack([rows.numbers(name, table.number_format(close)) for name in (close, other)])
    if series:
        pairs = pairs[np.lexsort([rows.cells(part).distinct()[1] for part in series_parts(table, series)])]
    logs = _logs(pairs)
    if len(logs) < _LEAST_ROWS:
        return False
    moves = np.diff(logs, axis=0)
    return bool(np.median(np.abs(moves[:, 1] - moves[:, 0])) < 0.2 * np.median(np.abs(moves[:, 0])))


def _vote(pairs: Floats, named_alike: bool) -> int:
    """1 if the second column is the first one adjusted, -1 if it is the other way round, and 0 if neither."""
    logs = _logs(pairs)
    if len(logs) < _LEAST_ROWS:
        return 0
    ratio = logs[:, 1] - logs[:, 0]
    changes = np.diff(ratio)
    noise = 0.001 + 4 * np.quantile(np.abs(changes), 0.9)
    # A market value moves with the price too, but it is neither named after it nor ever equal to it.
    anchored = min(abs(ratio[0]), abs(ratio[-1])) < noise
    lasting = np.median(ratio[-3:]) - np.median(ratio[:3])
    if abs(lasting) < noise or abs(changes[np.abs(changes) > noise].sum()) < abs(lasting) / 2:
        return 0
    if not (named_alike or anchored):
        return 0
    splits = np.abs(np.diff(logs, axis=0))[np.abs(changes) > _SPLIT_SIZE].sum(axis=0)
    return int(np.sign(splits[0] - splits[1] or lasting))


def _logs(pairs: Floats) -> Floats:
    return np.log(pairs[((pairs > 0) & np.isfinite(pairs)).all(axis=1)])
