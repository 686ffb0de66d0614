"""Work on a Dask cluster, which may lose its workers or its scheduler at any time."""

import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

from rankrl._base import RankrlError, __version__, listing, option
from rankrl.experiments._workers import Shipped, Work, results_are_safe

_TASKS_IN_FLIGHT = 2_000
_PATIENCE = 30.0  # Seconds without a worker, or without an answer from the scheduler


def _advice() -> str:
    return f"{results_are_safe()}: mend the cluster, and run again."


def on_cluster(work: Work, tasks: list[list[str]], address: str) -> Iterator[dict[str, Any]]:
    try:
        import distributed
    except ImportError:
        message = f"{option('scheduler')} needs Dask. Install rankrl with its dask extra."
        raise RankrlError(message, options=["scheduler"]) from None
    with ExitStack() as stack:
        # Dask logs tracebacks for the failures that are put into words here.
        log = logging.getLogger("distributed.client")
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL + 1)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
                client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise RankrlError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
        except Exception as error:  # Another version may answer with anything.
            raise RankrlError(
                f"The scheduler at {address} does not understand Dask {distributed.__version__}"
                f" ({error}). Install the same version here and there."
            ) from None
        stack.callback(_close, client)
        yield from _Cluster(client, address).results(Shipped.of(work), tasks)


def _close(client: Any) -> None:
    with suppress(OSError):
        client.close(timeout=5)


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._workers: set[str] = set()  # Whose versions have been checked
        self._last_seen = time.monotonic()

    def results(self, work: Work, tasks: list[list[str]]) -> Iterator[dict[str, Any]]:
        while not self._has_workers():
            time.sleep(0.2)
        waiting, flying, finished = iter(tasks), set[Any](), SimpleQueue[Any]()
        while True:
            for task in islice(waiting, _TASKS_IN_FLIGHT - len(flying)):
                if self._client.status != "running":
                    raise self._lost()
                future = self._client.submit(work, task, pure=False)
                future.add_done_callback(finished.put)
                flying.add(future)
            if not flying:
                return
            try:
                future = finished.get(timeout=1)
            except Empty:
                self._has_workers()
                continue
            yield self._result(future)
            flying.remove(future)

    def _result(self, future: Any) -> dict[str, Any]:
        from distributed import KilledWorker

        while True:
            try:
                found: dict[str, Any] = future.result(timeout=5)
                return found
            except KilledWorker as error:
                raise RankrlError(
                    f"A task keeps killing its Dask worker: {error} {_advice()}"
                ) from None
            except Exception as error:
                if future.status != "error" and isinstance(error, TimeoutError):
                    self._has_workers()  # Its worker died with the result, so it runs again.
                elif future.status != "error":
                    raise self._lost() from None
                elif isinstance(error, ImportError) or "deserialization" in str(error):
                    raise RankrlError(
                        f"The Dask cluster cannot load the work ({str(error).splitlines()[0]})."
                        f" The scheduler and each worker need rankrl {__version__} and your own"
                        f" modules. {_advice()}"
                    ) from None
                else:
                    raise

    def _lost(self) -> RankrlError:
        return RankrlError(f"The Dask scheduler at {self._address} is lost. {_advice()}")

    def _ask(self, question: str, **arguments: Any) -> Any:
        try:
            call = getattr(self._client.scheduler, question)
            return self._client.sync(call, callback_timeout=_PATIENCE, **arguments)
        except Exception:  # A closing client fails in many ways.
            raise self._lost() from None

    def _has_workers(self) -> bool:
        """Raises once there has been none for long."""
        workers = set(self._ask("ncores"))
        if workers - self._workers:
            self._check_versions()
            self._workers |= workers
        if workers:
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > _PATIENCE:
            state = "lost its last worker" if self._workers else "no workers"
            raise RankrlError(f"The Dask scheduler at {self._address} has {state}. {_advice()}")
        return bool(workers)

    def _check_versions(self) -> None:
        """Tasks that were sent to another version of Dask or Python may hang without a word."""
        from distributed.versions import get_versions

        theirs = self._ask("broadcast", msg={"op": "versions"}, on_error="ignore").values()
        ours, odd = _essentials(get_versions()), set()
        for who, found in [
            ("the scheduler", self._ask("versions")),
            *(("a worker", x) for x in theirs),
        ]:
            if others := sorted(_essentials(found) - ours):
                odd.add(f"{who} has {listing(others)}")
        if odd:
            raise RankrlError(
                f"The Dask cluster runs other versions: {'; '.join(sorted(odd))}."
                f" This process has {listing(sorted(ours))}. {_advice()}"
            )


def _essentials(versions: dict[str, Any]) -> set[str]:
    packages = versions["packages"]
    python = ".".join(packages["python"].split(".")[:2])
    return {f"Python {python}", *(f"{name} {packages[name]}" for name in ("dask", "distributed"))}
