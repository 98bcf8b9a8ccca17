"""What a check found."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from tailcast.streamer.core.errors import TailcastError


class Finding(NamedTuple):
    """One line of the report, with the exit code that it calls for."""

    verdict: Literal["ok", "warning", "FAILED"]
    text: str
    exit_code: int = 0


Findings = Iterator[Finding]


def passed(text: str) -> Finding:
    return Finding("ok", text)


def warning(text: str) -> Finding:
    return Finding("warning", text)


def failed(error: TailcastError) -> Finding:
    return Finding("FAILED", str(error), error.exit_code)


def guarded(findings: Findings) -> Findings:
    """What the daemon would refuse ends one check, and the others go on."""
    try:
        yield from findings
    except TailcastError as error:
        yield failed(error)


def could_not_check(what: str, permission: str) -> Finding:
    return warning(f"could not check {what}: this client lacks {permission}")
