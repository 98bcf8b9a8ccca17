"""Which of a table's columns says when each value was published."""

from tailcast.streamer.decoding.columns import usual_field
from tailcast.streamer.sniffing.table import Table

_NAMES = ("vintage", "vintagedate", "realtimestart", "realtimestartdate", "releasedate", "pubdate", "publicationdate")


def vintage_column(table: Table, named: str | None, asked_by: str = "--vintage") -> str | None:
    """Unnamed, it is one with a usual name, in a table that has some period in more than one vintage."""
    if named is not None:
        return table.column(named, asked_by)
    found = usual_field(_NAMES, table.dated)
    if found is None or len(table.dated) < 2:
        return None
    periods = next(name for name in table.dated if usual_field(_NAMES, [name]) is None or name == table.dated[-1])
    texts, groups = table.evidence.cells(periods).distinct()
    pairs = set(zip(groups.tolist(), table.evidence.cells(found).distinct()[1].tolist(), strict=True))
    return found if len(pairs) > len(texts) else None


def without_vintages(table: Table, vintage: str | None) -> Table:
    return table if vintage is None else table.one_vintage(vintage)
