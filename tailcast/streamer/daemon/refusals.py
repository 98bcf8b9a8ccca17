"""Changes of the config that the state cannot follow by itself, and the commands that settle them."""

import shlex
from collections.abc import Collection

from tailcast.streamer.daemon.settings import Differences
from tailcast.streamer.errors import UsageError

_REBUILD = "tailcast state CONFIG --rebuild --pipeline PIPELINE"
_RESET = "tailcast state CONFIG --reset --pipeline PIPELINE"


def refuse_changes(pipeline: str, found: Differences, settled: Collection[str]) -> None:
    """`settled` are the models that are being made anew."""
    opening = f"pipeline {pipeline!r} has state that was built with other settings"
    if found.timing:
        raise other_sides(pipeline)
    if found.pipeline:
        raise UsageError(
            f"{opening}: {'; '.join(found.pipeline)}. Put them back; or run `{_REBUILD}` to learn all of it again "
            "from the input, with nothing published twice. With --reset in place of --rebuild, it starts empty"
        )
    if models := [name for name in found.models if name not in settled]:
        changes = dict.fromkeys(change for name in models for change in found.models[name])
        flags = " ".join(f"--model {shlex.quote(name)}" for name in found.models)
        raise UsageError(
            f"{opening}: {'; '.join(changes)}. Put them back; or run `{_REBUILD} {flags}` to learn that again from "
            "the input, with nothing published twice. With --reset in place of --rebuild, it starts empty. "
            "Other models keep their state"
        )


def other_sides(pipeline: str) -> UsageError:
    return UsageError(
        f"pipeline {pipeline!r} has run with other side inputs, or another `lag`, so a replay could not tell what it "
        "has published. Put them back, and give a model that needs others a pipeline of its own; or go on without "
        f"the state, after `{_RESET}`"
    )


def unreadable(pipeline: str, reason: object) -> UsageError:
    return UsageError(
        f"pipeline {pipeline!r} has state that this release cannot read ({reason}). Use the release that wrote it; "
        f"or run `{_REBUILD}` to learn it again from the input"
    )
