"""One thread at a time in an agent. The kernels release the GIL, and do not check bounds."""

import copy
import threading
from typing import Any


class Locked:
    """A subclass holds ``_lock`` in every public method.

    A copy, even a shallow one, shares no state, since two locks would not guard it.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:  # Pickling goes on after this returns, so it gets a snapshot.
            return copy.deepcopy({k: v for k, v in vars(self).items() if k != "_lock"})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())
