"""The folder in which XLA keeps compiled programs, so that the next command need not compile them.

They are machine code. So they lie in the user's own cache, apart for each kind of processor, and
never in a workspace, which may have come from someone else.
"""

import os
import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import platformdirs

from eegops.files import sha256_json

VARIABLE = "EEGOPS_PROGRAM_CACHE"
_MOST_PROGRAMS = 200


@cache
def program_folder() -> Path | None:
    """None if the variable is empty, or the folder cannot be written."""
    if not (top := os.environ.get(VARIABLE, platformdirs.user_cache_dir("eegops"))):
        return None
    maker = [_processor(), metadata.version("tensorflow"), os.environ.get("XLA_FLAGS")]
    folder = Path(top).expanduser().resolve() / f"programs-{sha256_json(maker)[:16]}"
    with suppress(OSError):
        folder.mkdir(0o700, parents=True, exist_ok=True)
        # XLA's flags have no way to escape a quotation mark.
        if os.access(folder, os.W_OK) and not {'"', "\\"} & set(folder.as_posix()):
            _keep_newest(folder, _MOST_PROGRAMS)
            return folder
    return None


def forget_programs() -> None:
    if folder := program_folder():
        _keep_newest(folder, 0)


def _keep_newest(folder: Path, count: int) -> None:
    with suppress(FileNotFoundError):  # another command is doing the same
        for path in sorted(folder.iterdir(), key=os.path.getmtime, reverse=True)[count:]:
            path.unlink()


def _processor() -> list[str]:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return [platform.node(), platform.machine(), platform.processor()]
    wanted = ("model name", "flags", "Features", "CPU part")
    return sorted({line for line in lines if line.startswith(wanted)})
