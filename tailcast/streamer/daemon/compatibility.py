"""The settings that a snapshot records, how a config differs from them, and which differences are refused."""

import shlex
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from tailcast.streamer.config.schema import BookPipeline, Pipeline
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.daemon.editions import stored_settings
from tailcast.streamer.engine.settings import EngineSettings, JoinSettings

_REBUILD = "tailcast state CONFIG --rebuild --pipeline PIPELINE"
_RESET = "tailcast state CONFIG --reset --pipeline PIPELINE"

# They decide what is let in or published from now on, and leave all that has been learnt valid.
_FREE = {"max_series", "max_gap", "max_step", "percent", "timezone", "revised_by", "grace"}
_FREE_OF_BOOKS = {"limits", "grace", "terms", "currency", "warmup"}


def recorded_settings(settings: EngineSettings) -> dict[str, Any]:
    """As a config would give them, with every default written out."""
    include: dict[str, Any] = dict.fromkeys(EngineSettings.model_fields, True) | {
        "side": {"__all__": set(JoinSettings.model_fields)}
    }
    return settings.model_dump(mode="json", include=include, exclude_none=True)


def recorded_input(pipeline: Pipeline) -> dict[str, Any]:
    """A file's path is left out, so that it may move. Its content is checked instead. `start` matters only once."""
    recorded = pipeline.input.model_dump(exclude={"file", "start"}, exclude_none=True)
    if isinstance(pipeline, BookPipeline):
        recorded["prices"] = pipeline.prices.model_dump(exclude={"file", "start"}, exclude_none=True)
    return recorded


@dataclass(frozen=True)
class Differences:
    """How the config differs from the settings that built a snapshot."""

    pipeline: list[str]
    """Those that leave none of the state valid."""
    models: dict[str, list[str]]
    added: list[str]
    removed: list[str]
    timing: bool
    """Whether the side inputs would release other rows by now, so that no replay can tell what was published."""
    exist: bool


def compare(manifest: Mapping[str, Any], pipeline: Pipeline) -> Differences:
    """`pipeline` has been through `editions.as_built`."""
    stored = stored_settings(manifest)
    old, new = _models(stored), _models(pipeline)
    changed = {name: list(_differences(old[name], new[name], "")) for name in new if name in old}
    return Differences(
        pipeline=list(
            _differences(_shared(stored, manifest["input"]), _shared(pipeline, recorded_input(pipeline)), "")
        ),
        models={name: found for name, found in changed.items() if found},
        added=[name for name in new if name not in old],
        removed=[name for name in old if name not in new],
        timing=_timing(stored) != _timing(pipeline),
        exist=recorded_settings(stored) != recorded_settings(pipeline),
    )


def _timing(settings: EngineSettings) -> list[object]:
    return [(side.lag, side.at, side.series, side.update or None) for side in settings.side]


def _shared(settings: EngineSettings, source: Mapping[str, Any]) -> dict[str, Any]:
    given = _binding(recorded_settings(settings))
    del given["model"], given["features"]
    tables = {key: {str(j + 1): _binding(table) for j, table in enumerate(given[key])} for key in ("target", "side")}
    if books := given.get("books"):
        tables["books"] = {key: value for key, value in books.items() if key not in _FREE_OF_BOOKS}
        tables["books"]["prices"] = _binding(books["prices"][0]) | ({"field": None} if books["is_wide"] else {})
    return given | tables | {"input": source}


def _binding(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in _FREE}


def _models(settings: EngineSettings) -> dict[str, Any]:
    """Each with the features that it reads."""
    inputs = settings.inputs
    return {
        model.name: {
            "model": {model.name: model.model_dump(mode="json")},
            "features": {given.name: inputs[given].model_dump(mode="json") for given in model.options.named_inputs()},
        }
        for model in settings.model
    }


def _differences(old: Any, new: Any, key: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        if old.get("kind") != new.get("kind"):  # Their options have nothing to do with each other.
            old, new = {"kind": old.get("kind")}, {"kind": new.get("kind")}
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif isinstance(old, dict) or isinstance(new, dict):
        yield f"{key} was {'added' if old is None else 'removed'}"
    elif old != new:
        yield f"{key} was {_shown(old)} and is now {_shown(new)}"


def _shown(value: Any) -> str:
    return "not set" if value is None else repr(value)


def refuse_changes(pipeline: str, found: Differences, settled: Collection[str]) -> None:
    """`settled` are the models that are being rebuilt or reset."""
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
        f"pipeline {pipeline!r} has run with other side inputs, or joined them another way, so a replay could not tell "
        "what it has published. Put them back, and give a model that needs others a pipeline of its own; or go on "
        f"without the state, after `{_RESET}`"
    )


def unreadable(pipeline: str, reason: object) -> UsageError:
    return UsageError(
        f"pipeline {pipeline!r} has state that this release cannot read ({reason}). Use the release and the plug-ins "
        f"that wrote it; or run `{_REBUILD}` to learn it again from the input"
    )
