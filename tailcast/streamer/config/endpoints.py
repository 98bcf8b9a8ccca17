"""The keys that say where a pipeline reads and writes."""

from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    model_validator,
)

from tailcast.models.options import Names, Settings
from tailcast.streamer.config.addresses import checked_topic
from tailcast.streamer.config.values import ConfigPath, Duration, FieldName


class Endpoint(Settings):
    topic: Annotated[str, AfterValidator(checked_topic)] | None = None
    file: ConfigPath | None = None

    @model_validator(mode="after")
    def _check_one_place(self) -> Self:
        if (self.topic is None) == (self.file is None):
            raise ValueError("give either `topic` or `file`")
        if self.file is not None and self.file.is_dir():
            raise ValueError(f"{self.file} is a folder, not a file")
        return self

    @property
    def place(self) -> str:
        return f"file {self.file.resolve()}" if self.file else f"topic {self.topic}"


class Input(Endpoint):
    time: FieldName | None = None
    series: FieldName | None = None


class Output(Endpoint):
    @property
    def rejected(self) -> Endpoint:
        if self.file:
            return Endpoint.model_construct(file=self.file.with_name(f"{self.file.stem}.rejected.jsonl"))
        return Endpoint.model_construct(topic=f"{self.topic}.rejected")


class Joining(Settings):
    """How a side input is joined, wherever it comes from."""

    fields: Annotated[Names, Field(min_length=1)]
    aggregate: Literal["last", "mean"] = "last"
    lag: Duration | None = None
    window: Duration | None = None
    max_gap: Duration | None = None


class SideInput(Endpoint, Joining):
    time: FieldName | None = None
