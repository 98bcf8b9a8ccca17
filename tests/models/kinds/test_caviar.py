import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from tailcast.models.kinds.caviar import recursions
from tests.harness.banks import make_bank, run, study
from tests.harness.peers import mean_pinball, real_returns
from tests.harness.series import returns

PERCENT = 100 * returns(1200)
TAU = 0.05


def hit(q, y):
    return TAU - (y < q)


# Each takes the quantiles and the values so far. The last two are the paper's own single recursions.
FORMS = [
    (
        {"form": "symmetric-absolute"},
        {"intercept": -0.1, "persistence": 0.8, "size": -0.3},
        lambda q, y: -0.1 + 0.8 * q[-1] - 0.3 * abs(y[-1]),
    ),
    (
        {},
        {"intercept": -0.1, "persistence": 0.8, "rise": -0.1, "fall": -0.4},
        lambda q, y: -0.1 + 0.8 * q[-1] - 0.1 * max(y[-1], 0) + 0.4 * min(y[-1], 0),
    ),
    (
        {"form": "indirect-garch"},
        {"intercept": 0.1, "persistence": 0.8, "size": 0.4},
        lambda q, y: -np.sqrt(0.1 + 0.8 * q[-1] ** 2 + 0.4 * y[-1] ** 2),
    ),
    (
        {"form": "adaptive"},
        {"gain": 0.5, "steepness": 10},
        lambda q, y: q[-1] - 0.5 * (1 / (1 + np.exp(10 * (y[-1] - q[-1]))) - TAU),
    ),
    (
        {"form": "quantile-autoregression", "lags": 2},
        {"intercept": -1, "lag_1": 0.2, "lag_2": 0.1},
        lambda q, y: -1 + 0.2 * y[-1] + 0.1 * y[max(-2, -len(y))],
    ),
    ({"form": "signal-extraction"}, {"gain": 0.5}, lambda q, y: q[-1] + 0.5 * hit(q[-1], y[-1])),
    (
        {"form": "signal-extraction", "order": 2},
        {"gain": 0.5, "slope_gain": 0.01},
        lambda q, y: q[-1] + 0.51 * hit(q[-1], y[-1]) + (q[-1] - q[-2] - 0.5 * hit(q[-2], y[-2]) if len(y) > 1 else 0),
    ),
]


@pytest.mark.parametrize(("options", "parameters", "equation"), FORMS)
def test_fixed_parameters_follow_the_published_equation(options, parameters, equation):
    path = [np.sort(PERCENT[:300])[14]]
    for t in range(400):
        path.append(equation(path, PERCENT[: t + 1]))
    out = run("caviar", options | {"parameters": parameters, "warmup": 300}, PERCENT[:400], levels=(TAU,))
    np.testing.assert_allclose(out.quantiles[299:, 0, 0], path[300:], rtol=1e-9)


@pytest.mark.parametrize(("options", "parameters", "_"), FORMS)
def test_a_fit_is_no_worse_than_a_guess_and_covers_its_level(options, parameters, _):
    (guess,) = study("caviar", options | {"parameters": parameters}, PERCENT, (TAU,)).estimates
    options = options | {key: parameters[key] for key in ("steepness",) if key in parameters}
    (fitted,) = study("caviar", options, PERCENT, (TAU,)).estimates
    assert fitted.objective < guess.objective
    assert fitted.diagnostics["share_below"] == pytest.approx(TAU, abs=0.01)


@pytest.mark.parametrize("level", [0.05, 0.5, 0.9])
def test_the_autoregression_is_the_quantile_regression_of_statsmodels(level):
    (ours,) = study("caviar", {"form": "quantile-autoregression", "lags": 2}, PERCENT, (level,)).estimates
    peer = sm.QuantReg(PERCENT[2:], sm.add_constant(np.column_stack([PERCENT[1:-1], PERCENT[:-2]])))
    np.testing.assert_allclose(
        list(ours.parameters.values()), peer.fit(level, p_tol=1e-10, max_iter=9999).params, atol=1e-4
    )


def test_a_refit_starts_from_the_last_solution(monkeypatch):
    starts, search = [], recursions.search
    monkeypatch.setattr(recursions, "search", lambda points, *rest: starts.append(points) or search(points, *rest))
    out = run("caviar", {}, PERCENT[:500], levels=(TAU,))
    assert starts[1][0, 1:].tolist() == out.details[249, 1:].tolist()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"gian": 1}, "takes gain"),
        ({"gain": [1, 2, 3]}, "3 values of parameters.gain, for 2"),
        ({"gain": -1}, "could explode"),
    ],
)
def test_wrong_parameters_name_their_cause(parameters, message):
    with pytest.raises(ValueError, match=message):
        make_bank("caviar", {"form": "signal-extraction", "parameters": parameters}, levels=(0.01, 0.05))


@pytest.mark.parametrize(
    ("form", "name", "table"),
    [
        ("asymmetric-slope", "GM", (169.22, 548.31)),
        ("asymmetric-slope", "IBM", (179.40, 515.58)),
        ("asymmetric-slope", "SP500", (105.82, 300.82)),
        ("symmetric-absolute", "GM", (170.48, 551.29)),
        ("symmetric-absolute", "IBM", (182.65, 521.51)),
        ("symmetric-absolute", "SP500", (107.89, 306.51)),
    ],
)
def test_reaches_the_objectives_of_engle_and_manganelli(data, form, name, table):
    values = pd.read_csv(data("returns/caviar_returns.csv"))[name].to_numpy()
    found = [
        estimate.objective for estimate in study("caviar", {"form": form}, values, (0.01, 0.05), end=2892).estimates
    ]
    np.testing.assert_allclose(found, table, rtol=0.001)


def test_a_fit_on_one_year_does_not_run_away_in_the_next():
    """With persistence free to reach 1, the worst of these had several times the loss of RiskMetrics."""
    ratios = []
    for y in returns(40_000).reshape(40, 1000)[:, :500]:
        ours, peer = (run(kind, {}, y, levels=(0.05,)).quantiles[249:-1, 0] for kind in ("caviar", "ewma"))
        ratios.append(mean_pinball(y[250:], ours, [0.05]) / mean_pinball(y[250:], peer, [0.05]))
    assert np.mean(ratios) < 1.2


@pytest.mark.parametrize(("name", "gain"), [("GM", 0.2968), ("IBM", 0.1626), ("SP500", 0.5562)])
def test_the_adaptive_form_finds_the_published_gain_and_no_chaotic_spike(data, name, gain):
    values = real_returns(data, name)[:2892]
    (estimate,) = study("caviar", {"form": "adaptive", "steepness": 10}, values, levels=(0.01,)).estimates
    assert estimate.parameters["gain"] == pytest.approx(gain, abs=0.002)
