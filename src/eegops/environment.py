"""Process-wide settings: telemetry, threads, the C allocator and the garbage collector."""

import atexit
import ctypes
import gc
import getpass
import os
import sys

NO_TELEMETRY = {
    "BENTOML_DO_NOT_TRACK": "true",
    "DO_NOT_TRACK": "true",
    "DVC_NO_ANALYTICS": "true",
    "GX_ANALYTICS_ENABLED": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "ORT_DISABLE_TELEMETRY": "1",
    "RAY_USAGE_STATS_ENABLED": "0",
}
QUIET = {
    "KERAS_BACKEND": "tensorflow",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "TF_CPP_MIN_LOG_LEVEL": "3",
}
# The numbers of `mallopt`'s options, from malloc.h.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def apply() -> None:
    """Switch off our dependencies' telemetry and chatter, unless the user has set these variables.

    Libraries read them on import, so importing eegops does this. Child processes inherit them.
    """
    for name, value in (NO_TELEMETRY | QUIET).items():
        os.environ.setdefault(name, value)


def use_one_blas_thread() -> None:
    """Limit BLAS to one thread in a process of our own, and its children. Call it before NumPy.

    Our matrices are small, and BLAS threads would only spin against the workers and the service.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def has_display() -> bool:
    """Whether a browser would get a window. Over SSH, Python starts one in the terminal."""
    return sys.platform != "linux" or "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ


def cores() -> int:
    """Count the CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def reuse_freed_memory() -> None:
    """Have glibc keep freed arrays, which it would return and fault in again for each block."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 96 << 20)


def collect_seldom() -> None:
    """Collect garbage less often, in a process of our own.

    Our libraries make millions of lasting objects. Searching those for cycles, during imports and
    again at the exit, is a fifth of a short command.
    """
    gc.set_threshold(2000, 50, 100)
    atexit.register(gc.freeze)


def current_user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"
