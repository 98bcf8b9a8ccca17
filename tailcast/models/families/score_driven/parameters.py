"""A model's named parameters. Inside they are unrestricted and standardised; outside, in the data's units."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from tailcast.models.numerics.compiled import Floats

_LOG_TWO = np.log(2.0)


class Parameter(NamedTuple):
    """One parameter: its link function, search range, units, and the gain that moves it."""

    name: str
    link: Literal["plain", "log", "tanh"] = "plain"
    search: tuple[float, float] | None = None
    """Its bounds inside, if maximum likelihood estimates it."""
    times: int | None = None
    """The target whose unit it has ..."""
    over: int | None = None
    """... and the one whose unit divides it."""
    located: bool = False
    """Whether it is a level of the target `times`, and so moves with its centre."""
    gain: str | None = None
    """For an entry of f: the parameter that is its gain, or None if it is held still."""
    persistence: float = 1.0
    unit: float = 1.0


def gain(name: str, estimated: bool = True) -> Parameter:
    return Parameter(name, search=(0.0, 0.3) if estimated else None)


def outside(parameters: Sequence[Parameter], inner: Floats, centre: Floats, scale: Floats) -> Floats:
    """The last axis of `inner` is the parameter, and that of `centre` and `scale` the target."""
    values = np.array(inner)
    for j, p in enumerate(parameters):
        if p.link != "plain":
            x = values[..., j]
            values[..., j] = special.exp2(x / _LOG_TWO) if p.link == "log" else 2 * special.expit(2 * x) - 1
        values[..., j] = values[..., j] * _unit(p, scale) + (centre[..., p.times] if p.located else 0)
    return values


def inside(p: Parameter, value: float, centre: Floats, scale: Floats) -> float:
    standard = float((value - (centre[p.times] if p.located else 0)) / _unit(p, scale))
    if p.link == "plain":
        return standard
    return float(
        np.log(max(standard, 1e-100)) if p.link == "log" else np.arctanh(np.clip(standard, -1 + 1e-15, 1 - 1e-15))
    )


def check_value(p: Parameter, value: float) -> None:
    if (
        (p.link == "log" and value <= 0)
        or (p.link == "tanh" and abs(value) >= 1)
        or (p.name.startswith("gain") and value < 0)
    ):
        needed = {"log": "positive", "tanh": "between -1 and 1", "plain": "0 or more"}[p.link]
        raise ValueError(f"has parameters.{p.name} = {value:g}, which must be {needed}")
    if (p.name.startswith("memory") or p.name == "smoothing") and not 0 < value <= 1:
        raise ValueError(f"has parameters.{p.name} = {value:g}, which must be over 0 and at most 1")


def _unit(p: Parameter, scale: Floats) -> Floats | float:
    return (1.0 if p.times is None else scale[..., p.times]) / (1.0 if p.over is None else scale[..., p.over])
