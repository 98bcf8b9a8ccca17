"""Keeping a pipeline that has state on the defaults that built it."""

import shlex
from collections.abc import Collection, Mapping
from typing import Any

from tailcast.models.editions import FIRST_EDITION
from tailcast.streamer.config.schema import Pipeline
from tailcast.streamer.engine.settings import EngineSettings


def stored_settings(manifest: Mapping[str, Any]) -> EngineSettings:
    """They go through today's classes, so that an option added since takes its default."""
    return EngineSettings.model_validate({"edition": FIRST_EDITION} | manifest["settings"])


def as_built(pipeline: Pipeline, stored: EngineSettings, rebuilt: Collection[str] = ()) -> Pipeline:
    """The config's pipeline, with the stored editions wherever it names none. `rebuilt` models keep the config's."""
    editions = {model.name: model.edition for model in stored.model if model.name not in rebuilt}
    models = tuple(model.following(editions.get(model.name)) for model in pipeline.model)
    edition = pipeline.edition if "edition" in pipeline.model_fields_set else stored.edition
    return pipeline.model_copy(update={"edition": edition, "model": models})


def newer_defaults(pipeline: Pipeline, built: Pipeline) -> str | None:
    """What to tell the user, if a rebuild would change what the pipeline forecasts with."""
    changes = []
    for new, old in zip(pipeline.model, built.model, strict=True):
        if new.edition != old.edition:
            changes.append(f"the model {new.name!r}")
    for given, feature in pipeline.inputs.items():
        if built.inputs[given] != feature:
            changes.append(f"the predictor {given.name!r}")
    if not changes:
        return None
    return (
        f"a better default exists for {' and '.join(changes)}. The pipeline goes on as its state was built; "
        f"`tailcast state CONFIG --rebuild --pipeline {shlex.quote(pipeline.name)}` takes up the new default"
    )
