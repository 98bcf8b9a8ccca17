import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import tailcast
from tailcast.models.bank import Batch
from tailcast.models.kinds.ssp_kf import bank as ssp_kf
from tailcast.models.registry import parse_options
from tailcast.models.study import Sample
from tests.harness.banks import assert_identical, make_bank

GENERATOR = np.random.default_rng(4)
X = GENERATOR.standard_normal((120, 12))
Y = 0.2 + np.append(0, X[:-1, 0] * np.repeat([0.5, -1], 60)[:-1]) + 0.5 * GENERATOR.standard_t(5, 120)
REALIZED = GENERATOR.uniform(0.1, 2, 120)
RAW = {"standardise": False, "warmup": 1, "initial_variance": 0.3, "kappa": [0.9, 0.99], "perturbation": [0.001, 0.05]}
LEVELS = (0.01, 0.05, 0.7)


def advance(options, inputs, y=Y):
    bank = make_bank("ssp-kf", options, levels=LEVELS)
    out = bank.advance(
        Batch(np.zeros(len(y), np.int64), np.arange(len(y)), y[:, None].copy(), np.ascontiguousarray(inputs))
    )
    return bank, out, dict(zip(bank.detail_names, out.details.T, strict=True))


def textbook(columns, kappa, perturbation=0.0, sensitivity=None, forgetting=1.0, realized=None):
    """One model, with whole matrices. Row t has its mean, H, q and slopes for Y[t + 1]."""
    z = np.column_stack([np.ones(120), X[:, columns]])
    theta, P, H, rows = np.zeros(z.shape[1]), 100 * np.eye(z.shape[1]), 0.3, []
    for t in range(120):
        if t:
            e, g = Y[t] - z[t - 1] @ theta, P @ z[t - 1]
            errors = [Y[s] - (Y[1:s].mean() if s > 1 else 0) for s in range(1, t + 1)]
            square = e * e if realized is None else realized[t] * np.square(errors).sum() / realized[1 : t + 1].sum()
            H = kappa * H + (1 - kappa) * square
            F = H + z[t - 1] @ g
            count = max(0, np.floor(e * e / H - 1)) if sensitivity is None else round(sensitivity * e * e)
            theta, P = theta + g * e / F, (P - np.outer(g, g) / F) / forgetting + perturbation * count * np.eye(len(g))
        rows.append((z[t] @ theta, H, z[t] @ P @ z[t], theta[1] if 0 in columns else 0))
    return np.array(rows).T


def mixture_tails(weight, mean, sd):
    def below(x, level):
        return weight @ special.ndtr((x - mean) / sd) - level

    quantiles = np.array([optimize.brentq(below, -1e4, 1e4, args=(level,), xtol=1e-13) for level in LEVELS])
    z = (quantiles[:, None] - mean) / sd
    return quantiles, (mean * special.ndtr(z) - sd * stats.norm.pdf(z)) @ weight / LEVELS


@pytest.mark.parametrize("realized", [None, REALIZED], ids=["plain", "realized variance"])
def test_the_average_and_the_selection_equal_a_textbook_implementation(realized):
    models = list(itertools.product([[], [0], [1], [0, 1]], RAW["kappa"], RAW["perturbation"]))
    mean, noise, q, slope = np.stack([textbook(*model, realized=realized) for model in models], axis=-1)
    sd, prior, posterior = np.sqrt(noise + q), np.full((120, 16), 1 / 16), np.full((120, 16), 1 / 16)
    density = stats.norm.pdf(Y[1:, None], mean[:-1], sd[:-1])
    for t in range(1, 120):
        posterior[t] = prior[t - 1] * density[t - 1] / (prior[t - 1] @ density[t - 1])
        prior[t] = posterior[t] ** 0.95 / (posterior[t] ** 0.95).sum()
    options = RAW | {"predictors": ["a", "b"]} | ({} if realized is None else {"realized_variance": "rv"})
    inputs = X[:, :2] if realized is None else np.column_stack([X[:, :2], realized])

    _, out, details = advance(options, inputs)
    centre = (prior * mean).sum(axis=1)
    shares = {"noise": noise, "coefficients": q, "model_choice": (mean - centre[:, None]) ** 2}
    pairs = [
        (out.mean[:, 0], centre),
        (out.sd[:, 0] ** 2, (prior * sum(shares.values())).sum(axis=1)),
        (out.log_score[1:, 0], np.log((prior[:-1] * density).sum(axis=1))),
        (out.pit[1:, 0], (prior[:-1] * stats.norm.cdf(Y[1:, None], mean[:-1], sd[:-1])).sum(axis=1)),
        (details["inclusion", "a"], posterior @ [0 in model[0] for model in models]),
        (details["expected_size",], posterior @ [len(model[0]) for model in models]),
        (details["coefficients", "a"], (prior * slope).sum(axis=1)),
        *((details["variance", name], (prior * share).sum(axis=1)) for name, share in shares.items()),
        *(
            ((out.quantiles[t, 0], out.shortfall[t, 0]), mixture_tails(prior[t], mean[t], sd[t]))
            for t in (0, 3, 62, 119)
        ),
    ]
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)

    _, out, details = advance(options | {"combine": "select"}, inputs)
    best = prior.argmax(axis=1)
    np.testing.assert_allclose(out.sd[:, 0], sd[np.arange(120), best], rtol=1e-8)
    np.testing.assert_allclose(out.log_score[1:, 0], np.log(density[np.arange(119), best[:-1]]), rtol=1e-8)
    assert details["selected", "predictors", "b"].tolist() == [1 in models[i][0] for i in best]
    assert details["selected", "perturbation"].tolist() == [models[i][2] for i in best]


@pytest.mark.parametrize("rule", [{"forgetting": 0.95}, {"perturbation": 0.01, "sensitivity": 2}])
def test_the_rival_filters_equal_a_textbook_implementation(rule):
    adaptation = "forgetting" if "forgetting" in rule else "unstandardised"
    _, out, _ = advance(RAW | {"always": ["a", "b"], "kappa": 0.9, "adaptation": adaptation} | rule, X[:, :2])
    mean, noise, q, _ = textbook([0, 1], 0.9, **rule)
    np.testing.assert_allclose([out.mean[:, 0], out.sd[:, 0] ** 2], [mean, noise + q], rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize(("adaptation", "first"), [("recursive", 0), ("rolling", 79)])
def test_least_squares_is_that_of_statsmodels(adaptation, first):
    _, out, details = advance({"always": ["a", "b"], "adaptation": adaptation, "window": 40}, X[:, :2])
    peer = sm.OLS(Y[first + 1 :], sm.add_constant(X[first:-1, :2])).fit()
    found = [details[name][-1] for name in (("intercept",), ("coefficients", "a"), ("coefficients", "b"))]
    np.testing.assert_allclose(found, peer.params, atol=1e-6)
    assert out.sd[-1, 0] == pytest.approx(peer.get_prediction([1, *X[-1, :2]]).se_obs[0], rel=0.06)


def test_maximum_likelihood_reaches_the_peak_of_statsmodels():
    options = {"predictors": ["a"], "intercept": False, "adaptation": "maximum-likelihood", "standardise": False}
    (ours,) = (
        make_bank("ssp-kf", options).study(Sample(np.arange(120), Y[:, None].copy(), X[:, :1].copy(), 120)).estimates
    )
    peer = sm.tsa.UnobservedComponents(
        Y[1:], irregular=True, exog=X[:-1, :1], mle_regression=False, initialization="known",
        initial_state=[0], initial_state_cov=[[1e6]], loglikelihood_burn=0,
    ).ssm  # fmt: skip

    def loss(variances):
        peer["obs_cov", 0, 0], peer["state_cov", 0, 0], peer["selection", 0, 0] = *np.exp(variances), 1
        return -peer.loglike(loglikelihood_burn=0)

    best = optimize.minimize(loss, [0, -3], method="Nelder-Mead", options={"fatol": 1e-10, "xatol": 1e-7})
    assert ours.objective == pytest.approx(best.fun, abs=1e-5)
    np.testing.assert_allclose(
        [ours.parameters["noise_variance"], ours.parameters["drift_variances"][1]], np.exp(best.x), rtol=1e-2
    )


def test_standardised_forecasts_do_not_depend_on_any_units():
    _, plain, _ = advance({"predictors": ["a", "b"]}, X[:, :2])
    _, other, _ = advance({"predictors": ["a", "b"]}, X[:, :2] * [1e6, 1e-4] + 7, 100 * Y - 3)
    np.testing.assert_allclose(other.quantiles, 100 * plain.quantiles - 3, rtol=1e-7)


def test_a_later_predictor_or_realized_variance_changes_no_earlier_forecast():
    options, inputs = {"predictors": ["a"], "realized_variance": "rv"}, np.column_stack([X[:, 0], REALIZED])
    altered = inputs.copy()
    altered[80:] *= 3
    before, after = (advance(options, given)[1].quantiles for given in (inputs, altered))
    np.testing.assert_array_equal(before[:80], after[:80])
    assert (before[80] != after[80]).all()


@pytest.mark.parametrize(
    "options", [{}, RAW, {"adaptation": "forgetting", "forgetting": 0.5}, {"adaptation": "recursive"}]
)
def test_missing_constant_and_twin_predictors_do_not_poison_the_state(options):
    x = np.tile(X[:, 0], 20)
    y = np.append(0, x[:-1]) + 0.1 * np.random.default_rng(0).standard_normal(len(x))
    patchy = np.where(np.arange(len(x)) % 3, np.tile(X[:, 1], 20), np.nan)
    inputs = np.column_stack([x, x, np.full(len(x), 5.0), np.full(len(x), np.nan), patchy])
    bank, out, _ = advance(options | {"predictors": list("abcde")}, inputs, y)
    assert all(np.isfinite(bank.state[name]).all() for name in ("coefficients", "covariance", "noise", "log_weight"))
    assert np.median(np.abs(y[-200:] - out.mean[-201:-1, 0])) < 0.2


@pytest.mark.parametrize("options", [{}, {"standardise": False, "warmup": 1}])
def test_the_compressed_mixture_is_within_a_thousandth_of_a_standard_deviation(options, monkeypatch):
    options |= {"predictors": list("abcdefghi")}
    bank, compressed, _ = advance(options, X[:, :9])
    assert bank.state["mixture_size"][0] <= ssp_kf.MIXTURE_ROOM < bank.state["noise"].size
    monkeypatch.setattr(ssp_kf, "MIXTURE_ROOM", 2**14)
    _, exact, _ = advance(options, X[:, :9])
    for name in ("quantiles", "shortfall"):
        assert np.nanmax(np.abs(getattr(compressed, name) - getattr(exact, name)) / exact.sd[:, :, None]) < 0.001


def test_results_do_not_depend_on_the_number_of_threads(monkeypatch):
    monkeypatch.setattr(ssp_kf, "_MEGABYTES_A_THREAD", 0.01)
    found = []
    for threads in (1, 2, 5):
        monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", threads)
        found.append(advance({"predictors": list("abcdefg")}, X[:, :7])[1])
    assert_identical(found[1], found[0])
    assert_identical(found[2], found[0])


def test_the_stated_size_is_the_states_and_a_bank_beyond_the_limit_is_refused():
    bank = make_bank("ssp-kf", {"predictors": list("abcdefghij"), "always": ["k"]})
    assert sum(array.nbytes for array in bank.state.values()) == pytest.approx(
        1e6 * bank.options.state_megabytes(), rel=0.02
    )
    with pytest.raises(ValueError, match=r"25,165,824 models, 16,408 MB"):
        parse_options("ssp-kf", {"predictors": list("abcdefghijklmnopqrst")})


def test_the_library_takes_predictors_beside_the_values():
    data = pd.DataFrame(X[:, :2], columns=["a", "b"])
    frame = tailcast.forecast(pd.Series(Y), "ssp-kf", data=data, predictors=["b", "a"])
    assert frame["mean"].tolist() == advance({"predictors": ["b", "a"]}, X[:, [1, 0]])[1].mean[35:, 0].tolist()
    with pytest.raises(ValueError, match="no column 'aa'; did you mean 'a'"):
        tailcast.forecast(Y, "ssp-kf", data=data, predictors=["aa"])
