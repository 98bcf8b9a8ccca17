"""Checks of the options that settle how an input is read, whether they come as keys or as flags."""

import codecs

from tailcast.models.options import suggest
from tailcast.streamer.core.errors import UsageError, brief
from tailcast.streamer.core.fields import COMMA, DECIMALS, POINT, TIME_FORMATS, ReadOptions
from tailcast.streamer.core.zones import checked_timezone


def checked_time_format(name: str) -> str:
    if name not in TIME_FORMATS:
        raise ValueError(f"unknown time format {brief(name)}; {suggest(name, TIME_FORMATS)}")
    return name


def checked_decimal(name: str) -> str:
    name = {".": POINT, "dot": POINT, ",": COMMA}.get(name, name)
    if name not in DECIMALS:
        raise ValueError(f"the decimal mark is {POINT} or {COMMA}, not {brief(name)}")
    return name


def checked_encoding(name: str) -> str:
    try:
        found = codecs.lookup(name).name
        # Lines and cells are cut before they are decoded, so digits and marks must have their usual bytes.
        if found.startswith(("utf-8", "utf-16", "utf-32")) or (
            b"09,;+\\u~{\x1b$B\n".decode(found, "surrogateescape") == "09,;+\\u~{\x1b$B\n" and found != "idna"
        ):
            return found.removesuffix("-sig")
    except (LookupError, ValueError):
        pass
    raise ValueError(f"cannot read the encoding {brief(name)}; give a name such as utf-8, utf-16 or cp1252")


def reading_from_flags(
    time_format: str | None, timezone: str | None, decimal: str | None, encoding: str | None, sheet: str | None
) -> ReadOptions:
    checked = []
    for flag, given, check in (
        ("--time-format", time_format, checked_time_format),
        ("--timezone", timezone, checked_timezone),
        ("--decimal", decimal, checked_decimal),
        ("--encoding", encoding, checked_encoding),
    ):
        try:
            checked.append(None if given is None else check(given))
        except ValueError as error:
            raise UsageError(f"{flag}: {error}") from None
    return ReadOptions(checked[0], checked[1], checked[2], checked[3], sheet, from_flags=True)
