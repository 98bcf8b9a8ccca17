"""Committed forecasts against those of an unbroken run, byte for byte."""

import hashlib
from typing import NamedTuple

import msgspec


class Verdict(NamedTuple):
    expected: int
    lost: int
    doubled: int
    wrong: int  # other bytes, or a forecast that was never due, or one out of its series' order


class _Key(msgspec.Struct, frozen=True):
    series: str
    model: str
    step: int


def judge(found, expected):
    key_of = msgspec.json.Decoder(_Key).decode
    due = {key_of(record): hashlib.sha1(record).digest() for record in expected}
    seen, reached, doubled, wrong = set(), {}, 0, 0
    for record in found:
        if (key := key_of(record)) in seen:
            doubled += 1
            continue
        seen.add(key)
        wrong += due.get(key) != hashlib.sha1(record).digest() or key.step < reached.get((key.series, key.model), 0)
        reached[key.series, key.model] = key.step
    return Verdict(len(due), len(due.keys() - seen), doubled, wrong)
