"""A small pipeline, and its input, for any kind."""

import json

from tailcast.models.registry import bank_class
from tests.harness.command import pipeline
from tests.harness.series import price_lines, prices

SEVERAL_STEPS = {
    "ensemble",
    "local-level",
    "tvp-ar",
    "tvp-var",
    "present-value",
    "mixed-frequency",
    "factor",
    "realized-beta",
}


def kind_config(kind):
    options, extra = bank_class(kind).check_options[0] | {"kind": kind}, "horizons = [1, 3]" * (kind in SEVERAL_STEPS)
    if bank_class(kind).has_own_steps:
        options |= {"period": "week", "warmup": 10, "market": "other"}
    if "predictors" in options:
        options["predictors"], extra = (
            ["change"],
            '[pipeline.features]\nchange = { field = "other", transform = "difference" }',
        )
    config = pipeline(
        extra=extra, models="[[pipeline.model]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in options.items())
    )
    if bank_class(kind).joint:
        config = config.replace('{ field = "close" }', '[{ field = "close" }, { field = "other", transform = "none" }]')
    return config


def kind_input(lines):
    rows = [f"{line.rstrip()},{other / 30:.4f}\n" for line, other in zip(price_lines(140), prices(280, 9), strict=True)]
    return "date,symbol,close,other\n" + "".join(rows[:lines])
