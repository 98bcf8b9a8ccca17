"""Moves that look like a bad tick or an unadjusted split, and the forecasts that they put in doubt.

Such a move may be real, so it is never changed or dropped here. It is reported, and the forecasts that it has
inflated are marked as suspect.
"""

import math
from dataclasses import replace

import numpy as np

from tailcast.models.numerics.compiled import Flags, Floats, Ints, kernel
from tailcast.models.slots import SlotTable
from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.times import NO_TIME, format_time
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.stage import Flow, Notice, Part, Stage, Steps
from tailcast.streamer.engine.transforms import LEVEL, LOG_RETURN, SIMPLE_RETURN, TRANSFORMS

JUMP = "jump"
"""The topic of this stage's notices."""

# In typical moves. The crash of October 1987 was about 30.
_ANY_JUMP, _MOVES_NEEDED = 50.0, 20
# The smallest usual split, 3 for 2, is a log return of -0.41.
_PRICE_JUMP, _PRICE_JUMP_SIZE, _PRICE_MOVES_NEEDED = 12.0, 0.3, 3
_GAIN, _CLIP = 0.02, 10.0
_INFLATED = 2.0
_LONGEST_DOUBT = 250
_TYPICAL_TAIL = 5.0  # An ordinary 1% shortfall, in typical moves.


class Jumps(Stage):
    """Compares each step with its series' typical move, and flags those that are out of all proportion."""

    def __init__(self, settings: EngineSettings) -> None:
        super().__init__(settings)
        by_column = [target for target in settings.target for _ in target.columns]
        self._transforms = np.array([TRANSFORMS[target.transform] for target in by_column])
        # With `max_step` the user has said which moves are real, and admission has rejected the others.
        self._watched = np.array([target.max_step is None for target in by_column])
        self._table = SlotTable(
            {
                "time": NO_TIME,
                "spacing": np.inf,
                "level": np.full(len(by_column), np.nan),
                "typical": np.zeros(len(by_column)),
                "moves": np.zeros(len(by_column), np.int64),
            }
        )

    def parts(self) -> dict[str, Part]:
        return {"jumps": self._table}

    def process(self, flow: Flow) -> None:
        for at, event in enumerate(flow.events):
            if isinstance(event, Steps):
                typical, column = _find(
                    event.slot, event.time, event.targets, self._transforms, self._watched, *self._table.state.values()
                )
                flow.events[at] = replace(event, jump=typical)
                for row in np.flatnonzero(typical).tolist():
                    flow.notices.append(self._notice(event, row, column[row], typical[row]))
            elif event.starts:
                self._table.reset(event.slot)

    def _notice(self, steps: Steps, row: int, column: int, typical: float) -> Notice:
        text = (
            f"a jump in {brief(self.settings.target_fields[column])} at {format_time(int(steps.time[row]))} gives "
            f"{steps.targets[row, column]:.4g}, where a typical move is {typical:.2g}. It may be a bad value or a "
            "split, so the forecasts that it inflates are marked suspect. If it is wrong, restate the series; "
            "`max_step` says how large a real move can be"
        )
        return Notice(JUMP, text, int(steps.slot[row]))


class Doubts(SlotTable):
    """Follows one model's forecasts after a jump, until they are back to the size that they had before it."""

    def __init__(self) -> None:
        super().__init__({"size": np.nan, "size_before": np.nan, "steps_left": 0})

    def suspect(self, slot: Ints, jump: Floats, tails: Floats, count: float) -> Flags:
        """`tails` are the quantiles and shortfalls made at each step, for a sum of `count` values."""
        return _follow(slot, jump * (_TYPICAL_TAIL * math.sqrt(count)), tails, *self.state.values())


@kernel
def _find(
    slot: Ints,
    time: Ints,
    targets: Floats,
    transforms: Ints,
    watched: Flags,
    last_time: Ints,
    spacing: Floats,
    level: Floats,
    typical: Floats,
    moves: Ints,
) -> tuple[Floats, Ints]:
    """For each step that jumps, the typical move before it and which column jumped. Otherwise zero."""
    found, column = np.zeros(len(slot)), np.zeros(len(slot), np.int64)
    for i, s in enumerate(slot):
        allowance = 1.0
        if last_time[s] != NO_TIME:
            # A night or a weekend may move further than one bar does.
            elapsed = max(abs(float(time[i]) - float(last_time[s])), 1.0)
            spacing[s] = min(elapsed, 1.05 * spacing[s])
            if elapsed > 3 * spacing[s]:
                allowance = (elapsed / spacing[s]) ** (1 / 3)
        last_time[s] = time[i]
        for j, transform in enumerate(transforms):
            move = targets[i, j]
            if transform == LEVEL and not np.isnan(move):
                move, level[s, j] = move - level[s, j], move
            elif transform == SIMPLE_RETURN and move > -1:
                move = math.log1p(move)
            size, usual = abs(move), typical[s, j]
            if not size > 0:  # Unchanged prices say nothing of how large a move is.
                continue
            is_price = transform in (LOG_RETURN, SIMPLE_RETURN) and moves[s, j] >= _PRICE_MOVES_NEEDED
            if watched[j] and (
                (moves[s, j] >= _MOVES_NEEDED and size > _ANY_JUMP * allowance * usual)
                or (is_price and size > max(_PRICE_JUMP_SIZE, _PRICE_JUMP * usual))
            ):
                found[i], column[i] = usual, j
            if moves[s, j] >= _PRICE_MOVES_NEEDED:
                size = min(size, _CLIP * usual)
            moves[s, j] += 1
            typical[s, j] += (size - usual) * max(_GAIN, 1 / moves[s, j])
    return found, column


@kernel
def _follow(slot: Ints, ordinary: Floats, tails: Floats, size: Floats, size_before: Floats, steps_left: Ints) -> Flags:
    """`ordinary` is zero but at a jump. There it is the size to go back to, if no forecast came before."""
    suspect = np.zeros(len(slot), np.bool_)
    for i, s in enumerate(slot):
        if ordinary[i] > 0:
            if steps_left[s] == 0:
                size_before[s] = size[s] if size[s] > 0 else ordinary[i]
            steps_left[s] = _LONGEST_DOUBT
        if np.isnan(tails[i, 0]):
            continue
        size[s] = 0.0
        for tail in tails[i]:
            if abs(tail) > size[s]:
                size[s] = abs(tail)
        if steps_left[s] > 0:
            suspect[i] = ordinary[i] > 0 or size[s] > _INFLATED * size_before[s]
            steps_left[s] = steps_left[s] - 1 if suspect[i] else 0
    return suspect
