"""Forecast distributions from streams of observations.

The public Python interface is what `__all__` lists here, in `tailcast.validation` and in `tailcast.plugin`.
The sub-packages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tailcast.version import __version__

if TYPE_CHECKING:
    from tailcast.api.backtesting import backtest
    from tailcast.api.books import risk
    from tailcast.api.fitting import fit
    from tailcast.api.forecasting import forecast
    from tailcast.api.streaming import Forecaster

__all__ = ["Forecaster", "__version__", "backtest", "fit", "forecast", "risk"]

_MODULES = {
    "Forecaster": "streaming",
    "backtest": "backtesting",
    "fit": "fitting",
    "forecast": "forecasting",
    "risk": "books",
}


def __getattr__(name: str) -> object:
    # Imported on first use, so that the command line starts without numba and pandas.
    if name in _MODULES:
        return getattr(import_module(f"tailcast.api.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
