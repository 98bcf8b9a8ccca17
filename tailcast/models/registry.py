"""The kinds of model, ours and those of plug-ins. Each is imported when it is first asked for."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any

from pydantic import BaseModel, ValidationError, model_serializer, model_validator

from tailcast.models.bank import Bank
from tailcast.models.options import Name, Options, explain, suggest

KINDS = {
    "ensemble": "tailcast.models.kinds.ensemble:Ensemble",
    "historical": "tailcast.models.kinds.historical:Historical",
    "ewma": "tailcast.models.kinds.ewma:Ewma",
    "pooled-volatility": "tailcast.models.kinds.pooled_volatility:PooledVolatility",
    "garch": "tailcast.models.kinds.garch:Garch",
    "tv-quantile": "tailcast.models.kinds.tv_quantile:TvQuantile",
    "caviar": "tailcast.models.kinds.caviar:Caviar",
    "ssp-kf": "tailcast.models.kinds.ssp_kf:SspKf",
    "score-volatility": "tailcast.models.kinds.score_volatility:ScoreVolatility",
    "local-level": "tailcast.models.kinds.local_level:LocalLevel",
    "tvp-ar": "tailcast.models.kinds.tvp_ar:TvpAr",
    "tvp-var": "tailcast.models.kinds.tvp_var:TvpVar",
    "present-value": "tailcast.models.kinds.present_value:PresentValue",
    "mixed-frequency": "tailcast.models.kinds.mixed_frequency:MixedFrequency",
    "factor": "tailcast.models.kinds.factor:Factor",
    "realized-beta": "tailcast.models.kinds.realized_beta:RealizedBeta",
    "skewed-sv": "tailcast.models.kinds.skewed_sv:SkewedSv",
    "quantile-regression": "tailcast.models.kinds.quantile_regression:QuantileRegression",
    "robust-growth": "tailcast.models.kinds.robust_growth:RobustGrowth",
}
DEFAULT_KIND = "ensemble"
BOOK_KIND = "book"
"""The model of every pipeline with `books`. It cannot be chosen for another."""


PLUGIN_GROUP = "tailcast.kinds"


@cache
def known_kinds() -> dict[str, str]:
    """Ours, and then those that installed packages add. A plug-in cannot take the name of one of ours."""
    added = {point.name: point.value for point in entry_points(group=PLUGIN_GROUP)}
    return KINDS | {name: added[name] for name in sorted(added) if name not in (*KINDS, BOOK_KIND)}


@cache
def bank_class(kind: str) -> type[Bank[Any]]:
    if kind == BOOK_KIND:
        return resolve_name("tailcast.models.books.bank:BookBank")
    return resolve_name(KINDS[kind]) if kind in KINDS else _plugin(kind)


def _plugin(kind: str) -> type[Bank[Any]]:
    known = known_kinds()
    if kind not in known:
        raise ValueError(f"unknown kind of model {kind!r}, and no installed plug-in adds it; {suggest(kind, known)}")
    try:
        found = resolve_name(known[kind])
    except Exception as error:  # Another package's code can raise anything.
        raise ValueError(f"the plug-in for {kind!r}, {known[kind]}, cannot be imported: {error!r}") from error
    if not (isinstance(found, type) and issubclass(found, Bank)):
        raise ValueError(f"the plug-in for {kind!r}, {known[kind]}, is not a subclass of tailcast.plugin.Bank")
    return found


def parse_options(kind: str, given: Mapping[str, Any]) -> Options:
    try:
        return bank_class(kind).options_class.model_validate(dict(given))
    except ValidationError as error:
        raise ValueError(f"{kind}: {explain(error)}") from None


class Model(BaseModel):
    """A model as a config gives it: `kind`, `name`, and the kind's options beside them."""

    kind: str
    name: Name
    options: Options

    @property
    def edition(self) -> int | None:
        """None for a kind whose defaults have never changed."""
        return getattr(self.options, "edition", None)

    def following(self, edition: int | None) -> "Model":
        """This model at that edition, unless its own options settle which it is."""
        if edition is None or self.edition is None or "edition" in self.options.model_fields_set:
            return self
        values = vars(self.options) | {"edition": edition}
        options = self.options.model_construct(self.options.model_fields_set, **values)
        return self.model_copy(update={"options": options})

    @model_validator(mode="before")
    @classmethod
    def _gather_options(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        options = dict(given)
        kind = options.pop("kind", None)
        if not isinstance(kind, str):
            raise ValueError(f"`kind` is required; choose from {', '.join(known_kinds())}")
        return {"kind": kind, "name": options.pop("name", kind), "options": parse_options(kind, options)}

    @model_serializer
    def _spread_options(self) -> dict[str, Any]:
        return {"kind": self.kind, "name": self.name, **self.options.model_dump(mode="json", exclude_none=True)}
