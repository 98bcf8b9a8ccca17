import numpy as np
import pytest
from scipy import stats

import tailcast
from tailcast.models.kinds.garch.bank import Garch
from tests.harness.banks import make_bank, make_batch
from tests.harness.peers import RETURNS, arch_quantiles, mean_pinball, real_returns
from tests.harness.series import returns

Y = returns(900)
FAST, SLOW = {"kind": "ewma", "name": "fast", "decay": 0.8}, {"kind": "ewma", "name": "slow", "decay": 0.97}


def advanced(options, values=Y, **keys):
    bank = make_bank("ensemble", options, levels=(0.01, 0.05), cumulative=True, **keys)
    out = bank.advance(make_batch(bank, values))
    return bank, out, dict(zip(bank.detail_names, out.details.T, strict=True))


def test_weights_and_control_follow_their_equations():
    """At a rate so low that no two levels cross, since the bank would then sort them."""
    level, members = 0.05, [tailcast.forecast(Y, "ewma", decay=d, levels=[0.05])["q_0.05"] for d in (0.8, 0.97)]
    regret, usual, mass, control, expected = np.zeros(2), 0.0, 0.0, 0.0, []
    for t, own in zip(members[0].index, np.column_stack(members), strict=True):
        weights = np.exp(-0.04 * regret) / np.exp(-0.04 * regret).sum()
        expected.append(weights @ own * np.exp(control))
        if t + 1 < len(Y):
            loss = (Y[t + 1] - own) * (level - (Y[t + 1] < own))
            mass = 0.99 * mass + 1
            usual += (loss.mean() - usual) / mass
            regret = 0.99 * regret + (loss - loss.mean()) / usual
            control += 0.03 * np.sqrt(0.01 / level) * ((Y[t + 1] < expected[-1]) - level)
    found = tailcast.forecast(Y, members=[FAST, SLOW], rate=0.04, discount=0.99, coverage_gain=0.03, levels=[level])
    np.testing.assert_allclose(found["q_0.05"], expected, rtol=1e-9)


def test_the_control_brings_a_member_with_thin_tails_to_its_level():
    y = stats.t(3).rvs(20_000, random_state=0)
    rates = [
        (frame["actual"] < frame["q_0.01"]).mean()
        for frame in (tailcast.forecast(y, members=["ewma"], coverage_gain=gain) for gain in (0, 0.02))
    ]
    assert rates[0] > 0.018
    assert rates[1] == pytest.approx(0.01, rel=0.1)


def test_a_lone_normal_member_gives_back_its_whole_distribution():
    _, out, _ = advanced({"members": ["ewma"], "coverage_gain": 0})
    sd = tailcast.forecast(Y, "ewma")["sd"].to_numpy()
    np.testing.assert_allclose(out.sd[74:, 0], sd, rtol=1e-9)
    inside = np.abs(Y[75:] / sd[:-1]) < 3.5
    np.testing.assert_allclose(out.pit[75:, 0][inside], stats.norm.cdf(Y[75:] / sd[:-1])[inside], rtol=1e-9)


def test_an_outcome_far_beyond_the_grid_is_scored_as_a_fat_tail():
    sd = tailcast.forecast(Y, "ewma")["sd"].iloc[-1]
    _, out, _ = advanced({"members": ["ewma"]}, np.append(Y, -20 * sd))
    assert 1e-16 < out.pit[-1, 0] < 2e-4
    assert out.log_score[-1, 0] + np.log(sd) > -35  # A normal tail would give -200.


def test_a_member_that_is_warming_up_joins_when_it_is_ready():
    _, out, details = advanced({"members": [FAST, SLOW | {"warmup": 400}]})
    assert np.isfinite(out.quantiles[74:]).all()
    weight = details["weights", "0.01", "slow"]
    assert (weight[74:399] == 0).all()
    assert (weight[399:] > 0).all()


def test_a_member_whose_fit_raises_is_left_out_until_its_next_fit(monkeypatch):
    fit = Garch._fit
    monkeypatch.setattr(
        Garch, "_fit", lambda self, slot, sample: fit(self, slot, sample) if len(sample) != 500 else 1 / 0
    )
    bank, out, details = advanced({"members": ["garch", "ewma"]})
    assert np.isfinite(out.quantiles[74:]).all()
    weight = details["weights", "0.05", "garch"]
    assert (weight[500:749] == 0).all()
    assert (weight[249:500] > 0).all() and (weight[749:] > 0).all()
    assert [reason.partition("(")[0] for _, reason in bank.faults] == ["garch: ZeroDivisionError"]


def test_each_horizon_uses_the_members_that_can_give_it():
    options = {"members": ["local-level", {"kind": "tv-quantile", "warmup": 40}]}
    bank = make_bank("ensemble", options, levels=(0.05,), horizons=(1, 4))
    last = dict(zip(bank.detail_names, bank.advance(make_batch(bank, Y[:70])).details[-1], strict=True))
    assert last["weights", "0.05", "tv-quantile"] > 0
    assert last["horizons", "4", "weights", "0.05", "local-level"] == 1
    with pytest.raises(ValueError, match="no member for horizon 4"):
        tailcast.forecast(Y, members=["tv-quantile"], transform="none", horizon=4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"members": ["garch", "garch"]}, "two members are named"),
        ({"members": ["gach"]}, "did you mean 'garch'"),
        ({"members": ["tvp-var"]}, "cannot be a member"),
        ({"members": ["garch"], "window": 500}, "each member's own table"),
    ],
)
def test_members_that_cannot_work_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        tailcast.forecast(Y, **options)


def test_it_beats_archs_gjr_on_the_real_series(data):
    levels, ratios, hits = (0.01, 0.05), [], []
    for name in RETURNS:
        y = real_returns(data, name)
        ours = tailcast.forecast(y).loc[999:, ["q_0.01", "q_0.05"]].to_numpy()[:-1]
        ratios.append(
            mean_pinball(y[1000:], ours, levels) / mean_pinball(y[1000:], arch_quantiles(y, levels, 1000), levels)
        )
        hits.append(y[1000:, None] < ours)
    assert (np.exp(np.log(ratios).mean(axis=0)) <= 0.995).all()
    assert np.max(ratios) <= 1.02
    np.testing.assert_allclose(np.concatenate(hits).mean(axis=0), levels, rtol=0.08)
