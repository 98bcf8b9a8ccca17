"""The base of every options class, and validation errors put in words that name the cure."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

DEFAULT_LEVELS = (0.01, 0.025, 0.05)


def suggest(word: str, known: Iterable[str]) -> str:
    """The nearest known word as a question, or all of them if none is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"did you mean {by_folded[nearest[0]]!r}?"
    names = [repr(name) for name in by_folded.values()]
    return "choose from " + ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")


def explain(error: ValidationError, rename: Mapping[str, str] | None = None) -> str:
    """One line per fault, each starting with the key at fault. Lists count from 1.

    `rename` gives other names, such as flags, for whole keys.
    """
    lines = []
    for fault in error.errors():
        # A list whose items all failed is also reported as empty, which would only mislead.
        if fault["type"] == "too_short" and fault["input"]:
            continue
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
        key, rename = key.lstrip("."), rename or {}
        key = rename.get(key, rename.get(key.partition("[")[0], key))
        if fault["type"] == "value_error":
            reason = str(fault["ctx"]["error"])
        elif fault["type"] == "missing":
            reason = "is required"
        elif fault["type"] in ("model_type", "dict_type"):
            reason = f"should be a table of keys, not {fault['input']!r}"
        elif fault["type"] == "tuple_type" and isinstance(fault["input"], dict):
            reason = "should be a list of tables; write its header in [[double brackets]]"
        elif fault["type"] == "tuple_type":
            reason = f"should be a list in square brackets, not {fault['input']!r}"
        elif fault["type"] == "too_short":
            reason = "should not be empty"
        else:
            reason = f"{fault['msg'].removeprefix('Input ')}, not {fault['input']!r}"
        lines.append(f"{key}: {reason}" if key else reason)
    return "\n".join(lines)


class Settings(BaseModel):
    """A frozen set of keys. An unknown key is an error that suggests the nearest known one."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for key in given:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}; {suggest(str(key), cls.model_fields)}")
        return given


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}")
    return value


def _checked_levels(levels: Sequence[float]) -> tuple[float, ...]:
    if not levels:
        raise ValueError("give at least one level, such as 0.01")
    for level in levels:
        if not 0 < level < 1:
            raise ValueError(f"a level lies strictly between 0 and 1 (0.01 for 99% VaR), and {level:g} does not")
    return tuple(sorted(set(levels)))


def _checked_name(name: str) -> str:
    if not name.strip() or not name.isprintable() or len(name.encode()) > 80:
        raise ValueError(f"a name is 1 to 80 bytes of printable text, and {name!r} is not")
    return name


Name = Annotated[str, AfterValidator(_checked_name)]
Levels = Annotated[tuple[float, ...], AfterValidator(_checked_levels)]
Count = Annotated[int, Field(ge=1, le=10_000_000), BeforeValidator(_not_boolean)]
Delay = Annotated[int, Field(ge=0, le=100_000), BeforeValidator(_not_boolean)]
# No warm-up and a warm-up of one are the same: a forecast follows the first value.
Warmup = Annotated[int, Field(ge=0, le=10_000_000), BeforeValidator(_not_boolean), AfterValidator(lambda n: max(n, 1))]


def as_list(given: Any) -> Any:
    """One value stands for a list of one. `--set kappa=0.9,0.99` arrives as one word, and is split."""
    if isinstance(given, str):
        return [item.strip() for item in given.split(",")]
    return given if isinstance(given, list | tuple | dict) else [given]


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"names {repeated[0]!r} twice")
    return names


Names = Annotated[tuple[str, ...], BeforeValidator(as_list), AfterValidator(_distinct)]


class ModelInput(NamedTuple):
    """A column that a model needs beside its targets, and where it comes from."""

    name: str
    source: Literal["feature", "field", "companion", "bar"] = "feature"
    """A feature is the pipeline's of that name if there is one, and otherwise the field as it is.
    A companion is a field under the target's own transform. A bar's input comes from the target's
    open, high and low, and is NaN if it has none."""


BAR_INPUTS = (ModelInput("range", "bar"), ModelInput("gap", "bar"))
"""ln(high / low) and |ln(open / previous close)|."""


class Options(Settings):
    """What every kind takes. A kind's subclass is the one place where its options are declared."""

    warmup: Warmup = 250
    """Observations to collect before the first forecast."""

    def inputs(self) -> tuple[ModelInput, ...]:
        """What the bank is given beside its targets, in the order of the columns of `Batch.predictors`."""
        return ()

    def named_inputs(self) -> tuple[ModelInput, ...]:
        """Those of them that the user names, and must supply."""
        return tuple(given for given in self.inputs() if given.source != "bar")


class RefitOptions(Options):
    """The options of a kind that estimates parameters on a schedule."""

    window: Count = 2500
    """The most recent observations that a fit uses."""
    refit_every: Count = 250
    """Observations from one fit to the next. The first fit is at the end of the warm-up."""
    slowest_refit: Count | None = None
    """If given, `refit_every` doubles after every four fits, as far as this. It suits a long daily series."""
    refit_delay: Delay = 0
    """Steps from a fit's last observation to its first use. In between, it runs in the background."""

    def is_fixed(self) -> bool:
        """Whether the user has fixed all that a fit would estimate."""
        return getattr(self, "parameters", None) is not None

    def fit_intervals(self) -> tuple[int, int]:
        """The first and the longest."""
        return self.refit_every, max(self.slowest_refit or 0, self.refit_every)

    def window_length(self) -> int:
        """How many steps are kept for the next fit."""
        return min(self.window, self.warmup) if self.is_fixed() else self.window

    @model_validator(mode="after")
    def _check_sample(self) -> Self:
        if not self.is_fixed() and min(self.warmup, self.window) < 10:
            raise ValueError("a fit needs `warmup` and `window` of 10 or more")
        interval, _ = self.fit_intervals()
        if self.refit_delay > interval and not self.is_fixed():
            raise ValueError(
                f"a fit must take effect before the next begins, so `refit_delay` ({self.refit_delay}) cannot be "
                f"over the steps from one fit to the next ({interval})"
            )
        return self
