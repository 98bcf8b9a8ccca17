"""What the growth-at-risk kinds share: their options, scenarios and details."""

from typing import Annotated, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, model_validator

from tailcast.models.bank import BankOutput, Request
from tailcast.models.columns import level_name
from tailcast.models.numerics.compiled import Floats, kernel
from tailcast.models.numerics.empirical import carried_forward, standardisation
from tailcast.models.options import Count, ModelInput, Names, RefitOptions, Settings, Warmup, as_list, suggest
from tailcast.models.refitting import RefittedBank, Rows

Numbers = Annotated[
    tuple[Annotated[float, Field(ge=-1e50, le=1e50)], ...], BeforeValidator(as_list), Field(min_length=1)
]

_PLOTTED = ("effective_sample_size", "skew_t")


class Reference(Settings):
    """The normal distribution that entropies are measured against."""

    mean: float
    sd: float = Field(gt=0)


class GrowthOptions(RefitOptions):
    """The options of the growth-at-risk kinds: predictors, scenarios and the refit schedule."""

    warmup: Warmup = 40
    """Observations to collect before the first forecast."""
    window: Count = 400
    """The most recent steps that a fit uses."""
    refit_every: Count = 8
    """Observations from one fit to the next. The first fit is at the end of the warm-up."""
    predictors: Names = ()
    """Fields or features. A missing one keeps its last value."""
    shift: dict[str, Numbers] = Field(default_factory=dict)
    """A scenario: by predictor, what is added to its latest value at each step ahead. The last number carries on."""
    path: dict[str, Numbers] = Field(default_factory=dict)
    """A scenario: by predictor, the values that take the place of its latest at each step ahead."""
    reference: Reference | None = None
    """The `mean` and `sd` of the normal that entropies are measured against. Left out, the window's."""

    def inputs(self) -> tuple[ModelInput, ...]:
        return tuple(map(ModelInput, self.predictors))

    def window_length(self) -> int:
        return 2 * self.warmup + 1 if self.is_fixed() else self.window

    @model_validator(mode="after")
    def _check_scenario(self) -> Self:
        for name in (*self.shift, *self.path):
            if name not in self.predictors:
                raise ValueError(
                    f"the scenario moves {name!r}, which is not among `predictors`; {suggest(name, self.predictors)}"
                )
        return self


GrowthOptionsT = TypeVar("GrowthOptionsT", bound=GrowthOptions)


class GrowthBank(RefittedBank[GrowthOptionsT]):
    """`state["conditions"]` is a 1 and each predictor's latest value. A kind's own details follow the outlooks."""

    keeps_gaps = True
    own_details: tuple[tuple[str, ...], ...] = ()

    def __init__(self, options: GrowthOptionsT, request: Request) -> None:
        super().__init__(options, request)
        names = [("probability_negative",), ("downside_entropy",), ("upside_entropy",)]
        outlook = [*names, *(("longrise", level_name(level)) for level in request.levels)]
        self.detail_names = (
            *(("outlook", str(h), *name) for h in request.horizons for name in outlook),
            *self.own_details,
        )
        # A step's conditions are the latest ones times scenario[0], plus scenario[1].
        self._scenario = np.zeros((2, max(request.horizons), 1 + len(options.predictors)))
        for j, name in enumerate(("", *options.predictors)):
            self._scenario[0, :, j] = not (j and name in options.path)
            for given in (options.path, options.shift) if j else ():
                self._scenario[1, :, j] += np.take(given.get(name, (0.0,)), range(max(request.horizons)), mode="clip")

    @classmethod
    def check_request(cls, options: GrowthOptionsT, request: Request) -> None:
        super().check_request(options, request)
        quantity = request.quantities[0]
        if quantity.cumulative and not quantity.average and request.horizons != (1,):
            raise ValueError(
                'forecasts one later value, not a sum; use the transform "none" or "annualised-growth", or `average`'
            )

    def detail_charts(self) -> dict[str, list[tuple[str, ...]]]:
        outlooks = [name for name in self.detail_names if name[0] == "outlook"]
        charts = {
            "probability of a value below zero": [name for name in outlooks if name[2] == "probability_negative"],
            "downside and upside entropy": [name for name in outlooks if name[2].endswith("entropy")],
        }
        for name in self.own_details:
            if len(name) > 2:
                title = f"filtered {name[1]}" if name[0] == "filtered" else f"{name[-2]} equation"
                charts.setdefault(title, []).append(name)
        return charts | {" ".join(name).replace("_", " "): [name] for name in self.own_details if name[0] in _PLOTTED}

    def _blank_filter(self) -> dict[str, ArrayLike]:
        return {"conditions": np.ones(1 + len(self.options.predictors)), "reference": np.zeros(2)}

    def _as_sums(self, rows: Rows, out: BankOutput) -> None:
        """These kinds forecast an average directly, so that their outlook is of it. A bank is to give the sum."""
        counts = self.request.counts
        for array in (out.mean, out.sd):
            array[rows.at] *= counts
        for array in (out.quantiles, out.shortfall):
            array[rows.at] *= counts[:, None]

    def _take_window(self, slot: int, sample: Floats) -> None:
        (mean,), (sd,) = standardisation(sample[:, :1])
        given = self.options.reference
        self.state["reference"][slot] = (mean, sd) if given is None else (given.mean, given.sd)
        self.state["conditions"][slot] = conditions(sample)[-1]


def conditions(sample: Floats) -> Floats:
    """A 1 and the predictors, for each row. Before a predictor's first value it is at its mean."""
    centre, _ = standardisation(sample[:, 1:])
    return np.ascontiguousarray(np.column_stack([np.ones(len(sample)), carried_forward(sample[:, 1:], centre)]))


@kernel
def take_conditions(predictors: Floats, latest: Floats) -> None:
    for j, value in enumerate(predictors):
        latest[j + 1] = latest[j + 1] if np.isnan(value) else value


@kernel
def apply_slopes(slopes: Floats, latest: Floats, scenario: Floats, step: int) -> float:
    """An intercept and slopes, at the conditions of a step ahead, counted from 0."""
    total = 0.0
    for j, slope in enumerate(slopes):
        total += slope * (latest[j] * scenario[0, step, j] + scenario[1, step, j])
    return total
