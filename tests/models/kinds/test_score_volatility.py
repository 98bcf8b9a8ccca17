import numpy as np
import pytest
from scipy import stats

import tailcast
from tailcast.models.kinds.score_volatility.likelihood import negative_log_likelihood
from tests.harness.banks import run, study
from tests.harness.peers import RETURNS, arch_quantiles, mean_pinball, real_returns

TRUTH = {"mean": 0.05, "level": -0.2, "persistence": 0.97, "gain": 0.05, "leverage": 0.03, "dof": 6.0}


def simulate(size):
    log_scale, scales, shocks = -0.2, np.empty(size), np.random.default_rng(0).standard_t(6, size)
    for t, z in enumerate(shocks):
        scales[t], score = np.exp(log_scale), 7 * z * z / (6 + z * z) - 1
        log_scale = -0.2 * 0.03 + 0.97 * log_scale + 0.05 * score + 0.03 * np.sign(-z) * (score + 1)
    return 0.05 + scales * shocks, scales


def test_fixed_parameters_follow_the_published_recursion():
    values, scales = simulate(400)
    out, peer = run("score-volatility", {"parameters": TRUTH}, values, levels=(0.01,)), stats.t(6, 0.05, scales[250:])
    np.testing.assert_allclose(out.quantiles[249:-1, 0, 0], peer.ppf(0.01), rtol=1e-9)
    np.testing.assert_allclose(
        [out.pit[250:, 0], out.log_score[250:, 0]], [peer.cdf(values[250:]), peer.logpdf(values[250:])], rtol=1e-9
    )


def test_the_likelihood_and_its_gradient():
    (values, scales), x = simulate(500), np.array([0.05, -0.2, 0.97, 0.02, 0.08, 1 / 6])
    gradient, unused = np.empty(6), np.empty(6)
    assert negative_log_likelihood(x, values, gradient) == pytest.approx(
        -stats.t(6, 0.05, scales).logpdf(values).mean()
    )
    losses = [
        [negative_log_likelihood(x + sign * step, values, unused) for sign in (1, -1)] for step in 1e-6 * np.eye(6)
    ]
    np.testing.assert_allclose(gradient, -np.diff(losses).ravel() / 2e-6, atol=1e-7)


def test_a_fit_recovers_the_truth():
    assert study("score-volatility", {}, simulate(60_000)[0]).estimates[0].parameters == pytest.approx(
        TRUTH, rel=0.08, abs=0.004
    )


def test_the_pooled_loss_is_within_one_and_a_half_percent_of_arch(data):
    levels, ratios = (0.01, 0.05), []
    for percent in (real_returns(data, name) for name in RETURNS):
        ours = tailcast.forecast(percent, "score-volatility", levels=levels).filter(like="q_").to_numpy()[:-1]
        ratios.append(
            mean_pinball(percent[250:], ours, levels)
            / mean_pinball(percent[250:], arch_quantiles(percent, levels), levels)
        )
    assert (np.exp(np.log(ratios).mean(axis=0)) < 1.015).all()
