"""Environment variables that keep our dependencies private and quiet.

The libraries read them when they are imported, so `eegops/__init__.py` applies them first.
Child processes inherit them. A value that the user has set wins.
"""

import os

NO_TELEMETRY = {
    "BENTOML_DO_NOT_TRACK": "true",
    "DO_NOT_TRACK": "true",
    "DVC_NO_ANALYTICS": "true",
    "GX_ANALYTICS_ENABLED": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "ORT_DISABLE_TELEMETRY": "1",
    "RAY_USAGE_STATS_ENABLED": "0",
}

# Our matrices are small, and BLAS threads would only spin against `--jobs` and the service.
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}

QUIET = {
    "KERAS_BACKEND": "tensorflow",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "TF_CPP_MIN_LOG_LEVEL": "3",
}


def apply() -> None:
    for name, value in (NO_TELEMETRY | ONE_THREAD | QUIET).items():
        os.environ.setdefault(name, value)


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
