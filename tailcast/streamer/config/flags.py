"""A pipeline's forecasting settings, from command-line flags in place of a config."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from tailcast.models.options import explain, suggest
from tailcast.models.registry import DEFAULT_KIND, Model, bank_class
from tailcast.streamer.config.bar_flags import FLAG_OF_KEY
from tailcast.streamer.config.books import book_settings
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.engine.books.settings import BookKeys, Terms
from tailcast.streamer.engine.settings import EngineSettings

_MORE_FLAGS = {"score_against": "--score-against", "thresholds": "--threshold"}


def models_from_flags(kinds: Sequence[str], settings: Sequence[str]) -> list[Model]:
    with _as_usage_error({"": "--set"}):
        return [Model.model_validate(given) for given in _models(kinds or [DEFAULT_KIND], settings)]


def weights_from_flags(given: Sequence[str]) -> dict[str, float]:
    weights = {}
    for text in given:
        name, _, number = text.rpartition("=")
        try:
            weight = float(number)
        except ValueError:
            name = ""
        if not name:
            raise UsageError(f"--weight takes column=weight, such as SPY=0.6, not {text!r}")
        if name in weights:
            raise UsageError(f"--weight names {name!r} twice")
        weights[name] = weight
    return weights


def settings_from_flags(
    target: Mapping[str, Any], models: Sequence[Model], levels: str | None, horizons: str | None, **others: Any
) -> EngineSettings:
    """`target` and `others` have the keys of a config's, with None for a flag that was not given."""
    target = {key: value for key, value in target.items() if value is not None}
    given: dict[str, Any] = {"name": "backtest", "target": target, "model": models}
    given |= {key: value for key, value in others.items() if value is not None}
    for key, text in (("levels", levels), ("horizons", horizons)):
        if text is not None:
            given[key] = [part.strip() for part in text.split(",") if part.strip()]
    flags = {f"target[1].{key}": f"--{key.replace('_', '-')}" for key in ("transform", "value", "percent", "max_step")}
    with _as_usage_error(
        FLAG_OF_KEY | flags | {"target": "the target", "levels": "--levels", "horizons": "--horizons"} | _MORE_FLAGS
    ):
        return EngineSettings.model_validate(given)


def books_from_flags(
    prices: EngineSettings, terms: Mapping[str, Terms], currency: str | None, with_rivals: bool
) -> EngineSettings:
    """`prices` are the settings that the other flags have given."""
    with _as_usage_error({"currency": "--currency"}):
        keys = BookKeys.model_validate({"currency": currency})
        return prices.model_copy(update=book_settings(prices, keys, terms, is_wide=False, with_rivals=with_rivals))


@contextmanager
def _as_usage_error(flags: dict[str, str]) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise UsageError(explain(error, flags)) from None
    except ValueError as error:
        raise UsageError(str(error)) from None


def _models(kinds: Sequence[str], settings: Sequence[str]) -> list[dict[str, Any]]:
    """`option=value` goes to every model that has the option, and `kind.option=value` to that one."""
    models: dict[str, dict[str, Any]] = {kind: {"kind": kind} for kind in kinds}
    known = {kind: bank_class(kind).options_class.model_fields for kind in models}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals:
            raise ValueError(f"--set takes option=value, such as window=2500, not {setting!r}")
        path = key.strip().split(".")
        chosen = [path.pop(0)] if len(path) > 1 and path[0] in models else list(models)
        takers = [kind for kind in chosen if path[0] in known[kind]]
        if not takers:
            options = [option for kind in chosen for option in known[kind]]
            raise ValueError(
                f"--set: {path[0]!r} is not an option of {' or '.join(chosen)}; {suggest(path[0], options)}"
            )
        for kind in takers:
            table = models[kind]
            for part in path[:-1]:
                if not isinstance(table := table.setdefault(part, {}), dict):
                    raise ValueError(f"--set: {part!r} is given both as a value and as a table")
            table[path[-1]] = _value(text)
    return list(models.values())


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()
