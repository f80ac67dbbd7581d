"""Notes, warnings and progress bars, all on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)

from eegops.wrapping import terminal_width, wrap

# Markup and emoji codes are off, since messages hold users' file and channel names.
stderr = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)

_PLAIN_PROGRESS_EVERY_S = 10.0


def note(message: str) -> None:
    stderr.print(wrap(message, terminal_width(stderr.file)))


def warn(message: str) -> None:
    stderr.print(wrap(f"Warning: {message}", terminal_width(stderr.file)), style="yellow")


@contextmanager
def progress(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances a bar. A log file gets an occasional line instead."""
    if not stderr.is_terminal:
        yield _plain_progress(description, total)
        return
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=stderr, transient=True) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)


def _plain_progress(description: str, total: float) -> Callable[[float], None]:
    done, shown = 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, shown
        done += amount
        if total and time.monotonic() - shown >= _PLAIN_PROGRESS_EVERY_S:
            shown = time.monotonic()
            note(f"{description}: {done / total:.0%}")

    return advance
