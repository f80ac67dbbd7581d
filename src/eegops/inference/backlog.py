"""Threads that run the networks of a long recording, while the caller reads and filters on."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar

from eegops.environment import cores

Result = TypeVar("Result")

# More would wait for the one thread that reads.
_MOST_THREADS = 4


class Backlog:
    """For answers that nobody waits for. A stream may leave `depth` batches in it, and no more."""

    def __init__(self, threaded: bool) -> None:
        threads = min(cores(), _MOST_THREADS) if threaded else 1
        self._pool = ThreadPoolExecutor(threads, "eegops") if threads > 1 else None
        self.depth = 2 * threads if self._pool else 0

    def submit(self, work: Callable[[], Result]) -> Callable[[], Result]:
        """Returns a function that waits for the result, or raises what the work raised."""
        return self._pool.submit(work).result if self._pool else work

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
