"""One way to spread work: in this process, over `--jobs` processes, or over a Ray cluster."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context
from typing import Any, Self, TypeVar

from eegops.errors import EegopsError

Item = TypeVar("Item")
Result = TypeVar("Result")


class Workers:
    """Maps module-level functions over items. Workers start on first use, and stay until closed.

    A function must be safe to run twice, since a cluster repeats the work of a lost worker.
    """

    def __init__(self, jobs: int = 1, ray_address: str | None = None) -> None:
        self.jobs = jobs
        self._pool: ProcessPoolExecutor | None = None
        self._cluster = None
        if ray_address:
            from eegops.cluster import Cluster

            self._cluster = Cluster(ray_address)
            self.jobs = jobs if jobs > 1 else self._cluster.cpus

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """The results, in the order of the items."""
        work = list(items)
        if self._cluster:
            yield from self._cluster.map(function, work)
        elif self.jobs == 1 or len(work) < 2:
            yield from map(function, work)
        else:
            # TensorFlow and ONNX Runtime do not survive a fork.
            self._pool = self._pool or ProcessPoolExecutor(
                self.jobs, get_context("spawn"), initializer=_start_worker
            )
            try:
                yield from self._pool.map(function, work)
            except BrokenProcessPool as error:
                raise EegopsError(
                    "A worker process died, perhaps for lack of memory. Run the command again, "
                    "with fewer --jobs."
                ) from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        if self._pool:
            self._pool.shutdown(wait=kind is None, cancel_futures=True)
        if self._cluster:
            self._cluster.close()


def _start_worker() -> None:
    import signal
    import threading
    from multiprocessing import parent_process

    def leave_with_parent() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    # Ctrl-C ends a worker without a traceback, and standard output is for the result alone.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    os.dup2(2, 1)
    threading.Thread(target=leave_with_parent, daemon=True).start()
