"""The positions of a task's side inputs, which travel in the detail of its own."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from tailcast.streamer.transport.interfaces import Position

_SIDES = "sides"
_PARTITIONS = "side_partitions"
"""In its place, where the sides are the partitions of one topic. An offset's metadata holds only 4 kB."""


def side_positions(position: Position) -> list[Position]:
    if _PARTITIONS not in position.detail:
        return [Position(**stored) for stored in position.detail.get(_SIDES, ())]
    shared, offsets, others = position.detail[_PARTITIONS]
    return [Position(offset, shared | own) for offset, own in zip(offsets, others, strict=True)]


def with_sides(position: Position, sides: Sequence[Position]) -> Position:
    detail = {key: value for key, value in position.detail.items() if key not in (_SIDES, _PARTITIONS)}
    if len(sides) > 1 and all(side.detail.get("partitions") == len(sides) for side in sides):
        detail[_PARTITIONS] = _packed(sides)
    elif sides:
        detail[_SIDES] = [asdict(side) for side in sides]
    return replace(position, detail=detail)


def _packed(sides: Sequence[Position]) -> list[Any]:
    first = sides[0].detail
    shared = {key: value for key, value in first.items() if all(side.detail.get(key) == value for side in sides)}
    others = [{key: value for key, value in side.detail.items() if key not in shared} for side in sides]
    return [shared, [side.offset for side in sides], others]
