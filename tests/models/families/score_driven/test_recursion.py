import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from tailcast.models.families.score_driven.recursion import differentiate, innovate, predict, step
from tailcast.models.families.score_driven.system import Filter, new_work
from tests.harness.banks import make_bank, make_batch

MODELS = [
    ("local-level", {}, 1),
    ("tvp-ar", {"lags": 3}, 1),
    ("tvp-var", {"lags": 2}, 3),
    ("tvp-var", {"covariance": "log-cholesky"}, 3),
    ("present-value", {}, 2),
    ("mixed-frequency", {}, 2),
    ("factor", {"moving": ["loadings", "persistence", "factor_sd", "noise_sd"]}, 3),
]


class Point:
    """A model at random parameters, and a random filtered state."""

    def __init__(self, kind, options, targets, f=None):
        self.model = model = make_bank(kind, options, targets=targets).model
        generator, size = np.random.default_rng(0), len(model.entries)
        values = 0.4 * generator.standard_normal(len(model.parameters))
        if kind == "present-value":
            values[:2] = 0.07, 0.02
        self.statics = model.statics(values)._replace(moving=np.ones(size, bool))
        root = generator.standard_normal((model.states, model.states))
        f = self.statics.start.copy() if f is None else np.array(f, dtype=float)
        self.state = Filter(
            generator.standard_normal((model.states, 1)), root @ root.T, f, np.full((size, size), np.nan)
        )
        self.work, self.y = new_work(targets, model.states, size), generator.standard_normal(targets)

    def likelihood(self, y, shift=0):
        self.model.build(self.state.f + shift, self.statics.constants, self.model.system)
        predict(self.model.system, self.state.a, self.state.P, self.work)
        return innovate(y, self.work)[0]

    def score(self, y):
        self.likelihood(y)
        differentiate(self.model.system, self.statics, self.state, self.work)
        return self.work.score.copy(), self.work.information.copy()


@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("gap", [False, True])
def test_the_score_is_the_gradient_and_the_information_its_covariance(model, gap):
    point = Point(*model)
    y, present = point.y, np.arange(len(point.y))[gap and len(point.y) > 1 :]
    y[: present[0]] = np.nan
    shifts = 1e-5 * np.diag(point.statics.unit)
    differences = [(point.likelihood(y, shift) - point.likelihood(y, -shift)) / (2 * shift.sum()) for shift in shifts]
    score, information = point.score(y)
    np.testing.assert_allclose(score, differences, rtol=1e-6, atol=1e-6)

    mean, variance = point.work.mean[present, 0], point.work.F[np.ix_(present, present)]
    assert point.likelihood(y) == pytest.approx(stats.multivariate_normal(mean, variance).logpdf(y[present]))
    # The score is quadratic in y, so three Gauss-Hermite points a dimension give its covariance exactly.
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)
    covariance = 0
    for at in map(list, np.ndindex(*[3] * len(present))):
        y[present] = mean + np.linalg.cholesky(variance) @ nodes[at]
        covariance += np.prod(weights[at] / weights.sum()) * np.outer(point.score(y)[0], point.score(y)[0])
    np.testing.assert_allclose(information, covariance, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_held_still_it_is_the_kalman_filter_of_statsmodels(model):
    point = Point(*model)
    point.statics.constants[:] *= model[0] != "local-level"  # statsmodels has no correlated noise.
    y = np.random.default_rng(1).standard_normal((60, model[2]))
    y[np.random.default_rng(2).random(y.shape) < 0.2] = np.nan
    point.likelihood(y[0])
    system, states = point.model.system, point.model.states
    peer = KalmanFilter(
        model[2],
        states,
        design=system.Z,
        obs_cov=system.H,
        transition=system.T,
        selection=np.eye(states),
        state_cov=system.Q,
        tolerance=0,
    )
    peer.initialize_known(point.work.a[:, 0].copy(), point.work.P.copy())
    peer.bind(np.vstack([y, np.full((3, model[2]), np.nan)]))
    expected = peer.filter()
    job = point.model.job(y, point.statics._replace(gain=0 * point.statics.gain), point.state, np.array([1, 3]))
    assert point.model.run(job) == pytest.approx(expected.llf, rel=1e-9)
    np.testing.assert_allclose(job.trace.a, expected.filtered_state.T[:60], atol=1e-8)
    np.testing.assert_allclose(job.trace.mean[-1, 1], system.Z @ expected.predicted_state[:, 62], atol=1e-8)
    variance = system.Z @ expected.predicted_state_cov[:, :, 62] @ system.Z.T + system.H
    np.testing.assert_allclose(job.trace.variance[-1, 1], variance.diagonal(), rtol=1e-8)


def local_level(correlation=0.0, **statics):
    point = Point("local-level", {}, 1, [0, math.log(0.5)])
    point.state.a[:], point.state.P[:], point.statics.constants[:] = 0, 0.75, math.atanh(correlation)
    point.statics = point.statics._replace(start=point.state.f.copy(), gain=np.full(2, 0.1), **statics)
    return point


def test_the_local_levels_closed_form():
    point = local_level()
    score, information = point.score(np.array([2.0]))
    assert (point.work.F[0, 0], *score, information[0, 0]) == pytest.approx((2, 0.5, 0.125, 0.5))
    assert point.likelihood(np.array([2.0])) == pytest.approx(-2.265512, abs=1e-6)


@pytest.mark.parametrize(("y", "precision"), [(2.0, 0.0), (2.0, 3.0), (50.0, 0.0)])
def test_the_move_is_smoothed_floored_shrunk_and_capped(y, precision):
    point = local_level(prior_precision=precision * np.eye(2), prior_pull=precision * np.array([0.3, 0.1]))
    before, (score, information) = point.state.f.copy(), point.score(np.array([y]))
    step(point.model.system, point.statics, point.state, np.array([y]), point.work, True)
    smoothed = 0.98 * np.diag(information.diagonal()) + 0.02 * information
    values, vectors = np.linalg.eigh(smoothed + precision * np.eye(2))
    scaled = vectors @ (vectors.T @ (score + precision * ([0.3, 0.1] - before)) / np.maximum(values, 0.1))
    np.testing.assert_allclose(point.state.f - before, np.clip(0.1 * scaled, -0.5, 0.5), rtol=1e-10)
    np.testing.assert_allclose(point.state.information, smoothed)


def test_correlated_noise_conditions_as_a_joint_normal_does():
    point = local_level(-0.6)
    point.likelihood(np.array([2.0]))
    step(point.model.system, point.statics, point.state, np.array([2.0]), point.work, True)
    shared, variance = 1 - 0.3, 2 - 0.6  # cov(level, y) and var(y)
    assert (point.state.a[0, 0], point.state.P[0, 0]) == pytest.approx(
        (2 * shared / variance, 1 - shared**2 / variance)
    )


def test_partial_autocorrelations_give_the_known_coefficients_and_the_closed_form_score():
    point = Point("tvp-ar", {"lags": 3}, 1, [0.4, *np.arctanh([0.5, -0.3, 0.2]), math.log(2)])
    point.state.P[:], point.state.a[-1] = 0, 1
    score, information = point.score(np.array([1.0]))
    assert point.model.system.T[0, :3] == pytest.approx([0.71, -0.43, 0.2])
    error, rest = 0.6 - np.dot([0.71, -0.43, 0.2], point.state.a[:3, 0] - 0.4), 1 - 0.48
    assert (score[0], score[-1]) == pytest.approx((rest * error / 4, error**2 / 4 - 1))
    assert (information[0, 0], information[-1, -1], information[0, -1]) == pytest.approx((rest**2 / 4, 2, 0))


def test_the_vars_closed_form_and_its_partial_correlations():
    point = Point("tvp-var", {}, 3)
    point.state.P[:], point.state.a[-1] = 0, 1
    score, information = point.score(point.y)
    x, shocks = point.state.a[:, 0], point.model.system.Q[:3, :3]
    np.testing.assert_allclose(score[:12], np.kron(np.linalg.solve(shocks, point.y - point.model.system.T[:3] @ x), x))
    np.testing.assert_allclose(information[:12, :12], np.kron(np.linalg.inv(shocks), np.outer(x, x)))
    (p21, p31, p32), sd = np.tanh(point.state.f[15:]), np.exp(point.state.f[12:15])
    expected = [p21, p31, p32 * math.sqrt((1 - p21**2) * (1 - p31**2)) + p21 * p31]
    np.testing.assert_allclose((shocks / np.outer(sd, sd))[np.tril_indices(3, -1)], expected)


@given(st.lists(st.floats(-2.5, 2.5), min_size=6, max_size=6), st.sampled_from(["partial-correlation", "log-cholesky"]))
def test_any_numbers_give_a_stationary_autoregression_and_a_positive_definite_covariance(numbers, form):
    autoregression, var = (
        Point("tvp-ar", {"lags": 4}, 1, numbers),
        Point("tvp-var", {"covariance": form}, 3, [0] * 12 + numbers),
    )
    autoregression.likelihood(autoregression.y), var.likelihood(var.y)
    assert np.abs(np.linalg.eigvals(autoregression.model.system.T[:4, :4])).max() < 1
    assert np.linalg.eigvalsh(var.model.system.Q[:3, :3]).min() > 0


def test_the_present_value_restrictions():
    point = Point("present-value", {}, 2)
    point.statics.constants[:2] = np.arctanh([0.863, 0.355])
    point.likelihood(point.y)
    assert point.model.system.Z[1, [0, 2, 3]] == pytest.approx([2.970628, 1.509859, -5.583816], abs=1e-6)


def test_a_cumulative_horizon_has_the_mean_and_variance_of_the_sum():
    fixed = {"mean": 1, "partial_1": 0.6, "sd": 2} | dict.fromkeys(("gain_mean", "gain_lags", "gain_volatility"), 0)
    bank = make_bank("tvp-ar", {"lags": 1, "warmup": 10, "parameters": fixed}, horizons=(3,), cumulative=True)
    out = bank.advance(make_batch(bank, np.arange(12.0)))
    assert out.mean[-1, 0] == pytest.approx(3 + 10 * (0.6 + 0.36 + 0.216))
    assert out.sd[-1, 0] == pytest.approx(2 * math.sqrt(1 + 1.6**2 + 1.96**2))


def test_an_explosive_var_stays_finite_through_a_long_gap_and_a_far_horizon():
    values = np.concatenate([1.3 ** np.arange(40), np.full(3000, np.nan), [1.0, 2.0]])
    bank = make_bank("tvp-var", {"parameters": {"x_on_x_1": 3}}, horizons=(1, 2000), cumulative=True)
    out = bank.advance(make_batch(bank, values))
    assert np.isfinite(out.quantiles[39:]).all()
    assert np.linalg.eigvalsh(bank.state["P"][0]).min() >= 0
