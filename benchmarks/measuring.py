"""Timing calls and whole processes, and watching a process's memory."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

EEGOPS = (sys.executable, "-m", "eegops")
# What eegops sets for itself must not slow a baseline down.
_OURS = ("OPENBLAS_NUM_THREADS", "TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS")
_OURS += ("TF_ENABLE_ONEDNN_OPTS",)


@dataclass(frozen=True)
class Usage:
    """With its workers. `private_mb` leaves out mapped files, which the system may drop."""

    seconds: float
    resident_mb: float
    private_mb: float
    output: str


def run(*command: Any, **variables: str) -> Usage:
    variables = {name: value for name, value in os.environ.items() if name not in _OURS} | variables
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as log:
        started, resident, private = time.perf_counter(), 0, 0
        process = psutil.Popen(list(map(str, command)), stdout=output, stderr=log, env=variables)
        family, listed = [process], started
        while process.poll() is None:
            with suppress(psutil.Error):
                if time.perf_counter() - listed > 1:  # listing them is slow
                    family, listed = [process, *process.children(True)], time.perf_counter()
                resident, private = map(max, (resident, private), memory_of(family))
            time.sleep(0.002 if time.perf_counter() - started < 2 else 0.02)
        seconds = time.perf_counter() - started
        output.seek(0)
        log.seek(0)
        if process.returncode:
            raise subprocess.SubprocessError(f"{command} failed:\n{log.read()[-2000:]}")
        return Usage(seconds, resident / 1e6, private / 1e6, output.read())


def memory_of(processes: Sequence[psutil.Process]) -> tuple[int, int]:
    """Their resident bytes, and those among them that are not mapped from files."""
    each = [one.memory_info() for one in processes]
    return sum(own.rss for own in each), sum(own.rss - own.shared for own in each)


def eegops(*arguments: Any) -> Any:
    return json.loads(run(*EEGOPS, *arguments, "--json").output)


def script(name: str, *arguments: Any) -> Usage:
    return run(sys.executable, Path(__file__).with_name("processes") / f"{name}.py", *arguments)


def medians(repeats: int, *contenders: Callable[[], float]) -> Sequence[float]:
    """They take turns, so that a slow spell of the machine falls on all alike."""
    rounds = [[contender() for contender in contenders] for _ in range(repeats)]
    return [statistics.median(own) for own in zip(*rounds, strict=True)]


@contextmanager
def workspace(folder: Path | None) -> Iterator[Path]:
    """Work in `folder`, which keeps the simulated data for another run, or in a scratch one."""
    with tempfile.TemporaryDirectory(prefix="eegops-benchmark-") as scratch:
        home = (folder or Path(scratch)).resolve()
        home.mkdir(parents=True, exist_ok=True)
        os.environ["EEGOPS_HOME"] = str(home)
        os.environ.pop("MLFLOW_TRACKING_URI", None)
        with chdir(home):
            yield home
