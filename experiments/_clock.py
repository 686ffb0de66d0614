"""A clock that stands still while Numba compiles or loads a kernel, which it does only once."""

import threading
import time
from typing import Any

from numba.core import event


class Clock(event.TimingListener):  # type: ignore[misc]
    """For the thread that makes it."""

    def __init__(self) -> None:
        super().__init__()
        self._thread = threading.get_ident()

    def listening(self) -> Any:
        return event.install_listener("numba:compiler_lock", self)

    def now(self) -> float:
        return time.perf_counter() - (float(self.duration) if self.done else 0.0)

    def notify(self, happening: object) -> None:
        if threading.get_ident() == self._thread:
            super().notify(happening)
