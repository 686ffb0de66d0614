"""A little work is done sooner by Python than a kernel is compiled for it."""

from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any, TypeVar, cast

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])

_MOST_STEPS = 50_000  # A limit for one kernel in one process: under a tenth of a second
_steps: dict[Any, int] = {}


@cache
def interpreted(kernel: Any) -> Callable[..., Any]:
    """The kernel and its helpers as plain Python."""
    function = kernel.py_func
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if hasattr(names.get(name), "py_func"):
            names[name] = interpreted(names[name])
    return FunctionType(function.__code__, names)


def quickest(kernel: _Kernel, steps: int) -> _Kernel:
    """For ``steps`` turns of its inner loop. No ``vectorised`` helper may be in it, so that both
    ways give the same bits.
    """
    _steps[kernel] = _steps.get(kernel, 0) + steps
    if _steps[kernel] > _MOST_STEPS or not hasattr(kernel, "py_func"):
        return kernel
    return cast(_Kernel, interpreted(kernel))
