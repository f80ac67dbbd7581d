"""Run an `eegops` command in this process, on a real terminal of 80 columns."""

import os
import termios
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr, redirect_stdout, suppress
from unittest.mock import patch

from eegops.cli.app import app

WIDTH = 80


def on_terminal(*arguments, exit_code=0):
    """Return the lines that it writes, before the terminal wraps the long ones."""
    screen, end = os.openpty()
    termios.tcsetwinsize(end, (24, WIDTH))
    # Rich measures the process's own standard streams, which are not redirected.
    with ThreadPoolExecutor() as pool, patch.dict(os.environ, COLUMNS=str(WIDTH)):
        shown = pool.submit(_read, screen)
        with open(end, "w", buffering=1) as tty, redirect_stdout(tty), redirect_stderr(tty):  # noqa: PTH123
            code = app(list(map(str, arguments)), prog_name="eegops", standalone_mode=False)
    assert code == exit_code, shown.result()
    return shown.result().splitlines()


def _read(screen):
    chunks = []
    # On Linux, reading raises once the other end is closed.
    with suppress(OSError):
        while chunk := os.read(screen, 4096):
            chunks.append(chunk)
    os.close(screen)
    return b"".join(chunks).decode()
