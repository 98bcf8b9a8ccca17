"""State under new settings: all that still holds is kept, and new models are trained apart and joined to it."""

import sys
from collections.abc import Callable, Collection, Sequence

import numpy as np

from tailcast.models.numerics.compiled import Ints
from tailcast.models.slots import Arrays
from tailcast.streamer.core.observations import Observations
from tailcast.streamer.engine.engine import Engine, EngineResult
from tailcast.streamer.engine.features import feature_prefix
from tailcast.streamer.engine.preprocessor import stored_arrays
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.stage import SharedPart

_LAST_VALUES, _WAITING_VALUES = "series/last_values", "waiting/values"


class BackfillEngine(Engine):
    """Trains some models of `settings`, for the series of `host`."""

    def __init__(self, settings: EngineSettings, models: Collection[str], host: Engine) -> None:
        super().__init__(settings.model_copy(update={"max_series": sys.maxsize}), only=models)
        self._host = host
        self._seen_until: dict[str, int] | None = None

    def learn_history(self, train: Callable[[Engine, Sequence[str]], object]) -> None:
        """A history may reach past the host. Those rows are left out: the models would have seen their future."""
        until, waiting = self._host.series_state.last_time.copy(), self._host.waiting.rows
        np.minimum.at(until, waiting.slot, waiting.since)
        self._seen_until = dict(zip(self._host.names, until.tolist(), strict=True))
        train(self, self._host.names)
        self._seen_until = None

    def process(self, observations: Observations, side: int | None = None, is_history: bool = False) -> EngineResult:
        if self._seen_until is not None:
            until = np.array([self._seen_until[name] for name in observations.series], np.int64)
            observations = observations.take(np.flatnonzero(observations.time <= until))
        elif side is None and (turned_away := set(self._host.unknown(observations.series))):
            observations = observations.take(np.flatnonzero([name not in turned_away for name in observations.series]))
        return super().process(observations, side, is_history)


def merge_backfill(settings: EngineSettings, host: Engine, backfill: Engine) -> Engine:
    """An engine with the backfill's models, and the host's series and other models."""
    engine = Engine(settings)
    engine.add_series(host.names)
    backfill = _without_retired(backfill)
    arrays, given = engine.state(), backfill.state()
    slots = {name: slot for slot, name in enumerate(host.names)}
    in_host = np.array([slots[name] for name in backfill.names], np.int64)

    backfilled = {prefix for model in backfill.models.values() for prefix in model.parts()}
    backfilled |= {
        feature_prefix(wanted)
        for wanted, feature in settings.inputs.items()
        if host.settings.inputs.get(wanted) != feature
    }
    backfilled |= {f"earlier-{prefix}" for prefix in backfilled}
    if not set(settings.input_fields) <= set(host.settings.input_fields):  # What they remember lacks a field.
        backfilled |= {"known", "held", "open-releases"}
    # A model with other options, which a later backfill is to give, stays blank until then.
    blank = {p for m in settings.model if m not in host.settings.model for p in engine.models[m.name].parts()}
    old_parts, new_parts = host.parts(), backfill.parts()
    for prefix in engine.parts():
        is_new = prefix in backfilled or prefix not in old_parts
        if is_new and isinstance(part := new_parts.get(prefix), SharedPart):
            arrays |= {f"{prefix}/{name}": array for name, array in part.renumbered(in_host).items()}
        elif is_new and prefix in new_parts:
            for key in stored_arrays({prefix: new_parts[prefix]}):
                arrays[key][in_host] = given[key]
        elif not is_new and prefix not in blank:
            arrays |= stored_arrays({prefix: old_parts[prefix]})
    arrays |= host.preprocessor.series.state()
    _rearrange_values(arrays, host, backfill, in_host)
    engine = Engine(settings)
    engine.restore(arrays)
    for name in backfill.models:  # A restatement that is under way stays silent.
        engine.models[name].latest.state["restating"][:] = next(iter(host.models.values())).latest.state["restating"]
    return engine


def _without_retired(engine: Engine) -> Engine:
    """The host may have come from a snapshot, which has no slot for them."""
    if not engine.retired:
        return engine
    compacted = Engine(engine.settings, only=engine.models)
    compacted.restore(engine.snapshot())
    return compacted


def _rearrange_values(arrays: Arrays, host: Engine, backfill: Engine, in_host: Ints) -> None:
    """These two have a column for each field that any model reads. A new field's values are the backfill's."""
    kept, given = host.state(), backfill.state()
    old, new = _columns(host.settings), _columns(backfill.settings)
    for key, rows, backfill_rows in (
        (_LAST_VALUES, (np.arange(len(host.names)), kept["series/last_time"]), (in_host, given["series/last_time"])),
        (
            _WAITING_VALUES,
            (kept["waiting/slot"], kept["waiting/time"]),
            (in_host[given["waiting/slot"]], given["waiting/time"]),
        ),
    ):
        places = {row: at for at, row in enumerate(zip(*(column.tolist() for column in backfill_rows), strict=True))}
        found = [places.get(row, -1) for row in zip(*(column.tolist() for column in rows), strict=True)]
        width = given[key].shape[1]
        arrays[key] = np.vstack([given[key], np.full((1, width), np.nan)])[np.array(found, np.int64)]
        for j, column in enumerate(new[:width]):
            if column in old:
                arrays[key][:, j] = kept[key][:, old.index(column)]


def _columns(settings: EngineSettings) -> list[tuple[bool, str]]:
    """A field may be both a target and a predictor."""
    return [
        (j < len(settings.target_fields), field) for j, field in enumerate(settings.value_fields + settings.side_fields)
    ]
