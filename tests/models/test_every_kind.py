"""The shared checks. Every registered kind passes them, on each of its own `check_options`."""

import numpy as np
import pytest

from tailcast.models.registry import KINDS, bank_class, parse_options
from tailcast.state_store.codec import Snapshot, decode, encode
from tests.harness.banks import assert_identical, cut, join, make_bank, make_batch, run, study, take
from tests.harness.series import returns

STEPS = 230
VALUES = returns(STEPS)

pytestmark = pytest.mark.parametrize(
    ("kind", "options"),
    [
        pytest.param(kind, options, id=f"{kind}-{number}", marks=pytest.mark.xdist_group(kind))
        for kind in KINDS
        for number, options in enumerate(bank_class(kind).check_options)
    ],
)


def awkward():
    outlier, zeros, gaps, flat_start = (VALUES.copy() for _ in range(4))
    outlier[[119, 170]] = -20 * VALUES.std(), 20 * VALUES.std()
    zeros[90:215] = 0.0
    gaps[[0, 5, 119, 120, 121, STEPS - 1]] = np.nan
    flat_start[:130] = 0.0
    return {
        "plain": VALUES,
        "outlier": outlier,
        "zeros": zeros,
        "gaps": gaps,
        "flat start": flat_start,
        "constant": np.full(STEPS, 0.1),
        "ties": VALUES.round(2),
        "huge": VALUES * 1e50,
        "tiny": VALUES * 1e-50,
    }


REFERENCES = {}


def reference(kind, options, case="plain"):
    """An unbroken run, which many checks compare with."""
    key = (kind, repr(options), case)
    if key not in REFERENCES:
        REFERENCES[key] = run(kind, options, awkward()[case])
    return REFERENCES[key]


def warm(options, values):
    return np.cumsum(~np.isnan(values)) >= options["warmup"]


def test_is_causal(kind, options):
    before = reference(kind, options)
    # Among these are a row where a fit is due, and the rows on either side of it.
    for t in (options["warmup"], 118, 119, 120, 170):
        altered = VALUES.copy()
        altered[t:] = -0.2
        after = run(kind, options, altered)
        assert_identical(take(after, slice(t)), take(before, slice(t)))
        assert not np.array_equal(after.quantiles[t:], before.quantiles[t:])


@pytest.mark.parametrize("size", [1, 2, 100])
def test_is_batch_invariant(kind, options, size):
    bank = make_bank(kind, options)
    batch = make_batch(bank, awkward()["gaps"])
    parts = [bank.advance(cut(batch, slice(start, start + size))) for start in range(0, STEPS, size)]
    parts.append(bank.advance(cut(batch, slice(0))))
    assert_identical(join(parts), reference(kind, options, "gaps"))


def test_does_not_depend_on_other_series(kind, options):
    slot = np.random.default_rng(1).permutation(np.repeat([0, 1, 2], STEPS))
    values = returns(3 * STEPS, seed=5)
    values[slot == 1] = VALUES
    bank = make_bank(kind, options, series=3)
    batch = make_batch(bank, values, slot)
    first = bank.advance(cut(batch, slice(400)))
    bank.resize(9)
    shared = join([first, bank.advance(cut(batch, slice(400, None)))])
    assert_identical(take(shared, slot == 1), reference(kind, options))


@pytest.mark.parametrize("at", [7, 120, 171])
def test_survives_snapshot_and_restore(kind, options, at):
    bank, successor = make_bank(kind, options), make_bank(kind, options, series=0)
    batch = make_batch(bank, VALUES)
    first = bank.advance(cut(batch, slice(at)))
    successor.restore(decode(b"".join(encode(Snapshot({}, bank.state)))).arrays)
    assert_identical(join([first, successor.advance(cut(batch, slice(at, None)))]), reference(kind, options))


@pytest.mark.parametrize("case", awkward())
def test_is_finite_and_ordered_with_shortfall_beyond_its_quantile(kind, options, case):
    values = awkward()[case]
    out = take(reference(kind, options, case), warm(options, values))
    if (kind, case) == ("pooled-volatility", "flat start"):  # It publishes nothing until the price has moved.
        out = take(out, np.cumsum(values != 0)[warm(options, values)] > 0)
    assert len(out.quantiles) >= 100
    assert np.isfinite(out.quantiles).all()
    assert np.isfinite(out.shortfall).all()
    assert (np.diff(out.quantiles, axis=-1) >= 0).all()
    assert (out.shortfall <= out.quantiles).all()
    for array in (out.mean, out.sd, out.details):
        assert not np.isinf(array).any()
    assert not (out.sd < 0).any()
    assert not ((out.pit < 0) | (out.pit > 1)).any()


def test_copes_with_missing_values(kind, options):
    values = awkward()["gaps"]
    out, whole = reference(kind, options, "gaps"), reference(kind, options)
    assert np.isnan(out.pit[np.isnan(values)]).all()
    # A gap is not read as a zero, and does not throw the scale. Only one of the two has seen the last value.
    assert not np.array_equal(out.quantiles[-1], run(kind, options, np.nan_to_num(values)).quantiles[-1])
    assert 0.5 < np.ptp(out.quantiles[-2]) / np.ptp(whole.quantiles[-2]) < 2


def test_publishes_nothing_before_its_warmup(kind, options):
    values = awkward()["gaps"]
    out, ready = reference(kind, options, "gaps"), warm(options, values)
    np.testing.assert_array_equal(np.isfinite(out.quantiles).all(axis=(1, 2)), ready)
    assert np.isnan(out.pit[: ready.argmax() + 1]).all()


def test_pit_agrees_with_the_published_quantiles(kind, options):
    out, levels = reference(kind, options), make_bank(kind, options).levels
    pit, quantiles, actual = out.pit[1:, :1], out.quantiles[:-1, 0], VALUES[1:, None]
    # A sample's ranks and its interpolated quantiles can be a place or two apart.
    slack = 2 / options["warmup"]
    assert not ((actual < quantiles) & (pit > levels + slack)).any()
    assert not ((actual > quantiles) & (pit < levels - slack)).any()


def test_is_scale_equivariant_unless_it_says_otherwise(kind, options):
    decimals, percent = reference(kind, options), run(kind, options, 100 * VALUES)
    if not bank_class(kind).scale_equivariant:
        assert not np.allclose(percent.quantiles, 100 * decimals.quantiles, equal_nan=True)
        return
    for name in ("mean", "sd", "quantiles", "shortfall"):
        np.testing.assert_allclose(getattr(percent, name), 100 * getattr(decimals, name), rtol=1e-4, atol=1e-5)


def test_state_is_bounded(kind, options):
    bank = make_bank(kind, options, series=2)
    shapes = {name: array.shape for name, array in bank.state.items()}
    bank.advance(make_batch(bank, returns(3 * STEPS)))
    assert {name: array.shape for name, array in bank.state.items()} == shapes
    assert all(shape[0] == 2 for shape in shapes.values())


def test_a_delayed_fit_gives_what_it_would_have_at_once_wherever_it_is_interrupted(kind, options):
    if "refit_delay" not in bank_class(kind).options_class.model_fields or kind == "ensemble":
        return  # The ensemble's weights remember the delay. Its own tests cover it.
    delay = min(12, parse_options(kind, options).fit_intervals()[0])
    delayed, prompt = options | {"refit_delay": delay}, reference(kind, options)
    whole = run(kind, delayed, VALUES)
    fits = np.flatnonzero(prompt.fitted)
    assert np.flatnonzero(whole.fitted).tolist() == [fit + delay for fit in fits if fit + delay < STEPS]
    waiting = np.isin(np.arange(STEPS), fits[:, None] + np.arange(delay))
    np.testing.assert_array_equal(whole.quantiles[~waiting], prompt.quantiles[~waiting])
    assert np.isnan(whole.quantiles[: fits[0] + delay]).all()
    assert np.isfinite(whole.quantiles[fits[0] + delay :]).all()

    bank, parts = make_bank(kind, delayed), []
    batch = make_batch(bank, VALUES)
    for start in range(0, STEPS, 5):
        parts.append(bank.advance(cut(batch, slice(start, start + 5))))
        if start in (60, 125):
            stored, bank = bank.state, make_bank(kind, delayed, series=0)
            bank.restore(stored)
    assert_identical(join(parts), whole)


def test_documents_every_option(kind, options):
    assert all(field.description for field in bank_class(kind).options_class.model_fields.values())


@pytest.mark.parametrize("case", ["plain", "gaps", "zeros"])
def test_a_study_ignores_the_post_sample_and_gives_a_path_per_step(kind, options, case):
    values = awkward()[case]
    found, alone = study(kind, options, values, end=200), study(kind, options, values[:200])
    assert [estimate.objective for estimate in found.estimates] == [estimate.objective for estimate in alone.estimates]
    assert all(np.isfinite(estimate.objective) and estimate.parameters for estimate in found.estimates)
    assert {len(line) for chart in found.charts if chart.x is None for line in chart.lines.values()} == {200}
