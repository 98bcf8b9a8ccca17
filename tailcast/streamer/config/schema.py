"""The keys of a config. A model's own options are declared with its kind."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from pydantic import (
    Field,
    model_validator,
)

from tailcast.streamer.config.endpoints import InputSettings, OutputSettings, SideInput
from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.config.values import ConfigPath
from tailcast.streamer.config.web import WebSettings
from tailcast.streamer.core.fields import Fields
from tailcast.streamer.core.zones import checked_timezone
from tailcast.streamer.engine.settings import EngineSettings


class Pipeline(EngineSettings):
    """An engine's settings, with where it reads and writes."""

    input: InputSettings
    output: OutputSettings
    side: tuple[SideInput, ...] = ()
    history: ConfigPath | None = None

    @property
    def has_marks(self) -> bool:
        return self.bars is not None

    @property
    def fields(self) -> Fields:
        fields = replace(
            self.input.to_fields(self.input_fields, self.name), choices=self.choices, optional=self.optional_places
        )
        zone = fields.reading.timezone or (self.bars.own_timezone if self.bars else None)
        return replace(fields, reading=replace(fields.reading, timezone=zone))

    @model_validator(mode="before")
    @classmethod
    def _default_timezone(cls, given: Any) -> Any:
        """The input's. It is written out, since a snapshot holds an engine's settings without those of its input."""
        if isinstance(given, dict) and isinstance(source := given.get("input"), dict):
            with suppress(ValueError):  # The input reports its own faults.
                return {"timezone": checked_timezone(str(source.get("timezone")))} | given
        return given


class Config(WebSettings):
    """A whole config file."""

    state: ConfigPath = Field(Path("state"), validate_default=True)
    snapshot_seconds: float = Field(30.0, ge=0)
    kafka: Kafka | None = None
    pipeline: tuple[Pipeline, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_pipelines(self) -> Self:
        # Folded, because two names that differ in case are one folder on some file systems.
        names = [pipeline.name.casefold() for pipeline in self.pipeline]
        written: dict[str, str] = {}
        for pipeline in self.pipeline:
            where = f"pipeline {pipeline.name!r}"
            if names.count(pipeline.name.casefold()) > 1:
                raise ValueError(f"two pipelines are named {pipeline.name!r}; give each its own `name`")
            if self.kafka is None and any(end.topic for end in (pipeline.input, pipeline.output, *pipeline.side)):
                raise ValueError(f'{where} names a topic, so add a [kafka] table with brokers = "host:port"')
            for output in (pipeline.output, pipeline.output.rejected):
                if output.place in [source.place for source in (pipeline.input, *pipeline.side)] or (
                    output.file and pipeline.history and output.file.resolve() == pipeline.history.resolve()
                ):
                    raise ValueError(f"{where} would write to its own input, {output.place}; choose another `output`")
                if output.file and written.setdefault(output.place, where) != where:
                    raise ValueError(
                        f"{written[output.place]} and {where} both write to {output.place}; give each its own"
                    )
        return self
