"""Run an `eegops` command in this process, on a real terminal of 80 columns."""

import os
import termios
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr, redirect_stdout, suppress

from eegops.cli.app import app

WIDTH = 80


def on_terminal(*arguments, exit_code=0):
    """The lines that it shows."""
    screen, end = os.openpty()
    termios.tcsetwinsize(end, (24, WIDTH))
    with ThreadPoolExecutor() as pool:
        shown = pool.submit(_read, screen)
        with open(end, "w", buffering=1) as tty, redirect_stdout(tty), redirect_stderr(tty):  # noqa: PTH123
            code = app(list(map(str, arguments)), prog_name="eegops", standalone_mode=False)
    assert code == exit_code, shown.result()
    return shown.result().splitlines()


def _read(screen):
    chunks = []
    # Linux tells of the other end's closing with an error.
    with suppress(OSError):
        while chunk := os.read(screen, 4096):
            chunks.append(chunk)
    os.close(screen)
    return b"".join(chunks).decode()
