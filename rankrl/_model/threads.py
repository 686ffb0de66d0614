"""Pieces of work that share nothing, side by side."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numba


@contextmanager
def threaded_map(most_threads: int) -> Iterator[Callable[..., Iterator[Any]]]:
    # Read afresh, since the runner sets it in workers that have imported Numba already.
    allowed = int(os.environ.get("NUMBA_NUM_THREADS") or numba.config.NUMBA_NUM_THREADS)
    if (threads := min(most_threads, allowed)) < 2:
        yield map
    else:
        with ThreadPoolExecutor(threads) as pool:
            yield pool.map
