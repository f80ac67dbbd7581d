"""How library code reports: through `logging` and `warnings`. It never prints.

`logger.info` is for progress. `logger.warning` is for a choice that was made for the user, which
Python shows even where logging is not configured. `warn` is for whatever was left out, or may be
wrong. The command line shows all three, through `console.rendering`.
"""

import inspect
import logging
import shlex
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from eegops.errors import EegopsWarning

Advance = Callable[[float], None]
ProgressBar = Callable[[str, float], AbstractContextManager[Advance]]

logger = logging.getLogger("eegops")

_PROGRESS_EVERY_S = 10.0
# The flags that are not just their argument's name with dashes.
_FLAGS = {
    "channels": "--channel",
    "force_reason": "--force --reason",
    "min_duration_s": "--min-duration",
    "rate_hz": "--rate",
    "start_from": "--from",
}

_command_line_bar: ProgressBar | None = None


@contextmanager
def command_line(bar: ProgressBar) -> Iterator[None]:
    """Report to a command line, in every thread: draw progress with `bar`, and name flags."""
    global _command_line_bar
    before, _command_line_bar = _command_line_bar, bar
    try:
        yield
    finally:
        _command_line_bar = before


def on_command_line() -> bool:
    return _command_line_bar is not None


def warn(message: str) -> None:
    """Issue an `EegopsWarning`, attributed to the first caller outside eegops."""
    if on_command_line():
        # Warning filters are shared by all threads, so a reader that silences MNE in one thread
        # of a server could swallow it.
        logger.warning("Warning: %s", message, extra={"is_warning": True})
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "eegops":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EegopsWarning, stacklevel=level)


def progress(description: str, total: float) -> AbstractContextManager[Advance]:
    """Give a function to call with each amount of work that is done, out of `total`."""
    return (_command_line_bar or logged_progress)(description, total)


@contextmanager
def logged_progress(description: str, total: float) -> Iterator[Advance]:
    """Log the share that is done, every few seconds."""
    done, shown = 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, shown
        done += amount
        if total and time.monotonic() - shown >= _PROGRESS_EVERY_S:
            shown = time.monotonic()
            logger.info(f"{description}: {done / total:.0%}")

    yield advance


def argument(name: str, value: str | None = None) -> str:
    """Name an argument in a message as the user would write it.

    `argument("start_from", "pretrained")` is `--from pretrained` on the command line, and
    `start_from='pretrained'` in Python. A placeholder in capitals, such as `HZ`, is not quoted.
    """
    if on_command_line():
        flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
        return flag if value is None else f"{flag} {shlex.quote(value)}"
    if value is None:
        return f"`{name}`"
    return f"{name}={value if value.isupper() else repr(value)}"


def setting(key: str, value: Any) -> str:
    """Show how to override a setting: `--set KEY=VALUE`, or in Python `settings={KEY: VALUE}`."""
    if not on_command_line():
        return f"settings={{{key!r}: {value if str(value).isupper() else repr(value)}}}"
    text = f"[{', '.join(value)}]" if isinstance(value, list) else value
    return f"--set {shlex.quote(f'{key}={text}')}"
