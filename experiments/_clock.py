"""A clock that stands still while Numba compiles or loads a kernel, which it does only once."""

import threading
import time
from typing import Any

from numba.core import event


class Clock(event.Listener):  # type: ignore[misc]
    """For the thread that makes it."""

    def __init__(self) -> None:
        self._thread, self._depth, self._stopped = threading.get_ident(), 0, 0.0

    def listening(self) -> Any:
        return event.install_listener("numba:compiler_lock", self)

    def now(self) -> float:
        return time.perf_counter() - self._stopped

    def on_start(self, _: object) -> None:
        if threading.get_ident() == self._thread:
            self._depth += 1
            if self._depth == 1:
                self._since = time.perf_counter()

    def on_end(self, _: object) -> None:
        if threading.get_ident() == self._thread:
            self._depth -= 1
            if self._depth == 0:
                self._stopped += time.perf_counter() - self._since
