"""`tailcast models`. All that it shows is read from the kinds' own classes."""

import inspect
import json
from typing import Literal, get_args, get_origin

from tailcast.models.registry import DEFAULT_KIND, bank_class, known_kinds
from tailcast.streamer.cli.terminal import console, table
from tailcast.streamer.core.errors import UsageError


def show_kinds() -> None:
    rows = [(kind, _summary(kind) + " The default." * (kind == DEFAULT_KIND)) for kind in known_kinds()]
    console().print(table(["kind", "what it is"], [], rows))
    console().print("\n`tailcast models KIND` lists the options of a kind.")


def show_kind(kind: str) -> None:
    try:
        rows = option_rows(kind)
    except ValueError as error:
        raise UsageError(str(error)) from None
    console().print(f"{kind}: {_summary(kind)}\n")
    console().print(table(["option", "default", "meaning"], [], rows))


def option_rows(kind: str) -> list[tuple[str, str, str]]:
    """Each option's name, default as TOML would have it, and meaning."""
    rows = []
    for name, field in bank_class(kind).options_class.model_fields.items():
        meaning = " ".join((field.description or "").split())
        if get_origin(field.annotation) is Literal:
            meaning += f" One of {', '.join(f'`{choice}`' for choice in get_args(field.annotation))}."
        rows.append(
            (name, "" if field.default is None or field.default_factory else json.dumps(field.default), meaning)
        )
    return rows


def _summary(kind: str) -> str:
    try:
        return (inspect.getdoc(bank_class(kind)) or "").partition("\n")[0]
    except ValueError as error:  # One broken plug-in must not hide the other kinds.
        return str(error)
