import numpy as np
import pytest
from arch import arch_model

import tailcast
from tailcast.models.kinds.garch import likelihood
from tailcast.models.kinds.garch.likelihood import GarchForm, GarchSample, backcast, fit, negative_log_likelihood
from tailcast.models.registry import parse_options
from tests.harness.banks import run
from tests.harness.peers import RETURNS, arch_quantiles, mean_pinball, real_returns
from tests.harness.series import returns

PERCENT = 100 * returns(2003)
FORMS = [
    GarchForm(True, True, True),
    GarchForm(True, True, False),
    GarchForm(False, False, True),
    GarchForm(True, False, False),
]
FIXED = {"mean": 0.02, "omega": 0.03, "alpha": 0.02, "gamma": 0.12, "beta": 0.88}


def peer(values, form):
    mean, errors = "constant" if form.constant_mean else "zero", "t" if form.student else "normal"
    return arch_model(values, mean=mean, o=int(form.asymmetric), dist=errors)


def as_peer(parameters, form):
    used = [form.constant_mean, True, True, form.asymmetric, True, form.student]
    return np.array(parameters)[used]


@pytest.mark.parametrize("form", FORMS)
def test_gradient_matches_central_differences(form):
    x, sample = np.array([0.05, 0.04, 0.03, 0.14, 0.93, 0.15]), GarchSample(PERCENT, backcast(PERCENT), form)
    gradient, unused = np.empty(6), np.empty(6)
    negative_log_likelihood(x, sample, gradient)
    differences = [
        (negative_log_likelihood(x + step, sample, unused) - negative_log_likelihood(x - step, sample, unused)) / 2e-6
        for step in 1e-6 * np.eye(6)
    ]
    np.testing.assert_allclose(gradient, differences, atol=1e-7)


@pytest.mark.parametrize("form", FORMS)
def test_fit_has_the_likelihood_and_the_peak_that_arch_finds(form):
    ours, model = fit(PERCENT, form, None), peer(PERCENT, form)
    theirs = model.fit(disp="off")
    assert ours.converged
    assert -ours.objective == pytest.approx(model.fix(as_peer(ours.parameters, form)).loglikelihood, abs=1e-7)
    assert -ours.objective >= theirs.loglikelihood - 1e-6
    np.testing.assert_allclose(as_peer(ours.parameters, form), theirs.params, rtol=5e-3, atol=2e-4)


def test_fixed_parameters_give_the_forecasts_of_arch_and_are_never_refitted():
    out = run("garch", {"parameters": FIXED | {"dof": 6}}, PERCENT, levels=(0.01,))
    model = peer(PERCENT, FORMS[0])
    sd = np.sqrt(model.fix([*FIXED.values(), 6]).forecast(start=0).variance.to_numpy()[249:, 0])
    quantile = model.distribution.ppf(0.01, [6])
    tail = model.distribution.partial_moment(1, quantile, [6]) / 0.01
    np.testing.assert_allclose(out.quantiles[249:, 0, 0], 0.02 + sd * quantile, rtol=1e-9)
    np.testing.assert_allclose(out.shortfall[249:, 0, 0], 0.02 + sd * tail, rtol=1e-9)
    np.testing.assert_allclose(
        out.pit[250:, 0], model.distribution.cdf((PERCENT[250:] - 0.02) / sd[:-1], [6]), rtol=1e-9
    )
    assert out.fitted.sum() == 1


def test_filtered_simulation_takes_its_tails_from_the_window_of_standardised_errors():
    out = run("garch", {"parameters": FIXED, "errors": "filtered", "window": 500}, PERCENT, levels=(0.05,))
    fixed = peer(PERCENT, FORMS[1]).fix(list(FIXED.values()))
    errors, sd = fixed.std_resid[-500:], np.sqrt(fixed.forecast().variance.iloc[-1, 0])
    assert out.quantiles[-1, 0, 0] == pytest.approx(0.02 + sd * np.quantile(errors, 0.05), rel=1e-9)
    assert out.shortfall[-1, 0, 0] == pytest.approx(0.02 + sd * np.sort(errors)[:25].mean(), rel=1e-9)


def test_a_window_without_variation_fails_the_refit_and_keeps_the_old_parameters():
    values = np.concatenate([PERCENT[:300], np.zeros(310)])
    out = run("garch", {"warmup": 300, "window": 300, "refit_every": 300}, values)
    assert np.flatnonzero(out.fit_failed).tolist() == [599]
    np.testing.assert_array_equal(out.details[-1], out.details[299])


def test_a_series_that_starts_flat_takes_up_the_first_moves_before_its_next_fit():
    out = run("garch", {}, np.concatenate([np.zeros(260), PERCENT[:100]]))
    assert out.sd[255, 0] == 0
    assert 0.5 < out.sd[-1, 0] / PERCENT[:100].std() < 2


def test_a_refit_starts_from_the_last_solution(monkeypatch):
    last, starts, search = fit(PERCENT, FORMS[0], None).parameters, [], likelihood._search
    monkeypatch.setattr(likelihood, "_search", lambda x, *rest: starts.append(x.copy()) or search(x, *rest))
    fit(PERCENT[100:], FORMS[0], last)
    assert starts[0][2] == last.alpha


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": FIXED}, "give `dof`"),
        ({"parameters": FIXED | {"dof": 2}}, "parameters.dof: should be greater than 2"),
        ({"parameters": FIXED | {"gamma": -0.5, "dof": 5}}, "alpha . gamma is negative"),
        ({"parameters": {"omeg": 1}}, "did you mean 'omega'"),
        ({"errors": "student"}, "'t', 'skewed-t', 'normal' or 'filtered'"),
        ({"window": 3}, "10 or more"),
        ({"window": True}, "should be a number"),
    ],
)
def test_wrong_options_name_their_cause(options, message):
    with pytest.raises(ValueError, match=message):
        parse_options("garch", options)


@pytest.mark.parametrize("name", RETURNS)
def test_out_of_sample_loss_is_within_one_percent_of_arch(data, name):
    percent, levels = real_returns(data, name), (0.01, 0.025, 0.05)
    frame = tailcast.forecast(percent / 100, "garch", window=2500, refit_every=250, levels=levels)
    ours = 100 * frame.filter(like="q_").to_numpy()[:-1]
    ratio = mean_pinball(percent[250:], ours, levels) / mean_pinball(
        percent[250:], arch_quantiles(percent, levels), levels
    )
    np.testing.assert_allclose(ratio, 1, atol=0.01)
