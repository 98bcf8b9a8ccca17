"""The kinds of value that several keys take: paths, names and lengths of time."""

import re
from datetime import timedelta
from pathlib import Path
from typing import Annotated

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    ValidationInfo,
)

from tailcast.models.options import Name as Name


def _from_config_folder(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a NUL character")
    return (info.context or {}).get("folder", Path()) / path.expanduser()


def _duration(given: object) -> timedelta:
    units = {"s": "seconds", "min": "minutes", "h": "hours", "d": "days", "w": "weeks"}
    match = re.fullmatch(r"(\d{1,11}(?:\.\d+)?) ?([a-z]+)", given.strip()) if isinstance(given, str) else None
    unit = match and next((long for short, long in units.items() if match[2] in (short, long, long[:-1])), None)
    if not match or not unit:
        raise ValueError(f'give a length of time with its unit ({", ".join(units)}), such as "45d", not {given!r}')
    if timedelta(**{unit: 1}).total_seconds() * float(match[1]) >= 1e11:
        raise ValueError(f"{given!r} is over 3,000 years")
    return timedelta(**{unit: float(match[1])})


ConfigPath = Annotated[Path, AfterValidator(_from_config_folder)]
Duration = Annotated[timedelta, BeforeValidator(_duration), PlainSerializer(lambda span: f"{span.total_seconds():f}s")]
FieldName = Annotated[str, Field(min_length=1)]
