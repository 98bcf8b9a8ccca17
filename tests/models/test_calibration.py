"""Coverage and shortfall, at one step and at ten, on processes whose right forecast is known."""

import numpy as np
import pytest

from tailcast.models.bank import QUANTITIES, Batch, Request
from tailcast.models.registry import bank_class, parse_options

LEVELS = np.array([0.01, 0.05])
SERIES, STEPS, FIRST_SCORED, FUTURES = 4, 2000, 1000, 400


def garch_step(generator, variance):
    error = np.sqrt(variance * 5 / 7) * generator.standard_t(7, variance.shape)
    return 3e-4 + error, 3e-6 + (0.03 + 0.1 * (error < 0)) * error**2 + 0.89 * variance


def drifting_step(generator, variance):
    return generator.normal(-0.005, 0.01, variance.shape), variance


def thin_step(generator, variance):
    return generator.normal(0, 0.02, variance.shape) * (generator.random(variance.shape) < 0.3), variance


def simulate(step):
    """The series; and from every tenth step, many possible next values and ten-step sums."""
    generator = np.random.default_rng(0)
    values, variances = np.empty((2, STEPS, SERIES))
    variance = np.full(SERIES, 1e-4)
    for t in range(STEPS):
        values[t], variance = step(generator, variance)
        variances[t] = variance
    variance, futures = np.repeat(variances[FIRST_SCORED::10, :, None], FUTURES, axis=2), []
    for _ in range(10):
        value, variance = step(generator, variance)
        futures.append(value)
    return values, (futures[0], sum(futures))


@pytest.mark.parametrize("step", [garch_step, drifting_step, thin_step])
@pytest.mark.parametrize("kind", ["ensemble", "garch", "score-volatility"])
def test_breaches_and_shortfall_are_right(kind, step):
    values, futures = simulate(step)
    request = Request(tuple(LEVELS), (1, 10), (QUANTITIES["log-return"],))
    bank = bank_class(kind)(parse_options(kind, {}), request)
    bank.resize(SERIES)
    slot, time = np.tile(np.arange(SERIES), STEPS), np.repeat(np.arange(STEPS), SERIES) * 86_400_000_000
    out = bank.advance(
        Batch(slot, time, values.reshape(-1, 1), np.full((len(slot), len(bank.options.inputs())), np.nan))
    )
    quantiles, shortfall = (a.reshape(STEPS, SERIES, 2, 2)[FIRST_SCORED::10] for a in (out.quantiles, out.shortfall))
    for h, outcomes in enumerate(futures):
        for j, level in enumerate(LEVELS):
            breached = outcomes < quantiles[:, :, h, j, None]
            assert breached.mean() == pytest.approx(level, rel=0.3), (h, level)
            forecast = (breached * shortfall[:, :, h, j, None]).sum()
            assert outcomes[breached].sum() / forecast == pytest.approx(1, abs=0.1), (h, level)
