"""A pipeline's `target`: a field or a portfolio of them, and its transform."""

import re
from datetime import timedelta
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, StrictBool, model_validator

from tailcast.models.bank import QUANTITIES, Quantity
from tailcast.models.options import Settings, suggest
from tailcast.streamer.engine.transforms import TRANSFORMS

RANGE_TRANSFORMS = ("log-return", "simple-return")
"""Those that a bar's open, high and low go with."""


def _duration(given: object) -> timedelta:
    units = {"s": "seconds", "min": "minutes", "h": "hours", "d": "days", "w": "weeks"}
    match = re.fullmatch(r"(\d{1,11}(?:\.\d+)?) ?([a-z]+)", given.strip()) if isinstance(given, str) else None
    unit = match and next((long for short, long in units.items() if match[2] in (short, long, long[:-1])), None)
    if not match or not unit:
        raise ValueError(f'give a length of time with its unit ({", ".join(units)}), such as "45d", not {given!r}')
    if timedelta(**{unit: 1}).total_seconds() * float(match[1]) >= 1e11:
        raise ValueError(f"{given!r} is over 3,000 years")
    return timedelta(**{unit: float(match[1])})


Duration = Annotated[timedelta, BeforeValidator(_duration), PlainSerializer(lambda span: f"{span.total_seconds():f}s")]
FieldName = Annotated[str, Field(min_length=1)]


def _checked_transform(name: str) -> str:
    if name not in TRANSFORMS:
        raise ValueError(f"unknown transform {name!r}; {suggest(name, TRANSFORMS)}")
    return name


Size = Annotated[float, Field(gt=0, le=1e50, strict=True)]


class Target(Settings):
    """What is forecast: a field, or a portfolio of fields, under a transform."""

    field: FieldName
    transform: Annotated[str, AfterValidator(_checked_transform)] = "log-return"
    weights: dict[FieldName, Annotated[float, Field(ge=-1e15, le=1e15, strict=True)]] | None = None
    value: Size | None = None
    percent: bool | None = None
    max_step: Size | None = None
    average: StrictBool | None = Field(None, repr=False)
    open: FieldName | None = Field(None, repr=False)
    high: FieldName | None = Field(None, repr=False)
    low: FieldName | None = Field(None, repr=False)
    close: FieldName | None = Field(None, repr=False)
    """The bar's own close, where `field` is adjusted and the bar's other prices are not."""

    @property
    def bar_fields(self) -> tuple[str, ...]:
        return tuple(field for field in (self.open, self.high, self.low, self.close) if field is not None)

    @property
    def columns(self) -> tuple[str, ...]:
        """The fields that it is made from. Sorted, so that their sum does not depend on the config's order."""
        return tuple(sorted(self.weights)) if self.weights else (self.field,)

    @property
    def quantity(self) -> Quantity:
        quantity = QUANTITIES[self.transform]._replace(name=self.field)
        return quantity.averaged() if self.average else quantity

    @model_validator(mode="before")
    @classmethod
    def _portfolio_defaults(cls, given: Any) -> Any:
        is_portfolio = isinstance(given, dict) and "weights" in given
        return {"field": "portfolio", "transform": "simple-return"} | given if is_portfolio else given

    @model_validator(mode="after")
    def _check_bar(self) -> Self:
        if self.bar_fields:
            if self.high is None or self.low is None:
                raise ValueError("a bar needs both `high` and `low`; `open` may be left out")
            if self.weights or self.transform not in RANGE_TRANSFORMS:
                raise ValueError("`open`, `high` and `low` go with one price, as log-return or simple-return")
            if len({self.open, self.high, self.low, self.field}) < 4:
                raise ValueError("`field`, `open`, `high` and `low` should be different fields")
        return self

    @model_validator(mode="after")
    def _check_portfolio(self) -> Self:
        if self.value is not None and not self.quantity.is_return:
            raise ValueError(f"`value` turns returns into money, and {self.transform} gives no return")
        if self.average and self.value is not None:
            raise ValueError("an `average` is no loss over the horizon, so it has no `value` in money")
        if self.percent and self.transform != "return":
            raise ValueError(
                '`percent` says that the values are returns in percent, so it needs the transform "return"'
            )
        if self.weights is not None:
            if not any(self.weights.values()):
                raise ValueError("`weights` needs a column whose weight is not zero")
            if self.transform == "annualised-growth":
                raise ValueError("growth rates do not add up by `weights`; choose another transform")
            if self.transform == "log-return" and (
                min(self.weights.values()) < 0 or sum(self.weights.values()) > 1 + 1e-9
            ):
                raise ValueError(
                    "a short or leveraged portfolio can lose everything, and then has no log return; use simple-return"
                )
        return self


def _target_list(given: Any) -> Any:
    """One table, a list of them, or one table whose `field` is a list."""
    if isinstance(given, dict) and isinstance(given.get("field"), list):
        return [given | {"field": field} for field in given["field"]]
    return given if isinstance(given, list | tuple) else [given]


Targets = Annotated[tuple[Target, ...], BeforeValidator(_target_list), Field(min_length=1)]
