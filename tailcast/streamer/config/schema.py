"""The keys of a config. A model's own options are declared with its kind."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    Field,
    model_validator,
)

from tailcast.streamer.config.books import BooksTable, book_settings, refuse_beside_books
from tailcast.streamer.config.endpoints import InputSettings, OutputSettings, PositionsInput, Readable, SideInput
from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.config.values import ConfigPath
from tailcast.streamer.config.web import WebSettings
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.fields import Fields
from tailcast.streamer.core.zones import checked_timezone
from tailcast.streamer.engine.books.settings import BookSettings
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.sniffing.layout.unpacking import BINARY_SUFFIXES


class Pipeline(EngineSettings):
    """An engine's settings, with where it reads and writes."""

    input: InputSettings
    output: OutputSettings
    side: tuple[SideInput, ...] = ()
    history: ConfigPath | None = None
    books: BooksTable | None = None  # type: ignore[assignment]
    """In a loaded config, a pipeline that has this has become a `BookPipeline`."""

    @property
    def inputs_read(self) -> tuple[Readable, ...]:
        return (self.input, *self.side)

    @property
    def marks_its_sides(self) -> bool:
        """Whether a replay must keep the side inputs in their places among the marks."""
        return self.waits_for_marks or self.books is not None

    def side_is_topic(self, side: int) -> bool:
        return self.side[side].topic is not None

    @property
    def has_marks(self) -> bool:
        return self.bars is not None or self.waits_for_marks

    @property
    def fields(self) -> Fields:
        fields = replace(
            self.input.to_fields(self.input_fields, self.name), choices=self.choices, optional=self.optional_places
        )
        zone = fields.reading.timezone or (self.bars.own_timezone if self.bars else None)
        return replace(fields, reading=replace(fields.reading, timezone=zone))

    @model_validator(mode="before")
    @classmethod
    def _revisions_of_the_input(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(source := given.get("input"), dict):
            return given
        if "revised_by" in given:
            raise ValueError("`revised_by` is not set by hand; give `input.vintage` or `input.whole`")
        if source.get("vintage") and given.get("books"):
            raise ValueError("a book's prices have no vintages; correct them with a restatement")
        is_whole = source.get("whole") is True or str(source.get("file")).lower().endswith(BINARY_SUFFIXES)
        is_compared = is_whole and not given.get("bars") and not given.get("books")
        return given | {"revised_by": "vintages" if source.get("vintage") else "file" if is_compared else None}

    @model_validator(mode="before")
    @classmethod
    def _default_timezone(cls, given: Any) -> Any:
        """The input's. It is written out, since a snapshot holds an engine's settings without those of its input."""
        if isinstance(given, dict) and isinstance(source := given.get("input"), dict):
            with suppress(ValueError):  # The input reports its own faults.
                return {"timezone": checked_timezone(str(source.get("timezone")))} | given
        return given


class BookPipeline(Pipeline):
    """Its tasks share out the positions, so those are its `input`. Every task reads all of the `prices`."""

    input: PositionsInput
    prices: InputSettings
    books: BookSettings  # type: ignore[assignment]

    @property
    def inputs_read(self) -> tuple[Readable, ...]:
        return (self.input, self.prices)

    @property
    def has_marks(self) -> bool:
        return True

    @property
    def fields(self) -> Fields:
        return self._in_own_zone(self.input.to_fields((), self.name))

    def side_is_topic(self, side: int) -> bool:
        return self.prices.topic is not None

    @property
    def price_fields(self) -> Fields:
        return self._in_own_zone(self.prices.to_fields([target.field for target in self.books.prices], self.name))

    def _in_own_zone(self, fields: Fields) -> Fields:
        """Times without a zone are on the clocks of the close."""
        zone = fields.reading.timezone or (self.books.close or "").partition(" ")[2] or self.timezone
        return replace(fields, reading=replace(fields.reading, timezone=zone))


def _with_books(pipeline: Pipeline) -> Pipeline:
    table = pipeline.books
    if not isinstance(table, BooksTable):
        return pipeline
    from tailcast.streamer.sniffing.instruments import read_instruments

    refuse_beside_books(pipeline)
    if pipeline.input.start == "latest" or table.positions.start:
        raise ValueError("with `books`, only `input` takes a `start`, and it is a time")
    if pipeline.input.place == table.positions.place:
        raise ValueError("the prices and `books.positions` each need a topic or a file of their own")
    try:
        terms = read_instruments(table.instruments) if table.instruments else {}
    except UsageError as error:
        raise ValueError(f"books.instruments: {error}") from None
    given = dict(pipeline) | book_settings(pipeline, table, terms, is_wide=pipeline.input.series is None)
    positions = table.positions.model_copy(update={"start": pipeline.input.start})
    given |= {"input": positions, "prices": pipeline.input}
    return BookPipeline.model_construct(pipeline.model_fields_set, **given)


class Config(WebSettings):
    """A whole config file."""

    state: ConfigPath = Field(Path("state"), validate_default=True)
    snapshot_seconds: float = Field(30.0, ge=0)
    kafka: Kafka | None = None
    pipeline: tuple[Annotated[Pipeline, AfterValidator(_with_books)], ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_pipelines(self) -> Self:
        # Folded, because two names that differ in case are one folder on some file systems.
        names = [pipeline.name.casefold() for pipeline in self.pipeline]
        written: dict[str, str] = {}
        for pipeline in self.pipeline:
            where = f"pipeline {pipeline.name!r}"
            if names.count(pipeline.name.casefold()) > 1:
                raise ValueError(f"two pipelines are named {pipeline.name!r}; give each its own `name`")
            if self.kafka is None and any(end.topic for end in (pipeline.output, *pipeline.inputs_read)):
                raise ValueError(f'{where} names a topic, so add a [kafka] table with brokers = "host:port"')
            for output in (pipeline.output, pipeline.output.rejected):
                if output.place in [source.place for source in pipeline.inputs_read] or (
                    output.file and pipeline.history and output.file.resolve() == pipeline.history.resolve()
                ):
                    raise ValueError(f"{where} would write to its own input, {output.place}; choose another `output`")
                if output.file and written.setdefault(output.place, where) != where:
                    raise ValueError(
                        f"{written[output.place]} and {where} both write to {output.place}; give each its own"
                    )
        return self
