"""What a stage of the engine is, and what passes from one stage to the next."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from tailcast.models.bank import Batch
from tailcast.models.numerics.compiled import Flags, Floats, Ints
from tailcast.models.options import ModelInput, Options
from tailcast.models.slots import Arrays
from tailcast.streamer.core.observations import Observations, Rejection
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.time_of_day.scaling import Scales

OUTCOMES = ("accepted", "missing", "repeated", "covered")
"""What becomes of an observation that is not rejected."""
TRADE_OUTCOMES = ("late", "outside-hours", "filtered")
"""What else may become of a trade."""


class Accepted(NamedTuple):
    """Rows that admission let in, and the two ends of each restatement, whose time is NO_TIME."""

    verdict: Ints
    slot: Ints
    time: Ints
    since: Ints  # the series' time before
    step: Ints
    targets: Floats
    values: Floats

    @classmethod
    def empty(cls, targets: int = 0, fields: int = 0) -> "Accepted":
        return cls._make([*np.empty((5, 0), np.int64), np.empty((0, targets)), np.empty((0, fields))])

    @classmethod
    def joined(cls, parts: Sequence["Accepted"]) -> "Accepted":
        return cls._make(np.concatenate(columns) for columns in zip(*parts, strict=True))

    def take(self, rows: slice | Flags | Ints) -> "Accepted":
        return Accepted._make(column[rows].copy() for column in self)


@dataclass(frozen=True)
class Steps:
    """Consecutive steps, of any series, ready for the models."""

    slot: Ints
    time: Ints
    step: Ints
    targets: Floats
    inputs: dict[ModelInput, Floats]
    jump: Floats | None = None
    """At a step that looks like a bad value or a split, the series' typical move. Otherwise zero."""
    scales: Scales | None = None
    """From the time-of-day profile, if any of the series is intraday."""

    def batch(self, options: Options) -> Batch:
        predictors = np.empty((len(self.slot), len(options.inputs())))
        for j, given in enumerate(options.inputs()):
            predictors[:, j] = self.inputs.get(given, np.nan) if given.source == "bar" else self.inputs[given]
        return Batch(self.slot, self.time, self.targets, predictors)

    def take(self, rows: Flags | slice) -> "Steps":
        """Without their scales."""
        columns: dict[str, Any] = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return Steps(**columns, inputs={given: values[rows] for given, values in self.inputs.items()})


class Restatement(NamedTuple):
    """The start or the end of a series' corrected history."""

    slot: int
    starts: bool
    retires: bool = False
    """A retirement forgets the series as a start does, and no history follows."""
    publishes: bool = True
    """Whether an end publishes the latest forecast."""
    vintage: int | None = None
    """Of a release, which is restated whole."""


class Updates(NamedTuple):
    """News from side inputs. Each row is to revise its series' latest forecast, and takes no step."""

    slot: Ints
    vintage: Ints
    inputs: dict[ModelInput, Floats]  # those that the news bears on
    starts: bool = False  # never, so that a stage which looks only for restatements passes over it


class PendingMark(NamedTuple):
    """The mark that a silence would lead to."""

    through: int
    seconds: float  # how long the silence must last
    ends_trading: bool = False  # whether the market shuts then


class Notice(NamedTuple):
    """Something that the user should know, though nothing was rejected. The engine itself never logs."""

    topic: str
    text: str
    slot: int | None = None


CAUTION = "caution"
"""The topic of a model's doubts about its input. A model may repeat itself, and the user is told once."""


@dataclass
class Flow:
    """One batch on its way through the stages. Each stage changes the part that it is responsible for.

    Up to admission the batch is `observations`, then it is `rows`, and after the features it is `events`.
    """

    observations: Observations
    side: int | None = None
    """Which side input the observations came from, or None for the pipeline's own input."""
    is_history: bool = False
    mark: int | None = None
    """The input is complete through this time."""
    ends_replacement: bool = False
    """The file that replaced the input has been read to its end."""
    finished: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The slots whose history ends here."""
    slot: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Of each observation's series."""
    names: Sequence[str] = ()
    """Of all the series, by slot."""
    pauses: Callable[[Ints], Ints] | None = None
    """If trading hours are known: for the ends of bars, how long the market then stays shut."""
    rows: Accepted = field(default_factory=Accepted.empty)
    events: list[Steps | Restatement | Updates] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    """By OUTCOMES."""

    def extend(self, later: "Flow") -> None:
        """Add what a later part of the same batch gave."""
        self.events += later.events
        self.rejections += later.rejections
        self.notices += later.notices
        self.counts.update(later.counts)


class Part(Protocol):
    """Named arrays that a snapshot stores under one prefix. A `SlotTable` is the usual one."""

    @property
    def state(self) -> Arrays: ...

    def restore(self, arrays: Mapping[str, NDArray[Any]], /) -> None: ...

    def resize(self, series: int, /) -> None: ...


class SharedPart(ABC):
    """A part whose arrays do not have a row for each slot."""

    @property
    @abstractmethod
    def state(self) -> Arrays: ...

    def resize(self, series: int) -> None:  # noqa: B027
        """New series need no room."""

    def renumbered(self, new_slots: Ints) -> Arrays:
        """Its arrays, if each slot were to become `new_slots[slot]`, and those that become -1 were dropped."""
        return self.state


class Counters(SharedPart):
    """A few whole numbers that belong to the partition."""

    def __init__(self, values: Sequence[int]) -> None:
        self.values = np.array(values, np.int64)

    @property
    def state(self) -> Arrays:
        return {"values": self.values}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self.values[:] = arrays["values"]


class Stage(ABC):
    """One link of the chain between observations and the models.

    What a stage gives may depend on its state and its input alone, and not on where a batch was cut.
    """

    def __init__(self, settings: EngineSettings) -> None:
        self.settings = settings

    @classmethod
    def is_needed(cls, settings: EngineSettings) -> bool:
        """Whether a pipeline with these settings has the stage."""
        return True

    def parts(self) -> dict[str, Part]:
        """All of its state, by a prefix that no other stage uses. The engine gives each part a slot per series."""
        return {}

    @abstractmethod
    def process(self, flow: Flow) -> None:
        """Move the batch on."""

    def pending_mark(self) -> PendingMark | None:
        """What a silence would lead the stage to publish."""
        return None

    def end_history(self, slots: Ints) -> None:  # noqa: B027
        """All that these series have seen so far was history, and live input follows."""
