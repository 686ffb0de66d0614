"""Work in other processes: what they need to know of this one, and the local pool."""

import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import cloudpickle
import gymnasium as gym

from rankrl._base import RankrlError, __version__, option

Work = Callable[[list[str]], dict[str, Any]]  # From keys to their results, which JSON can hold

_registered: dict[str, bytes] = {}  # In a worker: what it has been sent so far


@dataclass(frozen=True)
class Shipped:
    """Work, with the environments that imports or calls have registered in the sending process."""

    work: Work
    specs: dict[str, bytes]
    release: str

    @classmethod
    def of(cls, work: Work) -> Self:
        specs = {}
        for name, spec in gym.registry.items():
            with suppress(Exception):  # One that cannot be sent is probably not the one in use.
                specs[name] = cloudpickle.dumps(spec)
        return cls(work, specs, __version__)

    def __call__(self, keys: list[str]) -> dict[str, Any]:
        if self.release != __version__:
            raise RankrlError(
                f"A worker has rankrl {__version__}, and this is {self.release}. Install the same"
                " version on each."
            )
        # Making an environment imports its package, which then registers it again.
        warnings.filterwarnings("ignore", ".*Overriding environment")
        for name, spec in self.specs.items():
            if _registered.get(name) != spec:
                with suppress(Exception):
                    gym.registry[name] = pickle.loads(spec)
                _registered[name] = spec
        return self.work(keys)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()


def _exit_after(process: int) -> None:
    """On Windows an orphan keeps its parent's ID, so ask after the process itself."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        watched = psutil.Process(process)
        while watched.is_running() and watched.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)


def results_are_safe() -> str:
    return f"Results in a folder given as {option('out')} are safe"


def on_local_workers(
    work: Work, tasks: list[list[str]], workers: int | None
) -> Iterator[dict[str, Any]]:
    from concurrent.futures import BrokenExecutor

    import joblib

    start = {"initializer": _start_worker, "initargs": (os.getpid(),)}
    with joblib.parallel_config("loky", inner_max_num_threads=1, **start):
        pool = joblib.Parallel(workers or -1, return_as="generator_unordered", batch_size=1)
    shipped = joblib.delayed(Shipped.of(work))
    try:
        yield from pool(shipped(task) for task in tasks)
    except BrokenExecutor as error:
        raise RankrlError(
            f"A worker process died, or could not load the work. {results_are_safe()}:"
            f" run again, with {option('workers', 1)} to see the cause."
            f" ({str(error).splitlines()[0]})"
        ) from error
