"""The checks that every kind must pass, so that a backtest of it is the live system."""

from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from tailcast.models.bank import Bank, BankOutput, Batch, Quantity, Request
from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.options import Options
from tailcast.models.registry import bank_class
from tailcast.state_store.codec import Snapshot, decode, encode
from tailcast.streamer.core.times import DAY

_LEVELS = (0.01, 0.05, 0.25, 0.5, 0.95)
_AFTER_WARMUP = 170


def check_kind(kind: str | type[Bank[Any]], options: Mapping[str, Any] | None = None) -> None:
    """Raise AssertionError, naming each check that the kind fails.

    `kind` is a name or a class. It runs with `options`, or else with each of its `check_options`. It must be causal,
    give the same bits however its input is batched and whatever other series it has, survive a snapshot, keep a state
    of fixed size, and give finite quantiles in order after outliers, gaps and a flat spell.
    """
    cls = bank_class(kind) if isinstance(kind, str) else kind
    for given in cls.check_options if options is None else [options]:
        trial = _Trial(cls, cls.options_class.model_validate(dict(given)))
        if faults := [fault for check in _CHECKS for fault in check(trial)]:
            raise AssertionError(f"{cls.__name__}, with {dict(given)}: {'; '.join(dict.fromkeys(faults))}")


class _Trial:
    """A kind with its options, seeded input for it, and its unbroken run on that."""

    def __init__(self, cls: type[Bank[Any]], options: Options) -> None:
        self._cls, self._options = cls, options
        self._request = Request(_LEVELS, (1,), tuple(Quantity(name, is_return=True) for name in "xy"[: 1 + cls.joint]))
        self.warmup = self.bank().warmup
        self.steps = self.warmup + _AFTER_WARMUP
        generator = np.random.default_rng(0)
        volatility = 0.01 * np.exp(0.5 * np.sin(np.arange(self.steps) / 20))
        self.values = volatility * generator.standard_t(5, self.steps)
        self._ratios = np.column_stack([np.ones(self.steps), generator.normal(0.5, 1, self.steps)])
        self._predictors = 0.01 * np.exp(generator.normal(0, 0.3, (self.steps, len(options.inputs()))))
        self.unbroken = self.bank().advance(self.batch(self.values))

    def bank(self, series: int = 1) -> Bank[Any]:
        bank = self._cls(self._options, self._request)
        bank.resize(series)
        return bank

    def batch(self, values: Floats, slot: int = 0) -> Batch:
        targets = np.ascontiguousarray((values[:, None] * self._ratios)[:, : self._request.targets])
        return Batch(np.full(self.steps, slot), np.arange(self.steps) * DAY, targets, self._predictors)

    def repeats(self, parts: list[BankOutput], rows: slice | Ints = slice(None), until: int | None = None) -> bool:
        """Whether these rows of the joined parts are the unbroken run, bit for bit."""
        return all(
            np.array_equal(np.concatenate(found)[rows][:until], expected[:until], equal_nan=expected.dtype.kind == "f")
            for expected, *found in zip(self.unbroken, *parts, strict=True)
        )


def _cut(batch: Batch, rows: slice | Ints) -> Batch:
    return Batch._make(np.ascontiguousarray(array[rows]) for array in batch)


def _is_causal(trial: _Trial) -> Iterator[str]:
    for start in (trial.warmup, trial.warmup + 60):
        altered = np.where(np.arange(trial.steps) < start, trial.values, -0.2)
        if not trial.repeats([trial.bank().advance(trial.batch(altered))], until=start):
            yield "a forecast depends on later values"


def _is_batch_invariant(trial: _Trial) -> Iterator[str]:
    bank, batch = trial.bank(), trial.batch(trial.values)
    cuts = [0, 0, *range(1, trial.steps, 3), trial.steps]
    if not trial.repeats([bank.advance(_cut(batch, slice(*span))) for span in pairwise(cuts)]):
        yield "its forecasts depend on how the input is batched"


def _ignores_other_series(trial: _Trial) -> Iterator[str]:
    batches = trial.batch(3 * trial.values[::-1]), trial.batch(trial.values, slot=1)
    both = Batch._make(np.concatenate(arrays) for arrays in zip(*batches, strict=True))
    mixed = _cut(both, np.argsort(both.time, kind="stable"))
    if not trial.repeats([trial.bank(2).advance(mixed)], np.flatnonzero(mixed.slot == 1)):
        yield "a series' forecasts depend on another series"


def _survives_a_snapshot(trial: _Trial) -> Iterator[str]:
    bank, successor, batch = trial.bank(), trial.bank(0), trial.batch(trial.values)
    shapes = {name: array.shape for name, array in bank.state.items()}
    first = bank.advance(_cut(batch, slice(trial.warmup + 30)))
    if shapes != {name: array.shape for name, array in bank.state.items()}:
        yield "its state changes size"
        return
    successor.restore(decode(b"".join(encode(Snapshot({}, bank.state)))).arrays)
    if not trial.repeats([first, successor.advance(_cut(batch, slice(trial.warmup + 30, None)))]):
        yield "its forecasts change after a snapshot is restored, so something that they depend on is not in `state`"


def _stays_sound(trial: _Trial) -> Iterator[str]:
    at = trial.warmup + 20
    for case, rows, value in (
        ("an outlier", [at], -0.5),
        ("a gap", [at, at + 1], np.nan),
        ("a flat spell", range(at, at + 100), 0.0),
    ):
        values = trial.values.copy()
        values[list(rows)] = value
        out = trial.bank().advance(trial.batch(values))
        quantiles, shortfall = out.quantiles[trial.warmup - 1 :], out.shortfall[trial.warmup - 1 :]
        if not np.isfinite(quantiles).all():
            yield f"its quantiles are not all finite after {case}"
        elif (np.diff(quantiles, axis=-1) < 0).any() or (shortfall > quantiles).any():
            yield f"its quantiles cross, or a shortfall is above its quantile, after {case}"


_CHECKS: tuple[Callable[[_Trial], Iterator[str]], ...] = (
    _is_causal,
    _is_batch_invariant,
    _ignores_other_series,
    _survives_a_snapshot,
    _stays_sound,
)
