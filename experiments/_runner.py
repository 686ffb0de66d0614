"""Run replications in this process, on local workers or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from rankrl._base import PathLike, RankrlError, progress_bar, whole
from rankrl.experiments._store import Store

Work = Callable[[list[str]], dict[str, Any]]  # From keys to their results, which are plain JSON

_TASKS_IN_FLIGHT = 2_000
_WAIT_FOR_CLUSTER = 30  # Seconds


@dataclass(frozen=True)
class Runner:
    """Where work runs and is kept. A result depends on its key alone, and on none of this."""

    workers: int | None = None
    scheduler: str | None = None
    out: PathLike | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None:
            whole("workers", self.workers, 1, 4096)
            if self.scheduler is not None:
                raise RankrlError("Give workers or a scheduler, not both.")

    def run(
        self,
        name: str,
        settings: Callable[[], Mapping[str, Any]],
        work: Work,
        keys: Sequence[str],
        together: int = 1,
    ) -> Generator[tuple[str, Any], None, None]:
        """Each key and its result, in any order. A task does ``together`` keys.

        A result with an ``error`` is passed on but not kept, so that it is tried again.
        """
        with ExitStack() as stack:
            left, store = set(keys), None
            if self.out is not None:
                store = stack.enter_context(closing(Store(self.out, name, settings())))
                for key, result in store.results():
                    if key in left:
                        left.remove(key)
                        yield key, result
            groups = (keys[i : i + together] for i in range(0, len(keys), together))
            tasks = [task for group in groups if (task := [key for key in group if key in left])]
            if not tasks:
                return
            advance = stack.enter_context(progress_bar(name, len(keys), self.progress))
            advance(len(keys) - len(left))
            for results in stack.enter_context(closing(self._finished(work, tasks))):
                if store is not None:
                    store.add(
                        {key: found for key, found in results.items() if "error" not in found}
                    )
                advance(len(results))
                yield from results.items()

    def _finished(self, work: Work, tasks: list[list[str]]) -> Any:
        if self.scheduler is not None:
            return _on_cluster(work, tasks, self.scheduler)
        if self.workers == 1 or len(tasks) == 1:
            return (work(task) for task in tasks)
        return _on_local_workers(work, tasks, self.workers)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _on_local_workers(work: Work, tasks: list[list[str]], workers: int | None) -> Any:
    from concurrent.futures import BrokenExecutor

    import joblib

    start = {"initializer": _start_worker, "initargs": (os.getpid(),)}
    with joblib.parallel_config("loky", inner_max_num_threads=1, **start):
        pool = joblib.Parallel(workers or -1, return_as="generator_unordered", batch_size=1)
    try:
        yield from pool(joblib.delayed(work)(task) for task in tasks)
    except BrokenExecutor as error:
        raise RankrlError(
            "A worker process died, or could not load the work. Results kept with --out are safe:"
            f" run again, with --workers 1 to see the cause. ({str(error).splitlines()[0]})"
        ) from error


def _on_cluster(work: Work, tasks: list[list[str]], address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise RankrlError("--scheduler needs Dask. Install rankrl with its dask extra.") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RankrlError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WAIT_FOR_CLUSTER)
        except TimeoutError:
            raise RankrlError(f"The Dask scheduler at {address} has no workers.") from None
        submit, waiting = partial(client.submit, work, pure=False), iter(tasks)
        first = map(submit, islice(waiting, _TASKS_IN_FLIGHT))
        finished = distributed.as_completed(first, loop=client.loop)
        for future in finished:
            try:
                yield future.result()
            except distributed.KilledWorker as error:
                raise RankrlError(f"A task keeps killing its Dask worker: {error}") from None
            finished.update(map(submit, islice(waiting, 1)))
