"""What each way of grouping a kernel's sixteen arrays costs at the call from Python."""

import timeit
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np

from rankrl._base import Floats
from rankrl._kernels import Direct


class _Group(NamedTuple):
    trials: Floats
    won: Floats
    theta: Floats
    work: Floats


def _touch_one(*arrays: Floats) -> None:
    arrays[0][0, 0] += 1.0


def _touch_a_group(a: Any, b: Any, c: Any, d: Any) -> None:
    a[0][0, 0] += 1.0


def calls() -> Iterator[str]:
    arrays = [np.zeros((3, 3)) for _ in range(16)]
    plain = [tuple(arrays[i : i + 4]) for i in range(0, 16, 4)]
    named = [_Group(*group) for group in plain]
    loose, grouped = (numba.njit(nogil=True, _nrt=False)(x) for x in (_touch_one, _touch_a_group))
    direct = Direct(grouped)
    direct.call(*named)
    for name, call in {
        "By position": partial(loose, *arrays),
        "In plain tuples": partial(grouped, *plain),
        "In named tuples": partial(grouped, *named),
        "In named tuples, through Direct": partial(direct.call, *named),
    }.items():
        yield f"{name}: {min(timeit.repeat(call, number=10_000)) * 100:.2f} µs"
