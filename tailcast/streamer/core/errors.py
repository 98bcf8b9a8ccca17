"""Failures that a person can act on. Each message names the cause and the cure."""

import re
import shlex

_BEFORE = {"CONFIG": "`tailcast state", "PIPELINE": "--pipeline"}


class TailcastError(Exception):
    """A failure that is reported by its message alone, with no traceback."""

    exit_code = 1


class UsageError(TailcastError):
    """A wrong call, config or input."""

    exit_code = 2


class UnavailableError(TailcastError):
    """The broker cannot be used for now. The daemon recovers and tries again."""


class FencedError(UnavailableError):
    """Another process has claimed the partition since this one did."""


class StalledError(UnavailableError):
    """The next input cannot be read for now. Nothing has changed, so the daemon only has to ask again."""


class DeniedError(TailcastError):
    """The broker does not let this client do that."""


class DiskError(TailcastError):
    """An output file or its journal cannot be written. The daemon waits; a command that must end fails."""


class InputNotReadyError(UsageError):
    """The input is not there, or not as it was. The daemon waits for it; a command that must end fails."""


def with_name(text: str, placeholder: str, value: object) -> str:
    """A cure may be a `tailcast state` command, whose CONFIG and PIPELINE are known only further up."""
    pattern = rf"({_BEFORE[placeholder]} ){placeholder}(?=[ `])"
    return re.sub(pattern, lambda found: found[1] + shlex.quote(str(value)), text)


def fill_in(error: BaseException, placeholder: str, value: object) -> None:
    if isinstance(error, TailcastError):
        error.args = (with_name(str(error), placeholder, value),)


def brief(value: object, most: int = 60) -> str:
    """A user's value, quoted and short enough for a message."""
    text = repr(value)
    return text if len(text) <= most else text[: most - 3] + "..."
