"""Imports make many objects and no garbage, so collecting during them only takes time."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_collecting() -> Iterator[None]:
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()  # All is now in the oldest generation, which is seldom looked through.
        if was_enabled:
            gc.enable()
