"""What was assumed or left out in reading a file. It does not stop a command, but it is always reported."""

from collections.abc import Iterator

import structlog

from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.fields import COMMA, Fields
from tailcast.streamer.sniffing.layout.outline import OTHER_TABLE, Skipped
from tailcast.streamer.sniffing.table import Table

log = structlog.get_logger()

_LONGEST_NOTE = 50


def file_assumptions(table: Table) -> Iterator[str]:
    content, option = table.content, table.reading.option
    if content.encoding.guessed:
        yield (
            f"The text is not UTF-8, and was taken as {content.encoding.name}. "
            f"If names look wrong, give its code page, as in {option('encoding', 'cp1250')}"
        )
    if content.other_sheets:
        others = ", ".join(map(brief, content.other_sheets[:5]))
        yield f"Only {content.container} was read. For another ({others}), use {option('sheet', 'NAME')}"
    for skipped in list(filter(_may_be_data, content.skipped))[:3]:
        yield f"Lines {skipped.first} to {skipped.last} are {skipped.why}, and were not read"


def _may_be_data(skipped: Skipped) -> bool:
    return skipped.why == OTHER_TABLE or skipped.last - skipped.first > _LONGEST_NOTE


def column_assumptions(table: Table, fields: Fields) -> Iterator[str]:
    """Defaults that are nearly always right, and so are shown only to those who ask."""
    if assumed := [name for name in fields.values if table.number_format(name).assumed]:
        yield (
            f"Every dot in {brief(assumed[0])} has three digits after it, and is taken as a decimal point. "
            f"If it groups thousands, use {table.reading.option('decimal', COMMA)}"
        )
    if percent := [name for name in fields.values if table.number_format(name).percent]:
        yield f"{brief(percent[0])} is in percent, and stays so: 1.5% is read as 1.5"


def warn_of_assumptions(table: Table) -> None:
    for assumption in file_assumptions(table):
        log.warning(assumption, file=table.name)
    for skipped in [skipped for skipped in table.content.skipped if not _may_be_data(skipped)][:3]:
        log.info("lines skipped", why=skipped.why, first=skipped.first, last=skipped.last, file=table.name)
