"""The one way that kernels are compiled, and the array types that they take."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba import types
from numba.extending import is_jitted
from numpy.typing import NDArray

from tailcast.models.numerics.kernel_cache import KernelCache

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it lets the compiler reorder sums, and results would then depend on how a batch is cut.
# A wrapper for calls by address adds a seventh to the time of compiling.
_SETTINGS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    return _compile(function, _nrt=True)


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing and returns no array; the compiler refuses one that would.

    It counts no references to its arrays, which is most of the cost of a small kernel that is given many.
    """
    return _compile(function, _nrt=False)


def addressed_kernel(function: Function) -> Function:
    """A lean kernel that can be given to `by_address`."""
    return _compile(function, _nrt=False, no_cfunc_wrapper=False)


def inlined(function: Function) -> Function:
    """A small lean kernel that always becomes part of its caller, so that a loop over it can be vectorised."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: Function, **settings: bool) -> Function:
    compiled = numba.njit(**_SETTINGS | settings)(function)
    if is_jitted(compiled):  # It is not under NUMBA_DISABLE_JIT.
        compiled._cache = KernelCache(compiled)
    return compiled


def specialised(inner: Callable[..., Any]) -> Callable[[Function], Function]:
    """Compile a closure over the kernel `inner`.

    numba cannot cache a kernel that takes another as an argument, but it does cache one that calls
    such a closure. The name keeps two specialisations from sharing a symbol.
    """

    def compile_closure(function: Function) -> Function:
        function.__qualname__ += f"_{inner.__module__}.{inner.__qualname__}"
        return numba.njit(**_SETTINGS, _nrt=True)(function)

    return compile_closure


def by_address(function: Function, *examples: Any) -> Function:
    """An `addressed_kernel`, compiled for arguments like `examples`, as a value that a cached kernel can call."""
    address = types.CompileResultWAP(function.get_compile_result(types.none(*map(numba.typeof, examples))))  # type: ignore[attr-defined]
    address._numba_type_ = numba.typeof(address)  # Or numba would work it out at every call.
    return address
