import numpy as np
import pytest
from scipy import special, stats

from tailcast.models.numerics.distributions import Normal, StudentT, digamma


@pytest.mark.parametrize("dof", [None, 2.5, 5.0, 400.0])
@pytest.mark.parametrize("level", [0.001, 0.05, 0.7])
def test_quantile_and_shortfall_match_numerical_integration(dof, level):
    ours = Normal() if dof is None else StudentT(np.array(dof))
    peer = stats.norm() if dof is None else stats.t(dof, scale=1 / stats.t(dof).std())
    quantile = peer.ppf(level)
    assert ours.quantile(level) == pytest.approx(quantile, rel=1e-9)
    assert ours.cdf(quantile) == pytest.approx(level, rel=1e-9)
    assert ours.shortfall(level) == pytest.approx(peer.expect(ub=quantile) / level, rel=1e-6)


@pytest.mark.parametrize("x", [0.1, 1.025, 3.0, 11.9, 250.0])
def test_digamma_matches_scipy(x):
    assert digamma(x) == pytest.approx(special.digamma(x), abs=1e-13)
