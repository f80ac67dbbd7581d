"""Render the library's notes, warnings and progress on standard error, for the command line."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Column

from eegops import reporting
from eegops.reporting import Advance, logger

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]+")

# Markup and emoji codes are off, since messages hold users' file and channel names. Long lines are
# left for the terminal to wrap, so that a path or a command can be copied whole.
stderr = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)


@contextmanager
def rendering() -> Iterator[None]:
    """Show all that eegops logs, and draw its progress, until the block ends."""
    before = logger.handlers, logger.level, logger.propagate
    logger.handlers, logger.propagate = [_Handler()], False
    logger.setLevel(logging.INFO)
    bar = _progress_bar if stderr.is_terminal else reporting.logged_progress
    try:
        with reporting.command_line(bar):
            yield
    finally:
        logger.handlers, level, logger.propagate = before
        logger.setLevel(level)


def plain_text(text: str) -> str:
    """Replace control characters, which could steer a terminal, except for tabs and line ends."""
    return _CONTROL_CHARACTERS.sub(" ", text)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        style = "yellow" if getattr(record, "is_warning", False) else None
        stderr.print(plain_text(self.format(record)), style=style)


@contextmanager
def _progress_bar(description: str, total: float) -> Iterator[Advance]:
    label = TextColumn("{task.description}", markup=False, table_column=Column(overflow="fold"))
    columns = label, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=stderr, transient=True) as bar:
        task = bar.add_task(plain_text(description), total=total)
        yield lambda amount: bar.advance(task, amount)
