"""Environment variables that keep our dependencies private and quiet.

The libraries read them when they are imported, so `eegops/__init__.py` applies them first.
Child processes inherit them. A value that the user has set wins.
"""

import atexit
import ctypes
import gc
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


def apply() -> None:
    for name, value in (NO_TELEMETRY | QUIET).items():
        os.environ.setdefault(name, value)


def use_one_blas_thread() -> None:
    """For processes of our own, before they import NumPy. Their children inherit it.

    Our matrices are small, and BLAS threads would only spin against the workers and the service.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def reuse_freed_memory() -> None:
    """By default glibc hands every large array back, and faults it in again for the next block."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 96 << 20)


def collect_seldom() -> None:
    """For processes of our own, whose libraries make millions of objects that last.

    Searching those for cycles, during imports and again at the exit, is a fifth of a short command.
    """
    gc.set_threshold(2000, 50, 100)
    atexit.register(gc.freeze)
