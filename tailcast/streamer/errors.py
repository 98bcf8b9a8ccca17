"""Failures that a person can act on. Each message names the cause and the cure."""


class TailcastError(Exception):
    exit_code = 1


class UsageError(TailcastError):
    """A wrong call, config or input."""

    exit_code = 2


class UnavailableError(TailcastError):
    """The broker cannot be used for now. The daemon recovers and tries again."""


class FencedError(UnavailableError):
    """Another process has claimed the partition since this one did."""


class DeniedError(TailcastError):
    """The broker does not let this client do that."""


class DiskError(TailcastError):
    """An output file or its journal cannot be written. The daemon waits; a command that must end fails."""


class InputNotReadyError(UsageError):
    """The input is not there, or not as it was. The daemon waits for it; a command that must end fails."""


def brief(value: object, most: int = 60) -> str:
    """A user's value, quoted and short enough for a message."""
    text = repr(value)
    return text if len(text) <= most else text[: most - 3] + "..."
