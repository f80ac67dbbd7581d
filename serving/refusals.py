"""How the service says no: a status, and a message that names the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager

from eegops.errors import EegopsError


class RefusalError(EegopsError):
    """An error with a status of its own. Any other `EegopsError` is a 400."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def status_of(error: Exception) -> int:
    return error.status if isinstance(error, RefusalError) else 400


def too_large(what: str, limit: float, unit: str, variable: str, remedy: str) -> RefusalError:
    return RefusalError(
        413, f"{what} is over the limit of {limit:,.0f} {unit} (EEGOPS_{variable}). {remedy}"
    )


class Slots:
    """A limit on what runs at once, which refuses and never queues. For the event loop alone."""

    def __init__(self, what: str, limit: int, variable: str) -> None:
        self.used, self._limit = 0, limit
        self._full = f"The limit of {limit} {what} (EEGOPS_{variable}) is reached. Try again later."

    @contextmanager
    def take(self) -> Iterator[None]:
        if self.used >= self._limit:
            raise RefusalError(429, self._full)
        self.used += 1
        try:
            yield
        finally:
            self.used -= 1
