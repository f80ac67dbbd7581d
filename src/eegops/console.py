"""Render the library's notes, warnings and progress on standard error, for the command line."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Column

from eegops import reporting
from eegops.files import printable_name
from eegops.reporting import Advance, logger

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]+")


class _MessageConsole(Console):
    def on_broken_pipe(self) -> None:
        # Rich would end the program.
        discard_output(self.file)


# Markup and emoji codes are off, since messages hold users' file and channel names. Long lines are
# left for the terminal to wrap, so that a path or a command can be copied whole.
stderr = _MessageConsole(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)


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
    return _CONTROL_CHARACTERS.sub(" ", printable_name(text))


def print_message(text: str, style: str | None = None) -> None:
    """Print on standard error. If that is full or closed, the work goes on without its messages."""
    try:
        stderr.print(plain_text(text), style=style)
    except OSError:
        discard_output(stderr.file)


def discard_output(stream: IO[str]) -> None:
    """Point a stream that has failed at the null device, or it would fail again as Python exits."""
    null = os.open(os.devnull, os.O_WRONLY)
    os.dup2(null, stream.fileno())
    os.close(null)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        style = "yellow" if getattr(record, "is_warning", False) else None
        print_message(self.format(record), style)


@contextmanager
def _progress_bar(description: str, total: float) -> Iterator[Advance]:
    label = TextColumn("{task.description}", markup=False, table_column=Column(overflow="fold"))
    columns = label, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=stderr, transient=True) as bar:
        task = bar.add_task(plain_text(description), total=total)
        yield lambda amount: bar.advance(task, amount)
