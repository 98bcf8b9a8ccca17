"""A disk cache of compiled kernels that never returns stale code.

numba's own cache watches only the file that a kernel is written in. But the machine code also holds every
kernel that it calls and every constant that it reads, wherever those come from. So each cache file here is
named by a fingerprint of all that the kernel can reach. The fingerprint is taken when the kernel is first
called, which is also when numba looks those names up.
"""

import hashlib
import sys
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import caching, sigutils
from numba.core.types.abstract import Type
from numba.core.types.containers import BaseNamedTuple, BaseTuple
from numba.extending import intrinsic, is_jitted

_INTRINSIC = type(intrinsic(lambda typing: None))
_CONSTANTS = (bool, int, float, complex, str, bytes, np.generic, np.dtype, Type, type(None))
# Functions of these packages stand for numba's own implementations, and numba's version is checked by its cache.
_LIBRARIES = frozenset({"llvmlite", "numba", "numpy", *sys.stdlib_module_names})


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """Keeps one kernel's machine code, in a file for each signature and fingerprint."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        self._files: dict[Any, Any] = {}

    @property
    def cache_path(self) -> str | None:
        return next((file.cache_path for file in self._files.values()), None)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        return self._file(sig).load_overload(sig, target_context)

    def save_overload(self, sig: Any, cres: Any) -> None:
        self._file(sig).save_overload(sig, cres)

    def _file(self, signature: Any) -> Any:
        if signature not in self._files:
            arguments, _ = sigutils.normalize_signature(signature)
            self._files[signature] = _open_file(self._kernel.py_func, fingerprint((self._kernel, *arguments)))
        return self._files[signature]


def _open_file(function: FunctionType, stamp: str) -> Any:
    """numba's cache, under the fingerprint alone. So an edit elsewhere in the source file compiles nothing again."""
    # numba names the file after the function and its line, so it is shown a copy with another name.
    renamed = FunctionType(
        function.__code__.replace(co_firstlineno=1), function.__globals__, closure=function.__closure__
    )
    renamed.__qualname__ = f"{function.__qualname__}_{stamp}"
    try:
        file: Any = caching.FunctionCache(renamed)
    except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
        return caching.NullCache()
    file._cache_file._source_stamp = stamp
    return file


def fingerprint(value: object) -> str:
    """A checksum that changes whenever the code compiled from `value` could."""
    description = "\0".join(_describe(value, names=(), seen={}))
    return hashlib.sha256(description.encode()).hexdigest()[:16]


def _describe(value: Any, names: tuple[str, ...], seen: dict[Any, int]) -> Iterator[str]:
    """`names` are those that the calling code uses: any of them may be an attribute of a module."""
    if isinstance(value, BaseNamedTuple):
        yield from _describe((value.instance_class, *value.types), names, seen)
    elif isinstance(value, BaseTuple):
        yield from _describe(tuple(value.types), names, seen)
    elif isinstance(value, Enum):
        yield from _describe(type(value), names, seen)
        yield value.name
    elif isinstance(value, _CONSTANTS):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple | list):
        yield f"{type(value).__name__} {getattr(value, '_fields', '')} {len(value)}"
        for item in value:
            yield from _describe(item, names, seen)
    elif isinstance(value, dict):
        yield from _describe(list(value.items()), names, seen)
    elif isinstance(value, frozenset | set):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, CodeType):
        yield from _describe((value.co_code, value.co_names, value.co_consts), names, seen)
    elif (key := (id(value), names if isinstance(value, ModuleType) else ())) in seen:
        yield f"as number {seen[key]}"
    else:
        seen[key] = len(seen)
        yield from _describe_definition(value, names, seen)


def _describe_definition(value: Any, names: tuple[str, ...], seen: dict[Any, int]) -> Iterator[str]:
    """A module, kernel, function or class. These may refer to each other in a cycle."""
    if isinstance(value, ModuleType):
        yield value.__name__
        yield from _describe({name: vars(value)[name] for name in names if name in vars(value)}, names, seen)
    elif is_jitted(value):
        yield from _describe((sorted(value.targetoptions.items()), value.py_func), (), seen)
    elif isinstance(value, _INTRINSIC):
        # Operators on an intrinsic's own types are found by type and not by name, so its whole file counts.
        source = Path(value.__wrapped__.__code__.co_filename)
        yield from _describe((value.__wrapped__, source.is_file() and source.read_bytes()), (), seen)
    else:
        package = str(getattr(value, "__module__", type(value).__module__)).partition(".")[0]
        yield f"{getattr(value, '__module__', '')} {getattr(value, '__name__', type(value).__name__)}"
        if isinstance(value, FunctionType) and package not in _LIBRARIES:
            yield from _describe_function(value, seen)
        elif isinstance(value, type) and issubclass(value, Enum):
            yield from _describe({member.name: member.value for member in value}, (), seen)
        elif isinstance(value, type):
            yield from _describe((getattr(value, "_fields", ()), getattr(value, "_field_defaults", {})), (), seen)


def _describe_function(function: FunctionType, seen: dict[Any, int]) -> Iterator[str]:
    names = tuple(dict.fromkeys(_names_used(function.__code__)))
    used_globals = {name: function.__globals__[name] for name in names if name in function.__globals__}
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    defaults = (function.__defaults__, function.__kwdefaults__)
    yield from _describe((function.__code__, defaults, enclosed, used_globals), names, seen)


def _names_used(code: CodeType) -> Iterator[str]:
    """Of globals and attributes, in inner functions and comprehensions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_used(constant)
