"""What the API answers."""

from typing import Literal

from tailcast.models.validation.traffic_light import Zone
from tailcast.streamer.web.schemas.records import DeadLetter, Described, Forecast, Time


class Fault(Described):
    """Why one posted observation was refused."""

    index: int
    """The observation's place in the body, from 0."""
    cause: str
    reason: str


class Problem(Described):
    """Why a request was refused."""

    detail: str
    """The cause and the cure."""
    faults: list[Fault] | None = None


class Forecasts(Described):
    """The latest forecasts of one page of series."""

    total: int
    """How many series there are to page through."""
    forecasts: list[Forecast]


class History(Described):
    """The recent forecasts of one series."""

    depth: int
    """How many steps of each series are kept."""
    forecasts: list[Forecast]


class TrafficLight(Described):
    """The Basel zone of the recent breaches."""

    zone: Zone
    breaches: int
    outcomes: int
    """The last 250 that do not overlap."""


class SeriesRow(Described):
    """The latest risk and status of one series."""

    series: str
    as_of: Time
    """Of its last accepted observation."""
    quantile: float | None
    var: float | None
    es: float | None
    change: float | None
    """How far the quantile fell in the last step, which is the rise in value at risk."""
    last_breach: Time | None
    traffic_light: TrafficLight
    age_seconds: float
    """How far it is behind the pipeline's newest time, plus how long the pipeline has heard nothing."""
    spacing_seconds: float | None
    """The usual length of its steps."""
    stale: bool
    suspect: bool
    """A jump that may be a bad value or a split has inflated the latest forecast."""
    warmup: float
    """The share of the model's warm-up that it has observed."""


class Counts(Described):
    """How many series are in each condition."""

    green: int
    yellow: int
    red: int
    breached: int
    """Series whose latest outcome was a breach."""
    stale: int
    warming_up: int


class SeriesTable(Described):
    """One page of series, with totals."""

    total: int
    matched: int
    counts: Counts
    """Over all series, whatever the search."""
    series: list[SeriesRow]


class LevelScores(Described):
    """The running scores at one level."""

    pinball_loss: float | None
    fz_loss: float | None
    breaches: int
    expected_breaches: float
    breach_rate: float | None
    traffic_light: TrafficLight


class Score(Described):
    """Means over every published forecast that has met its outcome."""

    pipeline: str
    series: str
    model: str
    target: str
    horizon: int
    outcomes: int
    mspe: float | None
    log_score: float | None
    crps: float | None
    levels: dict[str, LevelScores]


class Scores(Described):
    """The running scores of one page of series."""

    total: int
    scores: list[Score]


class Stored(Described):
    """How many observations were written to the input."""

    stored: int


class TargetStatus(Described):
    """A field that the pipeline forecasts."""

    field: str
    transform: str
    value: float | None


class ModelStatus(Described):
    """A model's progress and counts."""

    name: str
    kind: str
    warmup: int
    warming_up: int
    warmed: float | None
    """The mean share of the warm-up that the series have observed."""
    forecasts: int
    refits: int
    refit_failures: int
    faults: int


class PartitionStatus(Described):
    """An input partition that this process serves."""

    partition: int
    series: int
    snapshot_age_seconds: float | None
    snapshot_bytes: int | None


class PipelineStatus(Described):
    """Counts are since the process started."""

    name: str
    status: Literal["recovering", "running", "busy", "waiting", "stopped"]
    input: str
    books: bool
    """Whether its series are books. `input` is then that of their positions."""
    targets: list[TargetStatus]
    levels: list[str]
    horizons: list[int]
    timezone: str
    """Of its market. Times in the API are always UTC."""
    series: int
    stale: int
    newest: Time | None
    silent_seconds: float | None
    """Since an observation was last accepted."""
    lag: int
    lag_unit: Literal["messages", "bytes"]
    waiting: int
    """Observations that wait for a side input."""
    retries: int
    snapshot_failures: int
    observations: dict[str, int]
    dead_letters: dict[str, int]
    models: list[ModelStatus]
    partitions: list[PartitionStatus]


class Status(Described):
    """The state of this process and its pipelines."""

    version: str
    compiling: bool
    compiled: int
    """Functions that this process has had to compile."""
    notice: str | None
    reads_output: bool
    """True for `tailcast serve`. A pipeline's `input` and `lag` are then of its output, and it counts nothing."""
    pipelines: list[PipelineStatus]


class SeenLetter(Described):
    """A recent dead letter."""

    seen: Time
    """When it was committed, by the wall clock."""
    letter: DeadLetter


class DeadLetters(Described):
    """The most recent dead letters."""

    dead_letters: list[SeenLetter]


class BookRow(Described):
    """A book's latest record, and how its closes have been breached."""

    book: str
    forecast: Forecast | None
    """Null until the market has enough history."""
    breaches: int
    last_breach: Time | None
    traffic_light: TrafficLight | None


class Books(Described):
    """One page of books, each parent before its children."""

    total: int
    matched: int
    over_limit: int
    incomplete: int
    """Books that have a position which cannot be valued."""
    books: list[BookRow]


class BeforeAndAfter(Described):
    """One book at one horizon, with every component."""

    book: str
    before: Forecast
    after: Forecast


class WhatIf(Described):
    """The changed books and their parents."""

    prices_as_of: Time
    partition: int
    offset: int
    """Of the positions, up to which they are committed and included."""
    books: list[BeforeAndAfter]
