"""More shared checks: every kind on series whose right answer is known, and that tempt a plausible wrong one."""

import numpy as np
import pytest
from scipy import stats

from tailcast.models.registry import KINDS, bank_class
from tests.harness.banks import make_bank, make_batch
from tests.harness.series import returns

LEVELS = (0.01, 0.05)
VARIANTS = [(kind, bank_class(kind).check_options[0]) for kind in KINDS]
VARIANTS.append(("garch", {"warmup": 60, "window": 100, "refit_every": 60, "errors": "filtered"}))
# Their targets have a meaning of their own, which these series would not have.
NOT_A_PLAIN_SERIES = {"present-value", "realized-beta"}


def each(excluded=()):
    cases = [
        pytest.param(kind, options, id=f"{kind}-{number}", marks=pytest.mark.xdist_group(kind))
        for number, (kind, options) in enumerate(VARIANTS)
        if kind not in excluded
    ]
    return pytest.mark.parametrize(("kind", "options"), cases)


def bank_for(kind, options, horizons):
    """For sums if the kind gives them, or else for single values; None if it refuses these horizons."""
    for cumulative in (True, False):
        try:
            return make_bank(kind, options, levels=LEVELS, horizons=horizons, cumulative=cumulative)
        except ValueError:
            continue
    return None


def forecast(bank, values):
    return bank.advance(make_batch(bank, values))


@each(NOT_A_PLAIN_SERIES | {kind for kind in KINDS if bank_class(kind).ignores_drift})
def test_keeps_the_drift(kind, options):
    bank = bank_for(kind, options, (12,)) or bank_for(kind, options, (1,))
    (count,) = bank.request.counts
    out = forecast(bank, np.random.default_rng(3).normal(-0.5, 0.3, 400))
    right = stats.norm.ppf(0.05, -0.5 * count, 0.3 * count**0.5)
    assert np.median(out.quantiles[200:, 0, 1]) == pytest.approx(right, rel=0.12)


@each({"ssp-kf"})  # It has no second horizon.
def test_a_horizon_does_not_depend_on_the_others_asked_for(kind, options):
    values = returns(130)
    alone, among = (forecast(bank_for(kind, options, horizons), values) for horizons in ((4,), (1, 2, 4, 30)))
    assert np.isfinite(alone.quantiles[-1]).all()
    for name in ("mean", "sd", "quantiles", "shortfall"):
        np.testing.assert_array_equal(getattr(alone, name)[:, 0], getattr(among, name)[:, 2], err_msg=name)


@each(NOT_A_PLAIN_SERIES)
@pytest.mark.parametrize("noise", [0.0, 1e-5])
def test_neither_explodes_nor_stays_calm_when_a_peg_breaks(kind, options, noise):
    generator = np.random.default_rng(4)
    values = np.concatenate([generator.normal(0, noise, 190), [-0.1], generator.normal(0, 0.01, 160)])
    out = forecast(bank_for(kind, options, (1,)), values)
    assert np.nanmin(out.shortfall[:, 0]) > -0.5
    assert (values[201:] < out.quantiles[200:-1, 0, 1]).mean() < 0.2


@each(NOT_A_PLAIN_SERIES)
def test_does_not_collapse_when_most_prices_do_not_change(kind, options):
    generator = np.random.default_rng(5)
    values = generator.normal(0, 0.02, 500) * (generator.random(500) < 0.3)
    quantile = forecast(bank_for(kind, options, (1,)), values).quantiles[200:-1, 0, 0]
    assert 0.5 < np.median(quantile) / stats.norm.ppf(0.01 / 0.3, 0, 0.02) < 2
    assert (values[201:] < quantile).mean() < 0.06
