"""The published records. Later releases may add fields, so a schema allows those that it does not name."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from tailcast.streamer.core.observations import CAUSES

Time = Annotated[str, Field(pattern=r"^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{6})?Z|-?\d+)$")]


class Described(BaseModel):
    """A schema whose fields are described by their docstrings."""

    model_config = ConfigDict(use_attribute_docstrings=True)


class Last(Described):
    """The forecast that was made `horizon` steps ago, against its outcome."""

    actual: float
    pit: Annotated[float, Field(ge=0, le=1)] | None
    """The probability that it gave to a value at or below the outcome."""
    log_score: float | None
    crps: float | None
    breached: dict[str, bool]
    """By level: the outcome fell below the quantile, or above it for a level over one half."""


class Money(Described):
    """Value at risk and expected shortfall in money, by level."""

    var: dict[str, float | None]
    es: dict[str, float | None]


class Forecast(Described):
    """One for each series, model, step, target and horizon. What a model does not give is null."""

    version: Literal[1] = Field(alias="schema")
    pipeline: str
    series: str
    target: str | None = None
    """Present where the pipeline has several targets."""
    model: str
    as_of: Time
    """The time of the last observation used, in UTC; for numbered rows, the number."""
    vintage: Time | None = None
    """When the newest input was published. Present with vintages, and where a side input gives updates."""
    step: int = Field(ge=1)
    horizon: int = Field(ge=1)
    mean: float | None
    sd: float | None
    quantiles: dict[str, float]
    """By level: signed, in the target's units."""
    var: dict[str, float]
    """Value at risk as a loss, for levels below one half."""
    es: dict[str, float | None]
    """Expected shortfall, likewise."""
    upper_shortfall: dict[str, float | None] | None = None
    """For levels over one half, the mean above the quantile: a short position's shortfall. Present with such levels."""
    above: dict[str, float | None] | None = None
    """By threshold, the probability of a greater value. Present where the pipeline has `thresholds`."""
    money: Money | None = None
    """The same two in money. Present where the target has a `value`."""
    last: Last | None
    details: dict[str, Any]
    """The model's own."""
    restated: Literal[True] | None = None
    """Present on the forecast that ends a restatement."""
    update: Literal[True] | None = None
    """Present on a forecast that news has changed between two steps. It is never scored."""
    suspect: Literal[True] | None = None
    """Present while a jump that may be a bad value or a split inflates the forecast."""


class FilePosition(Described):
    """Where a record is in a file."""

    file: str
    line: int


class TopicPosition(Described):
    """Where a record is in a topic."""

    topic: str
    partition: int
    offset: int
    index: int | None = None
    """Its place, from 0, in a message that holds an array."""


class DeadLetter(Described):
    """A record that was rejected."""

    version: Literal[1] = Field(alias="schema")
    pipeline: str
    series: str | None
    cause: str = Field(examples=list(CAUSES))
    reason: str
    """For people. Its wording may change."""
    position: FilePosition | TopicPosition
    original: str | None
    """The record; null for a tombstone, or where its bytes are not UTF-8."""
    original_base64: str | None = None
    original_size: int | None = None
    """Present where only the record's start is kept."""


RECORDS: dict[str, type[Described]] = {"forecast": Forecast, "dead-letter": DeadLetter}
