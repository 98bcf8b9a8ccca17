"""Forecast distributions from streams of observations.

The public Python interface is what `__all__` lists here and in `tailcast.validation`. The sub-packages are internal.
"""

from typing import TYPE_CHECKING

from tailcast.version import __version__

if TYPE_CHECKING:
    from tailcast.api import forecast

__all__ = ["__version__", "forecast"]


def __getattr__(name: str) -> object:
    # Imported on first use, so that the command line starts without numba and pandas.
    if name in __all__:
        from tailcast import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
