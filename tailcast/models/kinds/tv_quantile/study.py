"""Whole-sample estimation of time-varying quantiles."""

import numpy as np

from tailcast.models.columns import level_name
from tailcast.models.families.quantiles.diagnostics import invariance_tests, path_charts, post_sample_test
from tailcast.models.kinds.tv_quantile.folding import fold, unfold
from tailcast.models.kinds.tv_quantile.options import TvQuantileOptions
from tailcast.models.kinds.tv_quantile.polyline import QuantileLaw, new_curve, one_step_forecasts
from tailcast.models.kinds.tv_quantile.smoother import smooth
from tailcast.models.kinds.tv_quantile.spline import fit_spline
from tailcast.models.kinds.tv_quantile.tuning import Tuned, named_parameters, path_loss, tune
from tailcast.models.kinds.tv_quantile.weighted import weighted_quantiles
from tailcast.models.numerics.compiled import Floats
from tailcast.models.study import Chart, Estimate, Sample, Study


def study_quantiles(sample: Sample, options: TvQuantileOptions, levels: tuple[float, ...]) -> Study:
    raw, end = sample.targets[:, 0], sample.end
    values = np.abs(raw) if options.symmetric else raw.copy()
    estimates, paths, curves = [], [], {}
    for level, followed, sign in zip(levels, *fold(np.array(levels), options.symmetric), strict=True):
        tuned = Tuned(QuantileLaw(level, np.nan, np.nan, np.nan, False), True, False, {})
        path, forecasts = np.zeros(end), np.zeros(len(values) - end)
        if followed > 0:
            tuned = tune(values[:end], float(followed), options, options.knots)
            path, forecasts = (
                unfold(found, sign, options.symmetric) for found in _paths(values, end, tuned.law, options)
            )
        law = tuned.law
        diagnostics = {
            "cross_validation": [{"q": q, "loss": loss} for q, loss in tuned.curve.items()],
            "invariance": invariance_tests(raw[:end], level),
            "post_sample": None if law.expectile else post_sample_test(raw[end:], forecasts, level),
        }
        parameters = (
            named_parameters(law, options.form) if options.form not in ("random-walk", "spline") else {"q": law.q}
        )
        loss = path_loss(raw[:end], path, law._replace(level=level))
        estimates.append(Estimate(parameters, loss, level, diagnostics, _warnings(tuned)))
        paths.append(path)
        if len(tuned.curve) > 1:
            curves[level_name(level)] = tuned.curve
        sample.progress(len(paths) / len(levels))

    charts = path_charts(f"Smoothed {'expectiles' if options.expectiles else 'quantiles'}", levels, paths)
    if curves:
        losses = {name: np.array(list(curve.values())) for name, curve in curves.items()}
        lines = {name: loss / loss.min() if loss.min() else loss for name, loss in losses.items()}
        x = {name: np.array(list(curve)) for name, curve in curves.items()}
        charts.append(
            Chart(
                "Cross-validation loss, over its lowest",
                lines,
                x=x,
                x_title="bandwidth" if options.form == "kernel" else "q",
                log_x=True,
                y_range=(0.995, 1.1),
            )
        )
    return Study(estimates, charts)


def _paths(values: Floats, end: int, law: QuantileLaw, options: TvQuantileOptions) -> tuple[Floats, Floats]:
    """The smoothed path up to `end`, and the one-step forecasts of the values after it."""
    if not options.is_windowed:
        forecasts = one_step_forecasts(values, law, new_curve(options.knots, law))
        return smooth(values[:end], law, options.knots, False), forecasts[end - 1 : -1]
    windows = (values[max(t - options.window, 0) : t] for t in range(end, len(values)))
    if options.form == "kernel":
        ends = [weighted_quantiles(window, law.level, law.q, len(window) - 1, False)[0] for window in windows]
        return weighted_quantiles(values[:end], law.level, law.q, 0, False), np.array(ends)
    shape = law.level, law.q, law.expectile, law.slope_q
    return fit_spline(values[:end], *shape)[:, 0], np.array(
        [fit_spline(window, *shape)[-1].sum() for window in windows]
    )


def _warnings(tuned: Tuned) -> list[str]:
    if not tuned.succeeded:
        return ["the series changes by the same amount at every step, so q cannot be chosen; give `q`"]
    if tuned.on_bound and tuned.law.q == min(tuned.curve):
        return ["q is at the low end of its range: cross-validation finds no movement in this quantile"]
    return ["q is at the high end of its range: the path all but follows the data"] if tuned.on_bound else []
