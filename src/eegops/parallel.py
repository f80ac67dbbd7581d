"""One way to spread work: in this process, over `--jobs` processes, or over a Ray cluster."""

import logging
import os
import signal
import socket
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from multiprocessing import active_children, get_context, parent_process
from multiprocessing.process import BaseProcess
from numbers import Integral
from pathlib import Path
from typing import Any, Self, TypeVar

from eegops.environment import collect_seldom, cores, use_one_blas_thread
from eegops.errors import EegopsError
from eegops.reporting import argument, on_command_line

Item = TypeVar("Item")
Result = TypeVar("Result")

# A few ahead keep the workers busy, and no more results than that wait in memory.
_AHEAD_PER_JOB = 8
_RAY_RETRIES = 5
_RAY_CONNECT_S = 5


class WorkerLostError(EegopsError):
    """A worker process died before it gave its result."""


class Workers:
    """Maps module-level functions over items. Workers start on first use, and stay until closed.

    A function must be safe to run twice, since a cluster repeats the work of a lost worker.
    """

    def __init__(self, jobs: int = 1, ray_address: str | None = None) -> None:
        whole = isinstance(jobs, int | Integral) and not isinstance(jobs, bool)
        if not whole or not (jobs >= 1 or jobs == -1):
            raise EegopsError(
                f"{argument('jobs')} takes a number of processes from 1 up, or -1 for all the "
                f"cores, not {jobs!r}."
            )
        self.jobs = cores() if jobs == -1 else jobs
        self._pool: ProcessPoolExecutor | None = None
        self._cluster = None
        self._has_worked = False
        self._preloading: set[BaseProcess] = set()
        if ray_address:
            self._cluster = _RayCluster(ray_address)
            self.jobs = jobs if jobs > 1 else self._cluster.cpus

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield the results in the order of the items."""
        work = list(items)
        if len(work) < 2 and not self._cluster:
            return map(function, work)
        return self.stream(function, work, _AHEAD_PER_JOB * self.jobs)

    def map_surviving(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        on_lost: Callable[[Item, WorkerLostError], Result],
    ) -> Iterator[Result]:
        """As `map`, but an item that kills its worker gets its result from `on_lost`."""
        left = deque(items)
        results = self.map(function, left)
        while left:
            try:
                yield next(results)
            except WorkerLostError:
                # One death ends the whole pool, so only a run alone shows which item is at fault.
                self._discard_pool()
                try:
                    yield next(self.stream(function, [left[0]], ahead=1))
                except WorkerLostError as error:
                    self._discard_pool()
                    yield on_lost(left[0], error)
                results = self.stream(function, list(left)[1:], _AHEAD_PER_JOB * self.jobs)
            left.popleft()

    def stream(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        ahead: int,
        preloaded: bool = False,
    ) -> Iterator[Result]:
        """Map over items that depend on earlier results, as the trials of a search do.

        An item is drawn once the result `ahead` places before it has been handled, however long
        each takes, so timing cannot change the outcome. Work that needs what was `preloaded` goes
        to the worker that has it, even with one job.
        """
        if self.jobs == 1 and not self._cluster and not (preloaded and self._pool):
            yield from map(function, items)
            return
        self._has_worked = True
        if on_command_line():
            function = partial(_rendered, function)
        cluster = self._cluster
        submit = cluster.submitter(function) if cluster else partial(self._submit, function)
        pending: deque[Callable[[], Result]] = deque()
        for item in items:
            pending.append(submit(item))
            if len(pending) >= ahead:
                yield pending.popleft()()
        while pending:
            yield pending.popleft()()

    def call_preloaded(self, function: Callable[[Item], Result], item: Item) -> Result:
        """Make one call where the module given to `preload` is imported already."""
        return next(self.stream(function, [item], ahead=1, preloaded=True))

    def preload(self, module: str) -> None:
        """Have local workers import a slow module while this process does something else.

        With one job, the `eegops` command still starts a worker, if it has a core for it.
        """
        spare = _is_eegops_script() and cores() > 1
        if (self.jobs > 1 or spare) and not self._cluster and not self._pool:
            others = set(active_children())
            for _ in range(self.jobs):
                self._submit(_import, module)
            self._preloading = set(active_children()) - others

    def _submit(self, function: Callable[[Item], Result], item: Item) -> Callable[[], Result]:
        # TensorFlow and ONNX Runtime do not survive a fork.
        self._pool = self._pool or ProcessPoolExecutor(
            self.jobs, get_context("spawn"), initializer=_start_worker
        )
        with _explain_lost_worker():
            return _explain_lost_worker()(self._pool.submit(function, item).result)

    def _discard_pool(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        if self._pool:
            if kind and (self.jobs == 1 or not self._has_worked):
                # An error in the input should not wait for the preloading to end.
                for process in self._preloading:
                    process.kill()
            # A pool still closing as Python exits races with Python's own clean-up of it.
            self._discard_pool()
        if self._cluster:
            self._cluster.close()


@contextmanager
def _explain_lost_worker() -> Iterator[None]:
    try:
        yield
    except BrokenProcessPool as error:
        message = (
            "A worker process died, perhaps for lack of memory. Run the command again, with "
            f"fewer {argument('jobs')}."
        )
        if not on_command_line():
            message += ' A script must call eegops under `if __name__ == "__main__":`.'
        raise WorkerLostError(message) from error


def _is_eegops_script() -> bool:
    # A worker imports the main script again, which a user's own script may not expect.
    script = Path(sys.argv[0])
    return script.name in ("eegops", "eegops.exe") or script.match("eegops/__main__.py")


def _rendered(function: Callable[[Item], Result], item: Item) -> Result:
    """Call a function in a worker of the command line, which must render its reports too."""
    from eegops.console import rendering

    with rendering():
        return function(item)


def _import(module: str) -> None:
    import_module(module)


def _start_worker() -> None:
    from threadpoolctl import threadpool_limits

    def leave_with_parent() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    # Ctrl-C ends a worker without a traceback, and standard output is for the result alone.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    os.dup2(2, 1)
    # The user's script may have loaded NumPy already, so the variable alone would come too late.
    use_one_blas_thread()
    threadpool_limits(1, "blas")
    collect_seldom()
    threading.Thread(target=leave_with_parent, daemon=True).start()


class _RayCluster:
    """A Ray cluster, whose nodes must all see the workspace and the data at one path."""

    def __init__(self, address: str) -> None:
        try:
            import ray
        except ImportError as error:
            message = "--ray needs Ray. Install eegops with its extra, 'cluster'."
            raise EegopsError(message) from error
        self._ray = ray
        try:
            host, _, port = address.rpartition("//")[2].rpartition(":")
            if port.isdigit():
                # Ray itself would keep trying for minutes.
                socket.create_connection((host.strip("[]"), int(port)), _RAY_CONNECT_S).close()
            elif address != "auto":
                raise ValueError("it is not HOST:PORT or 'auto'")
            ray.init(address, logging_level=logging.CRITICAL, log_to_driver=False)
        except ray.exceptions.AuthenticationError as error:
            raise EegopsError(
                f"The Ray cluster at '{address}' needs its token. Put it in RAY_AUTH_TOKEN, or in "
                "~/.ray/auth_token."
            ) from error
        except (OSError, ValueError) as error:
            raise EegopsError(
                f"No Ray cluster answers at '{address}' ({error}). Start one with 'ray start "
                "--head', and give its address."
            ) from error
        self.cpus = max(int(ray.cluster_resources().get("CPU", 1)), 1)
        self._call = ray.remote(num_cpus=1, max_retries=_RAY_RETRIES)(_call)

    def submitter(self, function: Callable[[Any], Any]) -> Callable[[Any], Callable[[], Any]]:
        """Return a function that submits an item, and returns a call that waits for its result."""
        shared = self._ray.put(function)
        return lambda item: partial(self._wait, self._call.remote(shared, item))

    def _wait(self, reference: Any) -> Any:
        failures = self._ray.exceptions
        try:
            return self._ray.get(reference)
        except failures.RayTaskError as error:
            raise error.cause from None
        except failures.RayError as error:
            cause = str(error).strip().splitlines()[0]
            lost = isinstance(error, failures.WorkerCrashedError | failures.OutOfMemoryError)
            kind = WorkerLostError if lost else EegopsError
            raise kind(f"The Ray cluster failed: {cause} Run it again to go on.") from error

    def close(self) -> None:
        self._ray.shutdown()


def _call(function: Callable[[Any], Any], item: Any) -> Any:
    return function(item)
