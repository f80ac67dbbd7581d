"""Errors that carry an HTTP status, and the limits that raise them."""

from collections.abc import Iterator
from contextlib import contextmanager

from eegops.errors import EegopsError


class ServiceError(EegopsError):
    """An error with an HTTP status. Any other `EegopsError` is a 400."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def http_status(error: Exception) -> int:
    return error.status if isinstance(error, ServiceError) else 400


def too_large(what: str, limit: float, unit: str, variable: str, remedy: str) -> ServiceError:
    """Build the 413 for a limit that the operator sets with `EEGOPS_<variable>`."""
    cause = f"{what} is over the limit of {limit:,.0f} {unit} (EEGOPS_{variable})."
    return ServiceError(413, f"{cause} {remedy}")


class ConcurrencyLimit:
    """Counts running jobs, and raises a 429 where a semaphore would wait. Not thread-safe."""

    def __init__(self, what: str, limit: int, variable: str) -> None:
        self.used, self._limit = 0, limit
        self._message = f"The limit of {limit} {what} (EEGOPS_{variable}) is reached."

    @contextmanager
    def take(self) -> Iterator[None]:
        if self.used >= self._limit:
            raise ServiceError(429, f"{self._message} Try again later.")
        self.used += 1
        try:
            yield
        finally:
            self.used -= 1
