"""Forecast distributions from streams of observations.

The public Python interface is what `__all__` lists here and in `tailcast.validation`. The sub-packages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tailcast.version import __version__

if TYPE_CHECKING:
    from tailcast.api.books import risk
    from tailcast.api.forecasting import forecast

__all__ = ["__version__", "forecast", "risk"]

_MODULES = {"forecast": "forecasting", "risk": "books"}


def __getattr__(name: str) -> object:
    # Imported on first use, so that the command line starts without numba and pandas.
    if name in _MODULES:
        return getattr(import_module(f"tailcast.api.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
