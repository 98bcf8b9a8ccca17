"""Which observations a series accepts, and the target that each gives.

A rejected observation leaves the series as it was. But a time that leaps, or a value that jumps, is
remembered, so that the next observation can confirm it.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tailcast.models.bank import LARGEST_VALUE
from tailcast.models.numerics.compiled import Floats, Ints, kernel, lean_kernel
from tailcast.models.slots import SlotTable
from tailcast.streamer.core.observations import ENDS, Observations
from tailcast.streamer.core.times import DAY, HOUR, NO_TIME, NUMBERED
from tailcast.streamer.engine.transforms import LEVEL, apply_transform, needs_positive

# Verdicts. STEP advances the models. NO_STEP is accepted, and gives no target: a first price, or a missing one.
# RESTART and RESUME are the two ends of a restatement.
STEP, NO_STEP, RESTART, RESUME, REPEAT, COVERED, LATE, CONFLICT, FUTURE, GAP, NOT_POSITIVE, TOO_LARGE, JUMP = range(13)
UNDATED = JUMP + 1
UPDATE = UNDATED + 1
"""No verdict: the join adds such rows, each with news from a side input."""
FIRST_REJECTION = LATE

# A period may be labelled by its end, up to a quarter ahead. A mistyped year is well beyond that.
AHEAD_OF_BROKER = 100 * DAY
_LEAST_GAP = 30 * DAY
# Easter shuts many markets from Thursday evening to Tuesday morning.
_LEAST_INTRADAY_GAP = 5 * DAY
_USUAL_SPACINGS = 100
# Until a spacing has been seen, the data may be annual.
_FIRST_GAP = 400 * DAY
_SPACINGS_KEPT = 9
LONGEST_GAP = 2**60


class Rules(NamedTuple):
    """What the settings say of each target column, and of gaps in time."""

    transforms: Ints
    max_steps: Floats
    max_gap: int  # 0 for the default
    suits_intraday: bool = False  # whether that default is shorter for intraday series


class SeriesState(NamedTuple):
    """What admission remembers of each series."""

    accepted: Ints
    last_time: Ints
    last_values: Floats
    spacings: Ints  # a ring of the latest
    leap_time: Ints  # a rejected time that the next observation may confirm
    covered_until: Ints  # the end of the history that the series was trained on
    previous: Floats  # the last value of each target's field that was not missing
    previous_time: Ints
    jumped_to: Floats  # rejected values that the next observation may confirm
    jump_time: Ints
    steps: Ints


class Admitted(NamedTuple):
    """The verdict on each observation, and the targets that it gives."""

    verdict: Ints
    targets: Floats
    culprit: Ints  # the target whose value was refused
    step: Ints
    last_time: Ints  # the series' own, before this row


def admit_all(slot: Ints, observations: Observations, rules: Rules, table: SlotTable) -> Admitted:
    """Only the fields that the table was made for are compared."""
    values = np.ascontiguousarray(observations.values[:, : table.state["last_values"].shape[1]])
    state = SeriesState(**table.state)
    # A restatement's start resets its series, so the batch is cut after each start or end.
    ends = (np.flatnonzero(observations.time == NO_TIME) + 1).tolist()
    restatable = len(rules.transforms) > 0  # A side input has no targets, and ignores restatements.
    parts = []
    for number, (start, end) in enumerate(pairwise([0, *ends, len(slot)])):
        rows = slice(start, end)
        part = _admit(slot[rows], observations.time[rows], values[rows], observations.received[rows], rules, state)
        if restatable and number < len(ends):
            starts = observations.values[end - 1, 0] > ENDS
            part.verdict[-1] = RESTART if starts else RESUME
            if starts:
                table.reset(slot[end - 1])
        parts.append(part)
    return Admitted(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def series_table(targets: int, fields: int) -> SlotTable:
    return SlotTable(
        {
            "accepted": 0,
            "last_time": NO_TIME,
            "last_values": np.full(fields, np.nan),
            "spacings": np.zeros(_SPACINGS_KEPT, dtype=np.int64),
            "leap_time": NO_TIME,
            "covered_until": NO_TIME,
            "previous": np.full(targets, np.nan),
            "previous_time": np.full(targets, NO_TIME),
            "jumped_to": np.full(targets, np.nan),
            "jump_time": NO_TIME,
            "steps": 0,
        }
    )


@kernel
def _admit(slot: Ints, time: Ints, values: Floats, received: Ints, rules: Rules, state: SeriesState) -> Admitted:
    n, transforms, max_steps = len(slot), rules.transforms, rules.max_steps
    targets, zeros = np.empty((n, len(transforms))), np.zeros(n, np.int64)
    out = Admitted(zeros.copy(), targets, zeros.copy(), zeros.copy(), zeros)
    for i, s in enumerate(slot):
        t, fault, is_step = time[i], STEP, False
        out.last_time[i] = state.last_time[s]
        for j, transform in enumerate(transforms):
            elapsed = abs(t - state.previous_time[s, j]) if state.previous_time[s, j] != NO_TIME else 0
            targets[i, j] = apply_transform(transform, values[i, j], state.previous[s, j], elapsed)
            limit, jumped = max_steps[j], False
            if abs(values[i, j] - state.previous[s, j] if transform == LEVEL else targets[i, j]) > limit:
                # A value near the one that was rejected confirms it, and the series goes on from there.
                targets[i, j] = apply_transform(transform, values[i, j], state.jumped_to[s, j], elapsed)
                move = values[i, j] - state.jumped_to[s, j] if transform == LEVEL else targets[i, j]
                jumped = not (abs(move) <= limit and t > state.jump_time[s])
            if needs_positive(transform) and values[i, j] <= 0:
                fault, out.culprit[i] = NOT_POSITIVE, j
            elif abs(targets[i, j]) > LARGEST_VALUE:
                fault, out.culprit[i] = TOO_LARGE, j
            elif jumped and fault == STEP:
                fault, out.culprit[i] = JUMP, j
            # Time passes for a level that is missing. A missing price is a day without a return.
            is_step = is_step or transform == LEVEL or not np.isnan(targets[i, j])

        if t == NO_TIME:  # A restatement's start or end.
            verdict = REPEAT
        elif state.covered_until[s] != NO_TIME and t <= state.covered_until[s] and _alike(t, state.covered_until[s]):
            verdict = COVERED
        elif t == state.last_time[s]:
            verdict = REPEAT if _same(values[i], state.last_values[s]) else CONFLICT
        elif received[i] != NO_TIME and t - received[i] > AHEAD_OF_BROKER:
            verdict = FUTURE
        else:
            verdict = _take_time(t, s, rules, state) if fault == STEP else fault

        if verdict == JUMP and t < state.last_time[s]:
            verdict = LATE
        elif verdict == JUMP:
            state.jump_time[s] = t
            for j in range(len(transforms)):
                state.jumped_to[s, j] = values[i, j]
        elif verdict == STEP:
            for j in range(values.shape[1]):
                state.last_values[s, j] = values[i, j]
                if j < len(transforms) and not np.isnan(values[i, j]):
                    state.previous[s, j], state.previous_time[s, j] = values[i, j], t
                    state.jumped_to[s, j] = np.nan
            state.steps[s] += is_step
            verdict, out.step[i] = STEP if is_step else NO_STEP, state.steps[s]
        out.verdict[i] = verdict
    return out


@kernel
def _take_time(t: int, s: int, rules: Rules, state: SeriesState) -> int:
    """Move the series on to time `t`, or say why not."""
    count, last, leap = state.accepted[s], state.last_time[s], state.leap_time[s]
    if count > 0:
        spacing = t - last
        # With a single time seen, that one may be the mistyped year, and later times must be able to win.
        doubted = count == 1 and spacing < -_FIRST_GAP
        if spacing < 0 and not doubted:
            return LATE
        if doubted or spacing > (rules.max_gap or (DAY if rules.suits_intraday else _LEAST_GAP)):
            limit = rules.max_gap or _default_gap(last, t, state.spacings[s, : count - 1], rules.suits_intraday)
            if doubted or spacing > limit:
                # A series' first spacing may be longer than any limit, and shows itself by recurring.
                reach = max(limit, abs(leap - last) // 10 * 11) if count == 1 and leap != NO_TIME else limit
                if leap == NO_TIME or not 0 < t - leap <= reach or (leap < last) != doubted:
                    state.leap_time[s] = t
                    return LATE if doubted else GAP
                spacing = t - leap
        state.spacings[s, (count - 1) % _SPACINGS_KEPT] = spacing
    state.accepted[s], state.last_time[s], state.leap_time[s] = count + 1, t, NO_TIME
    return STEP


@kernel
def _default_gap(last: int, time: int, spacings: Ints, suits_intraday: bool) -> int:
    if len(spacings) == 0:
        return _FIRST_GAP
    # The upper median, found by counting: there are at most nine.
    usual = LONGEST_GAP // _USUAL_SPACINGS
    for candidate in spacings:
        not_above = 0
        for other in spacings:
            not_above += other <= candidate
        if 2 * not_above > len(spacings):
            usual = min(usual, candidate)
    if not suits_intraday or usual > HOUR or last < NUMBERED // 2 or len(spacings) < _SPACINGS_KEPT:
        return max(_LEAST_GAP, _USUAL_SPACINGS * usual)
    return DAY if has_mistyped_day(last, time, usual * 3 // 2) else _LEAST_INTRADAY_GAP


@lean_kernel
def has_mistyped_day(last: int, time: int, within: int) -> bool:
    """Whether the time of day follows on from the last, and only the day is later.

    Currencies do that honestly: they shut for whole days, at a weekend or when the day rolls over in New York.
    """
    days, rest = divmod(time - last, DAY)
    is_weekend = days == 2 and (last // DAY + 3) % 7 in (4, 5)
    is_roll = 21 * HOUR - within <= last % DAY <= 23 * HOUR
    return days >= 1 and 0 < rest <= within and not is_weekend and not is_roll


@kernel
def _same(values: Floats, others: Floats) -> bool:
    for j, value in enumerate(values):
        if value != others[j] and not (np.isnan(value) and np.isnan(others[j])):
            return False
    return True


@kernel
def _alike(time: int, other: int) -> bool:
    """Whether both are dates or both are row numbers."""
    return (time < NUMBERED // 2) == (other < NUMBERED // 2)
