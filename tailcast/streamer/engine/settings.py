"""The settings that an engine's forecasts depend on. A config's pipeline adds where it reads and writes."""

from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    ValidationInfo,
    field_validator,
    model_validator,
)

from tailcast.models.bank import LONGEST_HORIZON, QUANTITIES, Request
from tailcast.models.editions import FIRST_EDITION, LATEST_EDITION, Edition
from tailcast.models.numerics.compiled import Floats
from tailcast.models.options import DEFAULT_LEVELS, Count, Levels, ModelInput, Name, Names, Settings, as_list, suggest
from tailcast.models.registry import BOOK_KIND, DEFAULT_KIND, Model, bank_class
from tailcast.models.upper_tail import upper_shortfall
from tailcast.streamer.core.zones import checked_timezone
from tailcast.streamer.engine.bars.settings import BarSettings
from tailcast.streamer.engine.books.settings import BookSettings
from tailcast.streamer.engine.target import RANGE_TRANSFORMS, Duration, FieldName, Target, Targets
from tailcast.streamer.engine.transforms import TRANSFORMS

RANGE_FIELDS = ("$open", "$high", "$low")
"""The fields of a daily bar that is made from trades, beside its close."""


VINTAGE = "$vintage"
"""With vintages, the last of the values: when the row was published, in microseconds."""

Threshold = Annotated[float, Field(ge=-1e50, le=1e50)]


def _ascending(thresholds: tuple[float, ...]) -> tuple[float, ...] | None:
    return tuple(sorted(set(thresholds))) or None


def _release_number(given: object) -> object:
    if given == "first":
        return 1
    if given == "latest" or (str(given).isdecimal() and 0 < int(str(given)) < 10_000):
        return given
    raise ValueError(f'should be "first", "latest" or the number of a release, such as 3, not {given!r}')


class JoinSettings(Settings):
    """How a side input is joined, wherever it comes from."""

    fields: Annotated[Names, Field(min_length=1)]
    aggregate: Literal["last", "mean"] = "last"
    lag: Duration | None = None
    window: Duration | None = None
    max_gap: Duration | None = None
    series: FieldName | None = None
    update: StrictBool | None = None
    at: Literal["period-end", "time"] | None = None


def _checked_order(order: Any) -> Any:
    if order != "estimated" and not (isinstance(order, int | float) and -1 < order <= 2):
        raise ValueError(f'should be a number over -1 and up to 2, or "estimated", not {order!r}')
    return order


class Feature(Settings):
    """How a predictor is derived from a field."""

    field: FieldName
    transform: str = "none"
    order: Annotated[float | Literal["estimated"], BeforeValidator(_checked_order)] | None = None
    terms: Count = 120
    lag: int = Field(default=0, ge=0, le=100_000)

    @model_validator(mode="after")
    def _check_transform(self) -> Self:
        fractional = "fractional-difference"
        if self.transform not in (known := [*TRANSFORMS, fractional]):
            hint = "for a lag, write lag = 1" if self.transform == "lag" else suggest(self.transform, known)
            raise ValueError(f"unknown transform {self.transform!r}; {hint}")
        if (self.order is None) == (self.transform == fractional):
            raise ValueError(f'give `order` with transform = "{fractional}", and only then')
        return self


class EngineSettings(Settings):
    """All of a pipeline that its forecasts depend on, wherever its observations come from."""

    name: Name
    target: Targets
    levels: Levels = DEFAULT_LEVELS
    horizons: tuple[Annotated[Count, Field(le=LONGEST_HORIZON)], ...] = Field((1,), min_length=1)
    max_gap: Duration | None = None
    thresholds: Annotated[tuple[Threshold, ...], BeforeValidator(as_list), AfterValidator(_ascending)] | None = None
    revised_by: Literal["vintages", "file"] | None = None
    """How the past may change. It follows from the input, and is written out since a snapshot has no input."""
    score_against: Annotated[Literal["latest"] | int, BeforeValidator(_release_number)] | None = None
    grace: Duration | None = None
    max_series: Count = 1_000_000
    edition: Edition = LATEST_EDITION
    """Which defaults the pipeline has. It comes before `model`, whose default follows it."""
    bars: BarSettings | None = None
    books: BookSettings | None = None
    time_of_day: StrictBool | None = None
    timezone: Annotated[str, AfterValidator(checked_timezone)] | None = None
    side: tuple[JoinSettings, ...] = ()
    features: dict[str, Feature] = Field(default_factory=dict)
    model: tuple[Model, ...] = Field(
        default_factory=lambda: (Model.model_validate({"kind": DEFAULT_KIND}),), min_length=1, validate_default=True
    )

    @field_validator("model")
    @classmethod
    def _follow_edition(cls, models: tuple[Model, ...], info: ValidationInfo) -> tuple[Model, ...]:
        return tuple(model.following(info.data.get("edition")) for model in models)

    @property
    def has_updates(self) -> bool:
        """Whether forecasts may also be published between steps."""
        return self.books is not None or self.has_side_updates

    @property
    def has_side_updates(self) -> bool:
        return any(side.update for side in self.side)

    @property
    def has_vintages(self) -> bool:
        return self.revised_by == "vintages"

    @property
    def shows_vintage(self) -> bool:
        """Whether each forecast says when its newest input was published."""
        return self.has_vintages or self.has_side_updates

    @property
    def waits_for_marks(self) -> bool:
        """Whether all input is held until a mark, since no one row can show that all which goes with it has come."""
        return self.shows_vintage or any(side.series for side in self.side)

    @property
    def request(self) -> Request:
        targets = (target.quantity for target in self.target)
        return Request(self.levels, tuple(sorted(set(self.horizons))), tuple(targets))

    def transform_to_apply(self, target: Target) -> str:
        """What turns the input's values into the target."""
        return target.transform

    @property
    def inputs(self) -> dict[ModelInput, Feature]:
        """How each input of the models comes from a field."""
        wanted = [given for model in self.model for given in model.options.named_inputs()]
        derived = self._own_lags() | {ModelInput(name): feature for name, feature in self.features.items()}
        derived |= {
            given: Feature(field=given.name, transform=self.transform_to_apply(self.target[0]))
            for given in wanted
            if given.source == "companion"
        }
        return {given: derived.get(given) or Feature(field=given.name) for given in wanted}

    @property
    def updated_inputs(self) -> list[ModelInput]:
        """Those that news from a side input changes between steps."""
        fields = {field for side in self.side if side.update for field in side.fields}
        return [given for given, feature in self.inputs.items() if feature.field in fields]

    def _own_lags(self) -> dict[ModelInput, Feature]:
        """A predictor that names a target's field is that target, transform and all."""
        if self.edition == FIRST_EDITION:
            return {}
        return {
            ModelInput(target.field): Feature(field=target.field, transform=self.transform_to_apply(target))
            for target in self.target
            if not target.weights and self.transform_to_apply(target) != "return"
        }

    @property
    def market_timezone(self) -> str | None:
        """Whose clocks say what the time of day is. None is UTC."""
        return (self.bars and self.bars.own_timezone) or self.timezone

    def upper_shortfall(self, name: str, distribution: Floats) -> Floats:
        """Of the forecasts of the model with this name, at each level over one half."""
        kind = next((model.kind for model in self.model if model.name == name), None)
        grid = bank_class(kind).grid if kind and distribution.shape[1] else ()
        return upper_shortfall(self.levels, grid, distribution)

    def uses_time_of_day(self, model: Model) -> bool:
        """Whether the model is given intraday returns over their profile."""
        if self.shows_vintage:
            return False
        if self.time_of_day is None:
            return model.kind == DEFAULT_KIND and (model.edition or FIRST_EDITION) > FIRST_EDITION
        return self.time_of_day and not bank_class(model.kind).has_own_steps

    @property
    def bar_prices(self) -> tuple[str | None, ...]:
        """The fields of the open, the high, the low, and the close if that is not the target's own."""
        target = self.target[0]
        is_one_price = len(self.target_fields) == 1 and target.transform in RANGE_TRANSFORMS
        is_daily = self.bars is not None and self.bars.every == timedelta(days=1) and self.bars.range
        if is_daily and is_one_price and not target.bar_fields:
            return (*RANGE_FIELDS, None)
        return target.open, target.high, target.low, target.close

    @property
    def input_fields(self) -> tuple[str, ...]:
        """The columns of `Observations.values`, as they are decoded."""
        if self.bars is None:
            return (*self.target_fields, *self.predictor_fields)
        made = {*RANGE_FIELDS, self.target_fields[0]}
        predictors = [field for field in self.predictor_fields if field not in made]
        return (*(self.bars.mid or self.target_fields), *predictors, *(field for field, _, _ in self.bars.filters))

    @property
    def choices(self) -> tuple[tuple[int, tuple[str, ...]], ...]:
        """As `Fields.choices`."""
        filters = self.bars.filters if self.bars else []
        return tuple(enumerate((values for _, values, _ in filters), len(self.input_fields) - len(filters)))

    @property
    def optional_places(self) -> tuple[int, ...]:
        """As `Fields.optional`: a bar's other prices, unless a model also names one."""
        needed = {feature.field for feature in self.inputs.values()} | set(self.target_fields)
        optional = set(self.target[0].bar_fields) - needed
        return tuple(place for place, field in enumerate(self.input_fields) if field in optional)

    @property
    def value_fields(self) -> tuple[str, ...]:
        """The same columns, as they reach admission."""
        return (*self.target_fields, *self.predictor_fields, *[VINTAGE] * self.has_vintages)

    @property
    def target_fields(self) -> tuple[str, ...]:
        return tuple(column for target in self.target for column in target.columns)

    @property
    def predictor_fields(self) -> tuple[str, ...]:
        fields = {feature.field for feature in self.inputs.values()} | set(filter(None, self.bar_prices))
        return tuple(sorted(fields - set(self.side_fields)))

    @property
    def side_fields(self) -> tuple[str, ...]:
        return tuple(field for side in self.side for field in side.fields)

    @model_validator(mode="after")
    def _check_models(self) -> Self:
        names = [model.name for model in self.model]
        if len(set(self.side_fields)) < len(self.side_fields):
            raise ValueError("two side inputs have a field of the same name")
        used = {feature.field for feature in self.inputs.values()}
        if unused := [field for field in self.side_fields if field not in used]:
            raise ValueError(f"no model has the side input's field {unused[0]!r} among its `predictors`")
        if len({target.field for target in self.target}) < len(self.target):
            raise ValueError("`target` names a field twice")
        if len(self.target) > 1 and any(target.weights for target in self.target):
            raise ValueError("a portfolio is its pipeline's only target")
        if len(self.target) > 1 and any(target.bar_fields for target in self.target):
            raise ValueError("`open`, `high` and `low` go with a single target")
        if self.score_against not in (None, 1) and not self.has_vintages:
            raise ValueError("`score_against` chooses among releases, so it needs the field of their vintages")
        if (self.bars or self.time_of_day) and self.waits_for_marks:
            raise ValueError("bars and `time_of_day` do not go with vintages, or with a side's `series` or `update`")
        if self.grace is not None and not self.waits_for_marks:
            raise ValueError("`grace` goes with vintages, or with a side's `series` or `update`; see also `bars.grace`")
        if self.bars and self.bars.mid and len(self.target_fields) > 1:
            raise ValueError("`bars.mid` gives one price, so it goes with a single target")
        for place, _ in self.choices:
            if self.input_fields.count(field := self.input_fields[place]) > 1:
                raise ValueError(
                    f"{field!r} is used twice; a field of `bars.only` or `bars.skip` can have no other use"
                )
        if self.bars and self.target[0].transform == "return":
            raise ValueError("bars are made from prices, and the transform `return` says that these are returns")
        if self.time_of_day and not QUANTITIES[self.target[0].transform].cumulative:
            raise ValueError("`time_of_day` scales returns or differences, and the target is a level")
        for model in self.model:
            if model.kind == BOOK_KIND and not self.books:
                raise ValueError(f"the model {BOOK_KIND!r} comes with a `books` table, and is not named in `model`")
            if self.has_vintages and bank_class(model.kind).has_own_steps:
                raise ValueError(f"{model.kind} makes periods of its own, and so takes no vintages")
            if names.count(model.name) > 1:
                raise ValueError(f"two models are named {model.name!r}; give each its own `name`")
            try:
                bank_class(model.kind).check_request(model.options, self.request)
            except ValueError as error:
                raise ValueError(f"model {model.name!r} {error}") from None
        return self
