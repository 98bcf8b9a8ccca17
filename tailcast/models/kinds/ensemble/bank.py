"""The bank of `ensemble`: its members' banks, and a combination for each horizon."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from tailcast.models.bank import Bank, BankOutput, Batch, Progress, Request
from tailcast.models.columns import level_name, percent_name
from tailcast.models.drift import BLANK_MOMENTS, follow_drift
from tailcast.models.families.quantiles.diagnostics import check_loss, path_charts
from tailcast.models.kinds.ensemble.cleaning import BLANK_CLEANING, clean
from tailcast.models.kinds.ensemble.combining import NO_LEADER, Memory, Rule, blank_memory, combine
from tailcast.models.kinds.ensemble.leading import (
    BLANK_SPACING,
    WEIGHT_OF_BARS,
    follow_spacing,
    leading_odds,
    odds_for_growth,
)
from tailcast.models.kinds.ensemble.options import EnsembleOptions
from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.numerics.quantile_function import WIDE_GRID, knots_at
from tailcast.models.registry import Model, bank_class
from tailcast.models.slots import Arrays
from tailcast.models.study import Chart, Estimate, Sample, Study, UnfitError


class _Member(NamedTuple):
    bank: Bank[Any]
    levels: Ints  # where its own are among the ensemble's
    predictors: list[int]


class Ensemble(Bank[EnsembleOptions]):
    """The default: other kinds, weighted by their recent loss, with control of the breach rate."""

    options_class = EnsembleOptions
    grid = WIDE_GRID
    fat_tails = True
    later_arrays = ("moments", "spacing", "cleaning")
    check_options = (
        {"warmup": 60, "window": 100, "refit_every": 60},
        {"warmup": 40, "members": [{"kind": "ewma", "warmup": 40}, {"kind": "historical", "warmup": 90}]},
        {"warmup": 60, "window": 100, "refit_every": 60, "edition": 2},
    )

    def __init__(self, options: EnsembleOptions, request: Request) -> None:
        target, shown = request.quantities[0], request.published or request.levels
        levels = tuple(sorted({*request.levels, *self.grid}))
        able = _able_members(options, request)
        self.member_names, self._members = tuple(member.name for member, _ in able), []
        for member, horizons in able:
            kind = bank_class(member.kind)
            # A kind that fits each level on its own is slow, and wild in the far tails, so it joins only where asked.
            alone = any(not any(bank_class(m.kind).grid and h in hs for m, hs in able) for h in horizons)
            own = levels if kind.grid or alone else shown
            bank = kind(member.options, replace(request, levels=own, horizons=horizons, published=None))
            predictors = [options.inputs().index(given) for given in member.options.inputs()]
            self._members.append(_Member(bank, np.searchsorted(levels, own), predictors))
        places = (np.searchsorted(levels, wanted) for wanted in ((0.2, 0.5, 0.8), request.levels, shown))
        gains = options.discount, options.rate, options.coverage_gain
        knots = knots_at(np.array(levels), self.fat_tails)
        defaults = options.defaults_for(target)
        leader = self.member_names.index(defaults.leader) if defaults and defaults.leader else NO_LEADER
        adding = target.cumulative, target.compounds, target.average
        self._rule = Rule._make((np.array(levels), knots, *places, *gains, *adding, leader))
        self._cleans = defaults is not None and defaults.cleans
        self.detail_names = tuple(
            (*(() if horizon == request.horizons[0] else ("horizons", str(horizon))), *name)
            for horizon in request.horizons
            for level in map(level_name, shown)
            for name in (*(("weights", level, member) for member in self.member_names), ("multiplier", level))
        )
        super().__init__(options, request)
        warmups = [member.bank.warmup for member in self._members]
        waits_for_all = defaults is not None and not defaults.starts_early
        self.warmup = max(options.warmup or (max(warmups) if waits_for_all else 0), min(warmups))

    @classmethod
    def check_request(cls, options: EnsembleOptions, request: Request) -> None:
        super().check_request(options, request)
        _able_members(options, request)

    @property
    def state(self) -> Arrays:
        return self._table.state | {
            f"{number}.{name}": array
            for number, member in enumerate(self._members)
            for name, array in member.bank.state.items()
        }

    def resize(self, series: int) -> None:
        super().resize(series)
        for member in self._members:
            member.bank.resize(series)

    def reset(self, slot: int) -> None:
        super().reset(slot)
        for member in self._members:
            member.bank.reset(slot)

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore({name: array for name, array in state.items() if not name[0].isdigit()})
        for number, member in enumerate(self._members):
            start = f"{number}."
            member.bank.restore({name.removeprefix(start): a for name, a in state.items() if name.startswith(start)})

    def detail_charts(self) -> dict[str, list[tuple[str, ...]]]:
        charts: dict[str, list[tuple[str, ...]]] = {}
        for name in self.detail_names:
            if name[0] == "weights":
                charts.setdefault(f"weights at the {percent_name(float(name[1]))} level", []).append(name)
        return charts | {"multiplier of the coverage control": [n for n in self.detail_names if n[0] == "multiplier"]}

    def study(self, sample: Sample) -> Study:
        """The weights are not estimated on the whole sample: they are those that the forecasts had."""
        out, values = self._replay(sample), sample.values
        scored = ~np.isnan(out.quantiles[:, 0, 0] + values)
        if not scored.any():
            raise UnfitError(
                f"its weights need more than the {self.warmup} values of its warm-up; "
                "set a smaller `warmup`, or choose a --model"
            )
        paths, estimates = dict(zip(self.detail_names, out.details.T, strict=True)), []
        for j, level in enumerate(self.request.levels):
            last = {member: paths["weights", level_name(level), member][-1] for member in self.member_names}
            parameters = {"weights": last, "multiplier": paths["multiplier", level_name(level)][-1]}
            share = float((values < out.quantiles[:, 0, j])[scored].mean())
            diagnostics = {"share_below": share, "scored": int(scored.sum())}
            estimates.append(
                Estimate(parameters, check_loss(values, out.quantiles[:, 0, j], level), level, diagnostics)
            )
        charts = [
            Chart(title.capitalize(), {" ".join(name): paths[name] for name in names})
            for title, names in self.detail_charts().items()
        ]
        return Study(
            estimates, [*path_charts("Forecast quantiles", self.request.levels, list(out.quantiles[:, 0].T)), *charts]
        )

    def blank_state(self) -> dict[str, ArrayLike]:
        own: dict[str, ArrayLike] = {"failed_fits": 0, "moments": BLANK_MOMENTS, "spacing": BLANK_SPACING}
        own["cleaning"] = BLANK_CLEANING
        return own | {
            f"{name}_{horizon}": blank
            for horizon in self.request.horizons
            for name, blank in blank_memory(horizon, len(self._members), len(self._rule.levels)).items()
        }

    def advance_rows(self, batch: Batch, seen: Progress, out: BankOutput) -> None:
        horizons, state = self.request.horizons, self._table.state
        tails = np.full((len(horizons), 2, len(batch.slot), len(self._members), len(self._rule.levels)), np.nan)
        drift, variance = follow_drift(batch.slot, batch.targets, state["moments"])
        weight_of_bars = np.zeros(len(batch.slot))
        cleaned = clean(batch.slot, batch.targets, state["cleaning"]) if self._cleans else None
        for m, (bank, levels, predictors) in enumerate(self._members):
            own = batch._replace(predictors=np.ascontiguousarray(batch.predictors[:, predictors]))
            if cleaned and m != self._rule.leader:
                made = _shifted(bank.advance(own._replace(targets=cleaned.targets)), bank.request, cleaned.shift)
            else:
                made = bank.advance(own)
            if m == self._rule.leader and WEIGHT_OF_BARS in bank.detail_names:
                weight_of_bars = np.nan_to_num(made.details[:, bank.detail_names.index(WEIGHT_OF_BARS)])
            if bank.ignores_drift:
                _add_drift(made, bank.request, drift, variance)
            for j, horizon in enumerate(bank.request.horizons):
                quantiles, shortfall = tails[horizons.index(horizon)]
                quantiles[:, m, levels], shortfall[:, m, levels] = made.quantiles[:, j], made.shortfall[:, j]
            out.fitted[made.fitted] = out.fit_failed[made.fit_failed] = True
            self.faults += [(slot, f"{self.member_names[m]}: {reason}") for slot, reason in bank.faults]
            self.cautions += bank.cautions
        np.add.at(state["failed_fits"], batch.slot[out.fit_failed], 1)
        width = len(self.detail_names) // len(horizons)
        is_usual = follow_spacing(batch.slot, batch.time, state["spacing"]) * (drift == 0)
        for j, horizon in enumerate(horizons):
            odds = leading_odds(is_usual, weight_of_bars, horizon)
            if cleaned:
                odds = odds_for_growth(cleaned.autocorrelation)
            memory = Memory(*(state[f"{name}_{horizon}"] for name in Memory._fields))
            shown = combine(batch, tails[j, 0], tails[j, 1], odds, self._rule, memory, out, j)
            out.details[:, j * width : (j + 1) * width] = shown.reshape(-1, width)

    def _compound(self, out: BankOutput) -> None:
        """Nothing to do: the members have already compounded their forecasts."""


def _shifted(made: BankOutput, request: Request, shift: Floats) -> BankOutput:
    counts = np.ones(len(request.horizons)) if request.quantities[0].average else request.counts
    for tail in (made.quantiles, made.shortfall):
        tail += (shift[:, None] * counts)[..., None]
    return made


def _add_drift(made: BankOutput, request: Request, drift: Floats, variance: Floats) -> None:
    """Correct the sums of a member that has no mean, and so has taken the drift for part of the variance."""
    rows = np.flatnonzero(drift)
    step = drift[rows, None]
    narrowing = np.sqrt(variance[rows, None] / (variance[rows, None] + step * step))
    for j, count in enumerate(request.counts.tolist()):
        for tail in (made.quantiles, made.shortfall) if count > 1 else ():
            noise = narrowing * tail[rows, j]
            if request.quantities[0].compounds:
                growth = special.expm1(np.minimum(count * special.log1p(np.maximum(step, -1)), 100))
                tail[rows, j] = noise + growth + noise * growth
            else:
                tail[rows, j] = noise + (1 if request.quantities[0].average else count) * step


def _able_members(options: EnsembleOptions, request: Request) -> list[tuple[Model, tuple[int, ...]]]:
    """The members that can give any of the horizons, each with those that it can."""
    able, refusal = [], ""
    for member in options.members_for(request.quantities[0]):
        asked = replace(request, levels=request.published or request.levels, horizons=(1,))
        try:
            bank_class(member.kind).check_request(member.options, asked)
        except ValueError as error:
            raise ValueError(f"has a member {member.name!r} that {error}") from None
        horizons = []
        for horizon in request.horizons:
            try:
                bank_class(member.kind).check_request(member.options, replace(asked, horizons=(horizon,)))
                if horizon > 1 and not bank_class(member.kind).joins_beyond_one_step(asked):
                    raise ValueError("joins an ensemble one step ahead only")
                horizons.append(horizon)
            except ValueError as error:
                refusal = f"{member.name!r} {error}"
        if horizons:
            able.append((member, tuple(horizons)))
    for horizon in request.horizons:
        if not any(horizon in horizons for _, horizons in able):
            raise ValueError(f"has no member for horizon {horizon}: {refusal}")
    return able
