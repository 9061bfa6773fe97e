"""Run independent tasks as a Dask graph, on local threads or on a cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from .errors import HarmonizeError
from .progress import progress_bar

T = TypeVar("T")
_CONNECT_SECONDS = 15


@dataclass(frozen=True)
class Runner:
    """Threads suffice locally: reading, FFTs, matrix products and hashing all release the GIL."""

    workers: int
    progress: bool
    client: Any = None

    def run(self, description: str, tasks: Sequence[Callable[[], T]]) -> list[T]:
        """The tasks' results, in order. The first error stops the rest and is raised."""
        token = os.urandom(4).hex()
        name = description.split(maxsplit=1)[0].lower()
        graph = {(f"{name}-{token}", index): (_Task(task),) for index, task in enumerate(tasks)}
        if not graph:
            return []
        with progress_bar(description, len(graph), show=self.progress) as advance:
            run = self._on_cluster if self.client else self._on_threads
            return list(run(graph, advance))

    def _on_threads(self, graph: dict[Any, Any], advance: Callable[[], None]) -> Any:
        from dask.threaded import get

        # Leaving the block waits for running tasks, so none writes after an error or Ctrl-C.
        with ThreadPoolExecutor(self.workers) as pool:
            callbacks = [(None, None, None, lambda *_: advance(), None)]
            return get(graph, list(graph), pool=pool, callbacks=callbacks)

    def _on_cluster(self, graph: dict[Any, Any], advance: Callable[[], None]) -> Any:
        from distributed import KilledWorker, as_completed

        futures = self.client.get(graph, list(graph), sync=False)
        results = {}
        try:
            for future, result in as_completed(futures, with_results=True, loop=self.client.loop):
                results[future.key] = result
                future.release()  # or a worker's death would have finished tasks done again
                advance()
        except KilledWorker as error:
            raise HarmonizeError(
                f"Workers kept dying on one task ({error.task}). Give each more memory and run "
                "again; finished recordings are kept."
            ) from None
        finally:
            self.client.cancel(futures)
        return [results[key] for key in graph]


class _Task:
    """Hides a task's arguments from Dask, and keeps BLAS on one thread on a cluster's workers."""

    def __init__(self, function: Callable[[], Any]) -> None:
        self.function = function

    def __call__(self) -> Any:
        return self.function()

    def __reduce__(self) -> tuple[Callable[..., "_Task"], tuple[Any]]:
        return _arrive, (self.function,)


_LIMITED: list[Any] = []


def _arrive(function: Callable[[], Any]) -> _Task:
    if not _LIMITED:
        _LIMITED.append(threadpool_limits(1, "blas"))
    return _Task(function)


@contextmanager
def running(
    *, workers: int | None = None, scheduler: str | None = None, progress: bool = True
) -> Iterator[Runner]:
    """A runner on ``workers`` threads, all cores by default, or on the scheduler at an address."""
    if workers is not None and workers < 1:
        raise HarmonizeError(f"workers is {workers}. Use 1 or more.")
    if workers is not None and scheduler is not None:
        raise HarmonizeError("A cluster has its own workers. Give workers or scheduler, not both.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # One BLAS thread for each task is faster, and makes results independent of the workers.
    with threadpool_limits(1, "blas"):
        if scheduler is None:
            yield Runner(workers or cores or 1, progress)
            return
        with _connect(scheduler) as client:
            yield Runner(1, progress, client)


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise HarmonizeError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that "
            "`dask scheduler` printed, such as tcp://127.0.0.1:8786."
        ) from None
