"""How kernels are compiled and called."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload

from rankrl._kernels.cache import KernelCache
from rankrl._kernels.linking import HelperCompiler

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Kernels never allocate, so they can do without Numba's reference counting,
# whose atomic operations would otherwise be paid for every array in every call.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INLINED: dict[str, Any] = {
    "forceinline": True,
    "no_cpython_wrapper": True,
    "pipeline_class": HelperCompiler,
    **_OPTIONS,
}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep it on disk where that is possible."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # Neither the install nor the home folder is writable.
        compiled._cache = KernelCache(function)
    return cast(_Function, compiled)


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. It is inlined: passing arrays is dear."""
    return cast(_Function, numba.njit(fastmath=False, **_INLINED)(function))


def subroutine(function: _Function) -> _Function:
    """A helper that is too long to be inlined in each place that calls it."""
    return cast(_Function, numba.njit(**{**_INLINED, "forceinline": False})(function))


def vectorised(function: _Function) -> _Function:
    """A helper whose sums may be reordered, which lets its loops use vector instructions."""
    return cast(
        _Function, numba.njit(fastmath={"reassoc", "contract", "nsz"}, **_INLINED)(function)
    )


def method(stub: _Function) -> _Function:
    """In kernels, ``stub(x, ...)`` runs the method of that name of the named tuple ``x``."""

    @overload(stub, jit_options={"fastmath": False, **_INLINED}, strict=False)  # type: ignore[untyped-decorator]
    def _(owner: Any, *arguments: Any) -> Any:
        return getattr(owner.instance_class, stub.__name__)

    return stub


class Direct:
    """Calls a kernel without looking up the types of its arguments, after the first time.

    That look-up takes a microsecond for each named tuple. The types must never change.
    """

    def __init__(self, kernel: Callable[..., Any]) -> None:
        self._kernel: Any = kernel
        self.call: Callable[..., Any] = self._first_call

    def _first_call(self, *arguments: Any) -> Any:
        self.call = self._kernel.compile(tuple(map(numba.typeof, arguments)))
        return self.call(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return _direct, (self._kernel.__module__, self._kernel.__name__)


def _direct(module: str, name: str) -> Direct:
    return Direct(getattr(sys.modules[module], name))
