"""Driving a bank directly."""

import numpy as np

from tailcast.models.bank import Batch, Quantity, Request
from tailcast.models.registry import bank_class, parse_options
from tailcast.models.study import Sample

LEVELS = (0.01, 0.05, 0.25, 0.5, 0.95)


def make_bank(kind, options, series=1, levels=LEVELS, horizons=(1,), targets=None, cumulative=False):
    targets = targets or 1 + bank_class(kind).joint
    request = Request(
        levels, horizons, tuple(Quantity(name, cumulative, is_return=kind == "ensemble") for name in "xyz"[:targets])
    )
    bank = bank_class(kind)(parse_options(kind, options), request)
    bank.resize(series)
    return bank


def make_batch(bank, values, slot=None):
    """Predictors, and the factors that make a second target from the first, are seeded and depend on the step alone."""
    values = np.asarray(values, dtype=float)
    slot = np.zeros(len(values), dtype=np.int64) if slot is None else np.asarray(slot, dtype=np.int64)
    step = np.empty(len(values), dtype=np.int64)
    for s in np.unique(slot):
        step[slot == s] = np.arange((slot == s).sum())
    noise = np.random.default_rng(99).normal(size=(len(values), len(bank.options.inputs())))
    targets = values.reshape(len(values), -1).copy()
    if targets.shape[1] < bank.request.targets:
        targets = np.column_stack([values, values * np.random.default_rng(7).normal(0.5, 1, len(values))[step]])
    predictors = noise[step]
    for j, given in enumerate(bank.options.inputs()):
        if given.source == "bar":
            predictors[:, j] = np.abs(targets[:, 0]) * ((given.name == "range") + np.abs(predictors[:, j]))
    # A kind with steps of its own is given them ready made: realized betas, with their sampling variances.
    return Batch(slot, step * 86_400_000_000, targets, (0.3 * targets) ** 2 if bank.has_own_steps else predictors)


def cut(batch, rows):
    return Batch(*(np.ascontiguousarray(array[rows]) for array in batch))


def run(kind, options, values, levels=LEVELS):
    bank = make_bank(kind, options, levels=levels)
    return bank.advance(make_batch(bank, values))


def join(parts):
    return type(parts[0])(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def take(forecasts, rows):
    return type(forecasts)(*(array[rows] for array in forecasts))


def assert_identical(found, expected):
    for name, array in expected._asdict().items():
        np.testing.assert_array_equal(getattr(found, name), array, err_msg=name)


def study(kind, options, values, levels=LEVELS, end=None):
    bank = make_bank(kind, options, levels=levels)
    batch = make_batch(bank, values)
    return bank.study(Sample(batch.time, batch.targets.copy(), batch.predictors, end or len(values)))
