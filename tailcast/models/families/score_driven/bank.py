"""The bank that every score-driven state space kind is. Its forecasts are normal."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.bank import BankOutput, Request
from tailcast.models.families.score_driven.model import OptionsT, StateSpaceModel
from tailcast.models.families.score_driven.parameters import check_value, outside
from tailcast.models.families.score_driven.running import Trace
from tailcast.models.families.score_driven.system import Filter
from tailcast.models.families.score_driven.uncertainty import BAND_LEVELS, uncertainty
from tailcast.models.inference import residual_tests
from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.numerics.distributions import Normal, log_score
from tailcast.models.numerics.quantile_function import NORMAL_GRID
from tailcast.models.options import suggest
from tailcast.models.refitting import RefittedBank, Rows
from tailcast.models.study import Chart, Estimate, Sample, Study

_LARGEST = 1e30
_NO_PEAK = "the likelihood has no clear peak here, so there are no standard errors or bands; fix some parameters"


class ScoreDrivenBank(RefittedBank[OptionsT]):
    """Fits a state space model on a schedule, filters with it, and publishes its forecasts."""

    model_class: ClassVar[type[StateSpaceModel[Any]]]
    target_names: ClassVar[tuple[str, ...] | None] = ("value",)
    """What each target must be, in order. None for any number of them."""
    own_details: ClassVar[tuple[str, ...]] = ()
    later_details: ClassVar[tuple[tuple[str, ...], ...]] = ()
    """Those that follow the parameters, and may depend on them."""
    own_horizons: ClassVar[tuple[int, ...]] = ()
    """Those that `_describe` needs."""
    grid = NORMAL_GRID
    keeps_gaps = True
    warm_start = ("values", "centre", "scale")

    def __init__(self, options: OptionsT, request: Request) -> None:
        self.model = self.model_class(options, request)
        self._horizons = np.array(sorted({1, *request.horizons, *self.own_horizons}))
        names = (("parameters", p.name) for p in self.model.parameters)
        self.detail_names = (
            *((name,) for name in self.own_details),
            *names,
            ("parameters_on_a_bound",),
            *self.later_details,
        )
        super().__init__(options, request)
        self._tails = Normal().quantile(self.levels), Normal().shortfall(self.levels)

    @classmethod
    def check_request(cls, options: OptionsT, request: Request) -> None:
        if cls.target_names is not None and request.targets != len(cls.target_names):
            wanted = f"{len(cls.target_names)} targets: {', then '.join(cls.target_names)}"
            raise ValueError(f"takes {wanted if cls.joint else 'a single target'}, and is given {request.targets}")
        known = {p.name: p for p in cls.model_class(options, request).parameters}
        for name, value in (options.parameters or {}).items():
            if name not in known:
                raise ValueError(f"has no parameter {name!r}; {suggest(name, known)}")
            check_value(known[name], value)

    def study(self, sample: Sample) -> Study:
        model, targets = self.model, sample.targets[: sample.end]
        fit = model.fit(targets, None)
        likelihood, job = model.rerun((targets - fit.centre) / fit.scale, fit.values, self._horizons)
        trace, skipped = job.trace, sample.end - len(job.y)
        counts = (~np.isnan(job.y[job.unscored :])).sum(axis=0)
        named = dict(zip((p.name for p in model.parameters), outside(model.parameters, *fit[:3]).tolist(), strict=True))
        warnings = ["the fit failed"] * (not fit.succeeded) + [
            _bound_warning(name, named[name]) for name in fit.on_bound
        ]
        moving = outside(model.entries, trace.f, fit.centre, fit.scale)
        latest = {p.name: float(moving[-1, j]) for j, p in enumerate(model.entries) if p.gain}
        inference, bands = uncertainty(model, fit, (targets - fit.centre) / fit.scale)
        warnings += [_NO_PEAK] * (bands is None and len(model.estimated) > len(fit.on_bound))
        errors = (trace.error / np.sqrt(trace.error_variance))[job.unscored :]
        tests = {quantity.name: residual_tests(errors[:, j]) for j, quantity in enumerate(self.request.quantities)}
        diagnostics = tests if len(tests) > 1 else next(iter(tests.values()))
        objective = float(counts @ np.log(fit.scale)) - likelihood
        estimate = Estimate(named, objective, None, diagnostics, warnings, latest, inference)

        def path(values: Floats, delay: int = 0) -> Floats:
            return np.append(np.full(skipped + delay, np.nan), values)[: sample.end]

        one = self._horizons.tolist().index(1)
        charts = [
            Chart(
                f"One-step forecast of {name}",
                {f"mean_{name}": path(fit.centre[j] + fit.scale[j] * trace.mean[:, one, j], 1)},
                j,
            )
            for j, (name, *_) in enumerate(self.request.quantities)
        ]
        described = self._describe(trace, fit.centre, fit.scale, self._recall_afresh(job.y))
        charts += [
            Chart(name.replace("_", " ").capitalize(), {name: path(values)})
            for name, values in zip(self.own_details, described, strict=True)
        ]
        for block in dict.fromkeys(p.gain for p in model.entries if p.gain):
            lines = {p.name: path(moving[:, j]) for j, p in enumerate(model.entries) if p.gain == block}
            charts.append(Chart(f"Parameters moved by {block}", lines))
        for j, p in enumerate(model.entries):
            if p.gain and bands is not None:
                lines = {f"{p.name}_{level}": path(band[:, j]) for level, band in zip(BAND_LEVELS, bands, strict=True)}
                charts.append(Chart(f"{p.name}, with its 68% and 90% bands", {p.name: path(moving[:, j])} | lines))
        current = np.tile(list(named.values()), (len(moving), 1))
        current[:, : len(model.entries)] = moving
        later = zip(self.later_details, self._describe_later(trace, current), strict=True)
        for name, values in later:
            title = name[0].replace("_", " ").capitalize()
            if charts[-1].title != title:
                charts.append(Chart(title, {}))
            charts[-1] = Chart(title, {**charts[-1].lines, "_".join(name): path(values)})
        return Study([estimate], charts)

    def _describe_later(self, trace: Trace, parameters: Floats) -> list[Floats]:
        """The kind's `later_details` for each row. `parameters` are by row, in the data's units."""
        return []

    def _describe(self, trace: Trace, centre: Floats, scale: Floats, memory: Floats) -> list[Floats]:
        """The kind's `own_details` for each row. The last axis of `centre` and `scale` is the target."""
        return []

    def _blank_filter(self) -> dict[str, ArrayLike]:
        states, entries, targets = self.model.states, len(self.model.entries), self.request.targets
        shapes = {
            "a": (states, 1),
            "P": (states, states),
            "f": (entries,),
            "information": (entries, entries),
            "memory": (1,),
        }
        shapes |= {"centre": (targets,), "scale": (targets,), "values": (len(self.model.parameters),)}
        return {name: np.zeros(shape) for name, shape in shapes.items()} | {"on_bound": 0}

    def _fit(self, slot: int, sample: Floats) -> bool:
        state, model, last = self.state, self.model, None
        if state["scale"][slot, 0]:
            values = outside(model.parameters, state["values"][slot], state["centre"][slot], state["scale"][slot])
            last = dict(zip((p.name for p in model.parameters), values.tolist(), strict=True))
        fit = model.fit(sample, last)
        if fit.succeeded or last is None:
            _, job = model.rerun(
                np.clip((sample - fit.centre) / fit.scale, -_LARGEST, _LARGEST), fit.values, self._horizons[:1]
            )
            for name, value in (*job.state._asdict().items(), *zip(("values", "centre", "scale"), fit, strict=False)):
                state[name][slot] = value
            state["on_bound"][slot], state["memory"][slot] = len(fit.on_bound), self._recall_afresh(job.y)[-1:].sum()
        return fit.succeeded

    def _recall(self, y: Floats, slot: Ints, memory: Floats) -> Floats:
        """Advance the one number that a kind may keep for each series, and return it as it is after each row."""
        return memory[slot, 0]

    def _recall_afresh(self, y: Floats) -> Floats:
        return self._recall(y, np.zeros(len(y), np.int64), np.zeros((1, 1)))

    def _filter(self, rows: Rows, out: BankOutput) -> None:
        if not len(rows.at):
            return
        state, model, horizons = self.state, self.model, np.array(self.request.horizons)
        at = rows.at[np.argsort(rows.batch.slot[rows.at], kind="stable")]
        slot = rows.batch.slot[at]
        centre, scale = state["centre"][slot], state["scale"][slot]
        y = np.clip((rows.batch.targets[at] - centre) / scale, -_LARGEST, _LARGEST)
        kept = Filter(*(state[name] for name in Filter._fields))
        trace = model.run_each(y, slot, state["values"], kept, self._horizons, rows.observe)
        if rows.observe:
            errors = trace.error / np.sqrt(trace.error_variance)
            out.pit[at], out.log_score[at] = (
                Normal().cdf(errors),
                log_score(Normal(), errors, trace.error_variance * scale**2),
            )
        which, means, sds = np.searchsorted(self._horizons, horizons), [], []
        for j, (_, cumulative, *_) in enumerate(self.request.quantities):
            mean, variance = (trace.sum_mean, trace.sum_variance) if cumulative else (trace.mean, trace.variance)
            means.append(centre[:, [j]] * (horizons if cumulative else 1) + scale[:, [j]] * mean[:, which, j])
            sds.append(scale[:, [j]] * np.sqrt(variance[:, which, j]))
        out.mean[at], out.sd[at] = mean, sd = np.hstack(means), np.hstack(sds)
        out.quantiles[at], out.shortfall[at] = (mean[:, :, None] + sd[:, :, None] * tail for tail in self._tails)

        current = state["values"][slot]
        current[:, : len(model.entries)] = trace.f
        memory = self._recall(y, slot, state["memory"]) if rows.observe else state["memory"][slot, 0]
        described, on_bound = self._describe(trace, centre, scale, memory), state["on_bound"][slot]
        parameters = outside(model.parameters, current, centre, scale)
        out.details[at] = np.column_stack([*described, parameters, on_bound, *self._describe_later(trace, parameters)])


def _bound_warning(name: str, value: float) -> str:
    if name.startswith("gain") and value < 1e-6:
        return f"{name} is 0, its lower bound: those parameters do not move, which is a valid estimate"
    return f"{name} ended on a bound of its search"
