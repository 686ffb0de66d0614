"""Pieces of work that share nothing, side by side."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numba


@contextmanager
def threaded_map(most_threads: int) -> Iterator[Callable[..., Iterator[Any]]]:
    threads = most_threads if most_threads < 2 else min(most_threads, _allowed())
    if threads < 2:
        yield map
    else:
        with ThreadPoolExecutor(threads) as pool:
            yield pool.map


def _allowed() -> int:
    # Read afresh, since the runner sets it in workers that have imported Numba already.
    return int(os.environ.get("NUMBA_NUM_THREADS") or numba.config.NUMBA_NUM_THREADS)
