"""Render the library's notes, warnings and progress on standard error, for the command line."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)

from eegops import reporting
from eegops.reporting import Advance, logger
from eegops.wrapping import terminal_width, wrap

# Markup and emoji codes are off, since messages hold users' file and channel names.
stderr = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)


@contextmanager
def rendering() -> Iterator[None]:
    """Show all that eegops logs, and draw its progress, until the block ends."""
    before = logger.handlers, logger.level, logger.propagate
    logger.handlers, logger.propagate = [_Handler()], False
    logger.setLevel(logging.INFO)
    try:
        with reporting.command_line(_bar if stderr.is_terminal else reporting.logged_progress):
            yield
    finally:
        logger.handlers, level, logger.propagate = before
        logger.setLevel(level)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        style = "yellow" if getattr(record, "is_warning", False) else None
        stderr.print(wrap(self.format(record), terminal_width(stderr.file)), style=style)


@contextmanager
def _bar(description: str, total: float) -> Iterator[Advance]:
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=stderr, transient=True) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)
