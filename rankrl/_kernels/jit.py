"""How kernels are compiled and called.

Numba's private names are used for speed alone. Where one is gone, plain ``njit`` does the work.
Under ``NUMBA_DISABLE_JIT=1`` every kernel runs as Python, for a debugger or a coverage tool.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted, overload

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _if_known(**options: bool) -> dict[str, Any]:
    """Those of these undocumented options that this Numba has. It refuses any other."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Kernels never allocate, so they can do without Numba's reference counting,
# whose atomic operations would otherwise be paid for every array in every call.
_OPTIONS = {"error_model": "numpy"} | _if_known(_nrt=False, no_cfunc_wrapper=True)
_CALLED = _OPTIONS | {"fastmath": False} | _if_known(no_cpython_wrapper=True)
_INLINED = _CALLED | _if_known(forceinline=True)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep it on disk where that is possible."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    if not is_jitted(compiled):  # Like compiled code, it must overflow in silence.
        return np.errstate(all="ignore")(function)
    with suppress(Exception):  # There is nowhere to write, or Numba has changed.
        from rankrl._kernels.cache import KernelCache

        compiled._cache = KernelCache(function)
    return cast(_Function, compiled)


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. It is inlined: passing arrays is dear."""
    return cast(_Function, numba.njit(**_INLINED)(function))


def spliced(function: _Function) -> _Function:
    """A helper that mostly calls others. Numba copies it into its caller before compiling, so that
    those others are not optimised one more time. That shortens the first run.
    """
    return cast(_Function, numba.njit(inline="always", **_INLINED)(function))


def subroutine(function: _Function) -> _Function:
    """A helper that is too long to be inlined in each place that calls it."""
    return cast(_Function, numba.njit(**_CALLED)(function))


def vectorised(function: _Function) -> _Function:
    """A helper whose sums may be reordered, which lets its loops use vector instructions."""
    options = _INLINED | {"fastmath": {"reassoc", "contract", "nsz"}}
    return cast(_Function, numba.njit(**options)(function))


def method(stub: _Function) -> _Function:
    """In kernels, ``stub(x, ...)`` runs the method of that name of the named tuple ``x``."""

    @overload(stub, jit_options=_INLINED, strict=False)  # type: ignore[untyped-decorator]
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
        entry = None
        with suppress(AttributeError, TypeError):  # It is plain Python, or Numba has changed.
            entry = self._kernel.compile(tuple(map(numba.typeof, arguments)))
        self.call = entry if callable(entry) else self._kernel
        return self.call(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return _direct, (self._kernel.__module__, self._kernel.__name__)


def _direct(module: str, name: str) -> Direct:
    return Direct(getattr(sys.modules[module], name))
