"""One model's recent forecasts, as numbers. They become records again only when someone asks."""

import zlib
from collections import deque
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.numerics.quantile_function import interpolate
from tailcast.models.registry import Model
from tailcast.models.upper_tail import upper_levels
from tailcast.streamer.engine.model_runner import HorizonSteps, ModelRunner, ModelSteps
from tailcast.streamer.engine.open_forecasts import Issued
from tailcast.streamer.engine.settings import EngineSettings

Rows = NDArray[Any]
"""One for each step, with the fields of `Rings.row`."""

FAN = (0.05, 0.25, 0.75, 0.95)
_FAN_SCORES = special.ndtri(FAN)
RESTATED, SUSPECT, UPDATE = 1, 2, 4
"""The bits of a row's field `restated`, whose name is part of the key under which rows are stored."""
_MOST_NEWS = 80
OUTCOMES = ("actual", "pit", "log_score", "crps")


class Rings:
    """A ring for each series. Step s lies at s % depth and holds its own number, so a gap is plain to see."""

    def __init__(self, model: Model, settings: EngineSettings) -> None:
        request, levels = settings.request, len(settings.levels)
        blank = ModelRunner(model, settings)
        self.name, self.bank, self.knots = model.name, blank.bank, blank.knots.z
        """The bank holds no series. It describes the model."""
        self.detail_names = blank.detail_names
        self.outputs = [(kept.target, kept.horizon) for kept in blank.open]
        self._levels, self._thresholds = levels, len(settings.thresholds or ())
        self._published = np.r_[: 2 + 2 * levels, -self._thresholds : 0]
        self._shows_vintage = settings.shows_vintage
        self._upper = len(upper_levels(settings.levels))
        self._upper_shortfall = partial(settings.upper_shortfall, model.name)
        self.row = np.dtype(
            [
                *((name, np.int64) for name in ("step", "as_of", "restated", *["vintage"] * self._shows_vintage)),
                ("made", np.float64, (request.outputs, len(self._published))),
                ("scored", np.float64, (request.outputs, levels)),  # the quantiles that the step's outcome met
                ("fan", np.float64, (request.outputs, len(FAN))),  # likewise, at the levels of FAN
                *((name, np.float64, (request.outputs,)) for name in OUTCOMES),
                ("details", np.float64, (len(self.detail_names),)),
                *[("upper", np.float64, (request.outputs, self._upper))] * bool(self._upper),
            ]
        )
        meaning = (self.row, self.detail_names, _described(model), request, settings.target)
        self.key = f"{zlib.crc32(repr(meaning).encode()):08x}"
        """Rows that were stored under another key meant something else."""
        self.latest: Ints = np.zeros(0, np.int64)
        """Each series' last published step, or 0."""
        self._rows: Rows = np.zeros((0, 1), self.row)
        self.updates: dict[int, Rows] = {}
        """By slot, a forecast that news has changed since the series' latest step, as an array of one row."""
        self._news: dict[int, deque[Rows]] = {}

    @property
    def depth(self) -> int:
        return self._rows.shape[1]

    def reshape(self, series: int, depth: int) -> None:
        """Make room for more series, each with no more steps than before."""
        old, self._rows = self._rows, np.empty((series, depth), self.row)
        self._rows["step"] = 0  # This touches every page, so memory does not creep up as the rings fill.
        self.latest = np.pad(self.latest, (0, series - len(old)))
        slots, at = np.nonzero(old["step"] > np.maximum(self.latest[: len(old), None] - depth, 0))
        _whole(self._rows)[slots, old["step"][slots, at] % depth] = _whole(old)[slots, at]

    def put(self, slots: Ints, rows: Rows) -> None:
        """A series' rows come in order. A replay may bring old ones again, which changes nothing."""
        self.latest[slots] = np.maximum(self.latest[slots], rows["step"])
        self._drop_updates(slots)
        self.note_news(slots, rows)
        kept = rows["step"] > self.latest[slots] - self.depth
        _whole(self._rows)[slots[kept], rows["step"][kept] % self.depth] = _whole(rows)[kept]

    def clear(self, slots: Ints) -> None:
        self._rows["step"][slots] = self.latest[slots] = 0
        self._drop_updates(slots)
        for slot in slots.tolist() if self._news else ():
            self._news.pop(slot, None)

    def _drop_updates(self, slots: Ints) -> None:
        for slot in slots.tolist() if self.updates else ():
            self.updates.pop(slot, None)

    def note_news(self, slots: Ints, rows: Rows) -> None:
        """Several releases and updates may share a step, and the ring keeps only one."""
        for i, slot in enumerate(slots.tolist() if self._shows_vintage else ()):
            self._news.setdefault(slot, deque(maxlen=_MOST_NEWS)).append(rows[i : i + 1].copy())

    def news(self, slot: int) -> Rows:
        """The series' recent forecasts and updates."""
        if self._shows_vintage and slot in self._news:
            return np.concatenate(self._news[slot])
        return self.recent(np.array([slot]), _MOST_NEWS)[1]

    def current(self, slots: Ints) -> Rows:
        """As `newest`, with any update in place of the step that it follows."""
        rows = self.newest(slots)
        for i in np.flatnonzero(np.isin(slots, list(self.updates))).tolist() if self.updates else ():
            _whole(rows)[i] = _whole(self.updates[int(slots[i])])[0]
        return rows

    def field(self, name: str, slots: Ints, steps: Ints, *index: int) -> Floats:
        """One field at these steps, with NaN where the ring does not hold the step."""
        at = steps % self.depth
        found = self._rows[name][(slots, at, *index)]
        found[(self._rows["step"][slots, at] != steps) | (steps <= 0)] = np.nan
        return found

    def newest(self, slots: Ints) -> Rows:
        """A row for each series. Its step is 0 if the series has published nothing."""
        return _whole(self._rows)[slots, self.latest[slots] % self.depth].view(self.row)

    def recent(self, slots: Ints, most: int, after: int = 0) -> tuple[Ints, Rows]:
        """Up to `most` rows of each series, oldest first, and whose they are."""
        steps = self.latest[slots, None] + np.arange(1 - min(most, self.depth), 1)
        owners = np.broadcast_to(slots[:, None], steps.shape)
        held = (self._rows["step"][owners, steps % self.depth] == steps) & (steps > after)
        return owners[held], _whole(self._rows)[owners[held], steps[held] % self.depth].view(self.row)

    def pack(self, steps: ModelSteps) -> tuple[Ints, Rows]:
        """The steps that published something, and which they are."""
        rows = np.empty(len(steps.step), self.row)
        rows["step"], rows["as_of"] = steps.step, steps.time
        rows["restated"] = RESTATED * steps.restated + SUSPECT * steps.suspect + UPDATE * steps.is_update
        if self._shows_vintage:
            rows["vintage"] = steps.outputs[0].made.known_at
        rows["details"] = self._own_details(steps)
        published = np.zeros(len(rows), np.bool_)
        for j, output in enumerate(steps.outputs):
            rows["made"][:, j], rows["scored"][:, j] = output.made.numbers[:, self._published], output.scored.quantiles
            rows["fan"][:, j] = (
                interpolate(self.knots, output.scored.distribution, _FAN_SCORES) if len(self.knots) else np.nan
            )
            if self._upper:
                rows["upper"][:, j] = self._upper_shortfall(output.made.distribution)
            for name in OUTCOMES:
                rows[name][:, j] = getattr(output, name)
            rows["made"][~(shown := output.made.published), j] = np.nan
            published |= shown
        return np.flatnonzero(published), _whole(rows)[published].view(self.row)

    def _own_details(self, steps: ModelSteps) -> Floats:
        """A partition whose state is of another edition has other details. Those that the rings lack are left out."""
        if steps.detail_names == self.detail_names:
            return steps.details
        columns = dict(zip(steps.detail_names, steps.details.T, strict=True))
        details = np.full((len(steps.step), len(self.detail_names)), np.nan)
        for j, name in enumerate(self.detail_names):
            details[:, j] = columns.get(name, np.nan)
        return details

    def pack_open(self, model: ModelRunner, slots: Ints) -> Rows:
        """The engine's own latest forecasts. It keeps neither their details nor the outcome before them."""
        rows = np.full((len(slots), self.row.itemsize // 8), np.nan).view(self.row)[:, 0]
        rows["step"] = model.open[0].state["steps"][slots]
        rows["restated"] = SUSPECT * (model.doubts.state["steps_left"][slots] > 0)
        for j, kept in enumerate(model.open):
            issued = kept.still_open(slots)
            for name in ("as_of", *["vintage"] * self._shows_vintage):
                rows[name] = issued.as_of
            rows["made"][:, j] = np.where(issued.published[:, None], issued.numbers[:, self._published], np.nan)
            if self._upper:
                rows["upper"][:, j] = self._upper_shortfall(issued.distribution)
        return rows

    def unpack(self, series: list[str], rows: Rows) -> ModelSteps:
        """The rows must be all restated, or all updates, or neither."""
        outputs = []
        for j, (target, horizon) in enumerate(self.outputs):
            silent, vintage = np.zeros(len(rows), np.bool_), rows["vintage"] if self._shows_vintage else None
            upper = rows["upper"][:, j] if self._upper else None
            made = Issued(rows["as_of"], rows["made"][:, j], silent, self._levels, self._thresholds, vintage, upper)
            scored = replace(made, numbers=np.full_like(made.numbers, np.nan))
            scored.quantiles[:] = rows["scored"][:, j]
            outcomes = {name: rows[name][:, j] for name in OUTCOMES} | {"members": np.empty((len(rows), 0, 0))}
            outputs.append(HorizonSteps(target, horizon, made, scored, **outcomes))
        return ModelSteps(
            name=self.name,
            row=np.arange(len(rows)),
            slot=np.zeros(len(rows), np.int64),
            series=series,
            time=rows["as_of"].copy(),
            step=rows["step"],
            detail_names=self.detail_names,
            details=rows["details"],
            outputs=outputs,
            suspect=rows["restated"] & SUSPECT > 0,
            restated=bool((rows["restated"] & RESTATED).any()),
            is_update=bool((rows["restated"] & UPDATE).any()),
        )


def _described(model: Model) -> str:
    """Only the options that differ from their defaults, so that a release which adds one keeps the stored rows."""
    return model.kind + model.name + model.options.model_dump_json(exclude_defaults=True)


def _whole(rows: Rows) -> NDArray[np.void]:
    """Rows as plain bytes, which numpy copies many times faster than it does their fields."""
    return rows.view(np.dtype((np.void, rows.dtype.itemsize)))
