"""Fewer runs of Python's collector of cycles."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_THRESHOLD = 100_000


@contextmanager
def rare_collections() -> Iterator[None]:
    """A batch or a compilation makes thousands of objects that die with it. At Python's usual threshold they live
    through two collections, and so bring on full ones, which walk every library that has been imported."""
    usual = gc.get_threshold()
    gc.set_threshold(_THRESHOLD)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
