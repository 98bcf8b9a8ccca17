import numpy as np
import pytest

from tailcast.models.bank import Batch, Request
from tailcast.models.options import ModelInput, RefitOptions
from tailcast.models.refitting import RefittedBank


class Recorder(RefittedBank):
    """Forecasts the last value of the sample that it was last fitted on."""

    study = None

    def _blank_filter(self):
        self.samples = []
        return {"level": np.nan}

    def _fit(self, slot, sample):
        self.samples.append(sample)
        if sample[-1, 0] == 20:
            return False
        self.state["level"][slot] = sample[-1, 0]
        return True

    def _filter(self, rows, out):
        out.quantiles[rows.at, 0, 0] = self.state["level"][rows.batch.slot[rows.at]]


class WithPredictor(RefitOptions):
    def inputs(self):
        return (ModelInput("x"),)


def advance(values, options=RefitOptions, bank=Recorder):
    made = bank(options(warmup=10, window=12, refit_every=5), Request((0.05,)))
    made.resize(1)
    values = np.array(values, dtype=float)[:, None]
    predictors = -values if made.options.inputs() else np.empty((len(values), 0))
    return made, made.advance(Batch(np.zeros(len(values), dtype=np.int64), np.arange(len(values)), values, predictors))


def test_fits_on_schedule_on_the_last_window():
    bank, out = advance(range(1, 27))
    assert (np.flatnonzero(out.fitted) + 1).tolist() == [10, 15, 20, 25]
    assert [sample[[0, -1], 0].tolist() for sample in bank.samples] == [[1, 10], [4, 15], [9, 20], [14, 25]]


def test_new_parameters_take_effect_at_the_scheduled_step_and_a_failed_fit_is_counted():
    bank, out = advance(range(1, 27))
    np.testing.assert_array_equal(out.quantiles.ravel(), [np.nan] * 9 + [10] * 5 + [15] * 10 + [25] * 2)
    assert (np.flatnonzero(out.fit_failed) + 1).tolist() == [20]
    assert bank.state["failed_fits"].tolist() == [1]


def test_missing_values_neither_count_nor_repeat_a_fit():
    bank, out = advance([1, 2, np.nan, *range(3, 11), np.nan, np.nan])
    assert np.flatnonzero(out.fitted).tolist() == [10]
    assert bank.samples[0].ravel().tolist() == list(range(1, 11))


def test_a_state_space_kind_sees_gaps_and_predictors_in_its_window():
    bank, _ = advance([1, np.nan, *range(2, 11)], WithPredictor, type("Gappy", (Recorder,), {"keeps_gaps": True}))
    np.testing.assert_array_equal(bank.samples[0][:3], [[1, -1], [np.nan, np.nan], [2, -2]])


def test_state_of_another_shape_is_refused():
    bank, _ = advance(range(12))
    with pytest.raises(ValueError, match="window"):
        bank.restore(bank.state | {"window": np.zeros((1, 1, 5))})


def test_a_slowing_schedule_doubles_its_interval_after_every_four_fits():
    class Slowing(RefitOptions):
        def fit_intervals(self):
            return 5, 15

    _, out = advance(range(1, 131), Slowing)
    assert (1 + np.flatnonzero(out.fitted)).tolist() == [10, 15, 20, 25, 30, 40, 50, 60, 70, 85, 100, 115, 130]
