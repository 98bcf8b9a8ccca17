"""The kinds of model. Each is imported when it is first asked for."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

from pydantic import ValidationError

from tailcast.models.bank import Bank
from tailcast.models.options import Options, explain, suggest

KINDS = {
    "historical": "tailcast.models.kinds.historical:Historical",
    "ewma": "tailcast.models.kinds.ewma:Ewma",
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
}
DEFAULT_KIND = "garch"


def bank_class(kind: str) -> type[Bank[Any]]:
    if kind not in KINDS:
        raise ValueError(f"unknown kind of model {kind!r}; {suggest(kind, KINDS)}")
    return resolve_name(KINDS[kind])


def parse_options(kind: str, given: Mapping[str, Any]) -> Options:
    try:
        return bank_class(kind).options_class.model_validate(dict(given))
    except ValidationError as error:
        raise ValueError(f"{kind}: {explain(error)}") from None
