"""`tailcast.Forecaster`: one series, a value at a time."""

import math
import warnings
from collections.abc import Mapping, Sequence
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import ValidationError

from tailcast.api.inputs import Question, TransformedSettings
from tailcast.api.prediction import Layout, Prediction
from tailcast.models.bank import LARGEST_VALUE, Batch
from tailcast.models.numerics.compiled import Floats
from tailcast.models.options import DEFAULT_LEVELS, explain
from tailcast.models.registry import DEFAULT_KIND, bank_class
from tailcast.state_store.codec import DamagedError, NewerFormatError, Snapshot, decode, encode
from tailcast.state_store.durable import write_atomically
from tailcast.streamer.core.observations import Observations
from tailcast.streamer.core.times import NO_TIME, NUMBERED, is_numbered
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.engine.stage import CAUTION

_SLOT, _NOT_RECEIVED, _NO_PREDICTORS = np.zeros(1, np.int64), np.array([NO_TIME]), np.empty((1, 0))


class Forecaster:
    """A model's state for one series. Its forecasts are those of `tailcast.forecast`, bit for bit.

    The arguments are those of `tailcast.forecast`, with a list of `horizons`. It takes a single target.
    """

    def __init__(
        self,
        model: str = DEFAULT_KIND,
        *,
        levels: Sequence[float] = DEFAULT_LEVELS,
        horizons: Sequence[int] = (1,),
        transform: str = "return",
        average: bool = False,
        **options: Any,
    ) -> None:
        if bank_class(model).joint:
            raise ValueError(f"{model} has several targets, and a Forecaster has one; use `tailcast.forecast`")
        self._start(Question([{**options, "kind": model}], levels, horizons, transform, average).settings(["value"]))

    def _start(self, settings: TransformedSettings, snapshot: Snapshot | None = None) -> None:
        (model,) = settings.model
        self._engine = Engine(settings)
        if snapshot:
            self._engine.restore(snapshot.arrays)
        self._engine.add_series(["value"])
        self._runner = self._engine.models[model.name]
        self._layout = Layout(settings, self._runner)
        self._last_time: int | None = snapshot.manifest["last_time"] if snapshot else None
        self._count: int = snapshot.manifest["count"] if snapshot else 0
        self._predictors = settings.predictor_fields
        self._takes_gaps = settings.target[0].transform == "none"
        # Without these, no stage would change a value, so it goes straight to the bank. That is five times as fast.
        self._needs_stages = bool(model.options.inputs() or settings.uses_time_of_day(model))

    def update(
        self, value: float | None, time: object = None, data: Mapping[str, float] | None = None
    ) -> Prediction | None:
        """Take the next value, and return the forecast that follows it; or None while the model warms up.

        `time` is a date, a time or ISO text, later than the last; without one, values are numbered. `data` has the
        predictors, by name. A value that is None or NaN is missing, and gives a forecast only if the target is a level.
        After an error, nothing has changed.
        """
        number, moment = _number(value), self._moment(time)
        if self._needs_stages:
            forecast = self._through_the_stages(number, moment, data or {}, time)
        elif self._takes_gaps or not math.isnan(number):
            bank = self._runner.bank
            if (out := bank.advance_one(number)) is None:
                out = bank.advance(Batch(_SLOT, np.array([moment]), np.array([[number]]), _NO_PREDICTORS))
                self._warn([text for _, text in bank.cautions])
            forecast = self._layout.from_bank(time, out)
        else:
            forecast = None
        self._last_time = moment
        self._count += 1
        return forecast

    def _through_the_stages(
        self, value: float, moment: int, data: Mapping[str, float], time: object
    ) -> Prediction | None:
        if absent := [name for name in self._predictors if name not in data]:
            raise ValueError(f"give {', '.join(absent)} in `data`, as None if it is missing")
        values: Floats = np.array([[value, *(_number(data[name]) for name in self._predictors)]])
        result = self._engine.process(Observations(["value"], np.array([moment]), values, _NOT_RECEIVED, _SLOT))
        if result.rejections:
            raise ValueError(f"the value cannot be used: {result.rejections[0].reason}")
        self._warn([notice.text for notice in result.notices if notice.topic == CAUTION])
        taken = [steps for (steps,) in result.rounds if len(steps.slot)]
        return self._layout.from_steps(time, taken[-1]) if taken else None

    def _warn(self, texts: Sequence[str]) -> None:
        for text in texts:
            warnings.warn(text, stacklevel=3)

    def _moment(self, time: object) -> int:
        moment = NUMBERED + self._count + 1 if time is None else _microseconds(time)
        if self._last_time is not None and is_numbered(moment) != is_numbered(self._last_time):
            raise ValueError("give every value a date, or none of them")
        if self._last_time is not None and moment <= self._last_time:
            raise ValueError(f"the time {time} is not after the last one; give the values oldest first")
        return moment

    def save(self, path: str | PathLike[str]) -> None:
        """Write the state, with its settings. The file is replaced whole, so a crash leaves the old one."""
        settings = self._engine.settings.model_dump(mode="json", exclude={"max_gap"}, exclude_none=True)
        manifest = {"forecaster": settings, "last_time": self._last_time, "count": self._count}
        write_atomically(Path(path), encode(Snapshot(manifest, self._engine.state())))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Go on from where a saved one stopped. Opening a file runs no code from it."""
        try:
            snapshot = decode(Path(path).read_bytes())
        except (DamagedError, NewerFormatError) as error:
            raise ValueError(f"{path} cannot be loaded: {error}") from None
        if "forecaster" not in snapshot.manifest:
            raise ValueError(f"{path} is a daemon's snapshot, and was not saved by a Forecaster")
        try:
            settings = TransformedSettings.model_validate(snapshot.manifest["forecaster"])
        except ValidationError as error:
            raise ValueError(f"{path} cannot be loaded: {explain(error)}") from None
        loaded = cls.__new__(cls)
        loaded._start(settings.taking_any_gap(), snapshot)
        return loaded

    def __repr__(self) -> str:
        settings = self._engine.settings
        asked = f"levels={list(settings.levels)}, horizons={list(settings.horizons)}"
        return f"<Forecaster({self._runner.name!r}, {asked}) after {self._count:,} values>"


def _number(value: float | None) -> float:
    try:
        number = math.nan if value is None else float(value)
    except (TypeError, ValueError):
        raise ValueError(f"a value should be a number, not {value!r}") from None
    if abs(number) > LARGEST_VALUE:
        raise ValueError(f"a value should be finite and within {LARGEST_VALUE:g}; use NaN for a missing one")
    return number


def _microseconds(time: object) -> int:
    """A time without a zone is in UTC. A whole number only counts steps."""
    if isinstance(time, int | np.integer) and 0 <= time < 10_000_000:
        return NUMBERED + int(time)
    stamp = time.to_timestamp() if isinstance(time, pd.Period) else time
    if isinstance(stamp, str | date | np.datetime64) and not isinstance(stamp, pd.Timestamp):
        stamp = pd.Timestamp(stamp)
    if not isinstance(stamp, pd.Timestamp):
        raise ValueError(f"a time should be a date, ISO text or a step's number, not {time!r}")
    return int(stamp.asm8.astype("datetime64[us]").view(np.int64))
