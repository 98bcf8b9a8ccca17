"""The keys that say where a pipeline reads and writes."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    model_validator,
)

from tailcast.models.options import Settings
from tailcast.streamer.config.addresses import checked_topic
from tailcast.streamer.config.reading import checked_decimal, checked_encoding, checked_time_format
from tailcast.streamer.config.values import ConfigPath
from tailcast.streamer.core.fields import KEY, TIMESTAMP, Fields, PositionFields, ReadOptions
from tailcast.streamer.core.zones import checked_timezone
from tailcast.streamer.engine.settings import JoinSettings
from tailcast.streamer.engine.target import FieldName


class Endpoint(Settings):
    """A topic or a file."""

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


class Readable(Endpoint):
    """An endpoint that is read. Every default is None, since a snapshot keeps the keys that are not."""

    time: FieldName | None = None
    time_format: Annotated[str, AfterValidator(checked_time_format)] | None = None
    timezone: Annotated[str, AfterValidator(checked_timezone)] | None = None
    decimal: Annotated[str, AfterValidator(checked_decimal)] | None = None
    encoding: Annotated[str, AfterValidator(checked_encoding)] | None = None
    sheet: FieldName | None = None
    whole: bool | None = None

    @model_validator(mode="after")
    def _check_keys_suit_the_place(self) -> Self:
        if self.file and self.time == TIMESTAMP:
            raise ValueError(f'time = "{TIMESTAMP}" goes with a topic; for a file, name its column of times')
        for key in ("encoding", "sheet", "whole") if self.topic else ():
            if getattr(self, key) is not None:
                raise ValueError(f"`{key}` goes with a file, not a topic")
        return self

    def _fields(self, values: Sequence[str], series: str | None, only_series: str) -> Fields:
        reading = ReadOptions(self.time_format, self.timezone, self.decimal, self.encoding, self.sheet)
        return Fields(values, self.time, series, only_series, reading, bool(self.whole))


def _checked_start(given: object) -> str:
    """TOML has dates and times of its own, which need no quotes."""
    text = given.isoformat() if isinstance(given, date) else str(given)
    if text not in ("earliest", "latest"):
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise ValueError('should be "earliest", "latest", or a time such as "2024-01-31T09:30:00Z"') from None
        # A date alone has no time zone.
        return moment.isoformat() if len(text) > len("2024-01-31") else moment.date().isoformat()
    return text


class InputSettings(Readable):
    """A pipeline's `input`."""

    series: FieldName | None = None
    vintage: FieldName | None = None
    start: Annotated[str, BeforeValidator(_checked_start)] | None = None

    @model_validator(mode="after")
    def _check_key(self) -> Self:
        if self.file and self.vintage == TIMESTAMP:
            raise ValueError(f'vintage = "{TIMESTAMP}" goes with a topic; for a file, name its column of vintages')
        if self.file and self.series == KEY:
            raise ValueError(f'series = "{KEY}" goes with a topic; for a file, name its column of series')
        return self

    def to_fields(self, values: Sequence[str], pipeline: str) -> Fields:
        return replace(self._fields(values, self.series, pipeline), vintage=self.vintage)


class PositionsInput(InputSettings):
    """Where a pipeline's `books` come from."""

    book: FieldName | None = None
    instrument: FieldName | None = None
    quantity: FieldName | None = None

    @model_validator(mode="after")
    def _check_own_keys(self) -> Self:
        if self.series is not None or self.vintage is not None:
            raise ValueError(
                "positions have no `series` or `vintage`; name their fields with `book`, `instrument` and `quantity`"
            )
        return self

    def to_fields(self, values: Sequence[str], pipeline: str) -> Fields:
        fields = self._fields([self.quantity or "quantity"], None, pipeline)
        return replace(fields, positions=PositionFields(self.book, self.instrument, self.quantity))


class OutputSettings(Endpoint):
    """A pipeline's `output`, beside which its dead letters go."""

    @property
    def rejected(self) -> Endpoint:
        if self.file:
            return Endpoint.model_construct(file=self.file.with_name(f"{self.file.stem}.rejected.jsonl"))
        return Endpoint.model_construct(topic=f"{self.topic}.rejected")


class SideInput(Readable, JoinSettings):
    """One of a pipeline's `side` tables: where it is read from, and how it is joined."""

    def to_fields(self) -> Fields:
        return replace(self._fields(self.fields, self.series, ",".join(self.fields)), is_side=True)
