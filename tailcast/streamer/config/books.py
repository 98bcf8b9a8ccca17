"""A config's `books` table, and the engine's settings that it stands for."""

from collections.abc import Mapping, Sequence
from typing import Any

from tailcast.models.options import Settings
from tailcast.models.registry import BOOK_KIND, Model
from tailcast.streamer.config.endpoints import PositionsInput
from tailcast.streamer.config.values import ConfigPath
from tailcast.streamer.engine.books.settings import LONGEST_HORIZON, PROFIT, BookKeys, BookSettings, Terms
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.target import RANGE_TRANSFORMS, Target

_RIVALS = ("historical", "riskmetrics")
_REFUSED = {
    "bars": "a day's close is its last price before `books.close`",
    "model": "they have a method of their own",
    "side": "exchange rates come among the prices",
    "features": "they have a method of their own",
    "thresholds": "see `books.limits`",
    "time_of_day": "their risk is from one close to the next",
}


class BooksTable(BookKeys):
    """As a user writes it."""

    positions: PositionsInput
    instruments: ConfigPath | None = None


def refuse_beside_books(pipeline: Settings) -> None:
    for key in sorted(_REFUSED.keys() & pipeline.model_fields_set):
        raise ValueError(f"`{key}` does not go with `books`: {_REFUSED[key]}")


def book_settings(
    settings: EngineSettings, keys: BookKeys, terms: Mapping[str, Terms], is_wide: bool, with_rivals: bool = False
) -> dict[str, Any]:
    """The keys of `settings`, whose target is the prices, that change so that its engine is one of books."""
    _check_prices(settings.target, is_wide)
    if max(settings.horizons) > LONGEST_HORIZON:
        raise ValueError(f"a book's horizon is at most {LONGEST_HORIZON} days")
    tail = min(settings.levels[0], 1 - settings.levels[-1])
    needed = round(1 / tail) - 1
    if needed > keys.window:
        raise ValueError(f"a level of {tail:g} needs {needed:,} scenarios, so `books.window` must be at least that")
    given = {key: getattr(keys, key) for key in BookKeys.model_fields}
    if "warmup" not in keys.model_fields_set:
        given["warmup"] = max(keys.warmup, needed)
    books = BookSettings.model_construct(**given, terms=dict(terms), prices=settings.target, is_wide=is_wide)
    rivals = [{"kind": BOOK_KIND, "name": method, "method": method} for method in _RIVALS if with_rivals]
    models = tuple(map(Model.model_validate, [{"kind": BOOK_KIND}, *rivals]))
    return {"books": books, "target": (PROFIT,), "model": models}


def _check_prices(targets: Sequence[Target], is_wide: bool) -> None:
    if len(targets) > 1 and not is_wide:
        raise ValueError("with `input.series`, books take one field of prices")
    for target in targets:
        if target.transform not in RANGE_TRANSFORMS:
            raise ValueError(f"books are valued at prices, so the transform cannot be {target.transform!r}")
        if target.weights or target.value or target.average or target.bar_fields:
            raise ValueError("with `books`, the target takes only `field`, `transform` and `max_step`")
        if (target.transform, target.max_step) != (targets[0].transform, targets[0].max_step):
            raise ValueError("with `books`, all fields of prices have the same `transform` and `max_step`")
