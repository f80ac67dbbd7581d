"""TensorFlow and Keras, imported quietly and set up for small networks.

XLA keeps its compiled programs in a cache, so that the next command need not compile them. They
are machine code. So they lie in the user's own cache folder, apart for each kind of processor and
GPU, and never in a workspace, which may have come from someone else.
"""

import logging
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import platformdirs

from eegops.environment import reuse_freed_memory
from eegops.files import sha256_json

__all__ = ["HAS_XLA", "ON_GPU", "XlaFunction", "keras", "tf"]

CACHE_VARIABLE = "EEGOPS_PROGRAM_CACHE"

_MOST_PROGRAMS = 200


class XlaFunction:
    """A function that XLA compiles, or finds compiled in the cache.

    On a device without XLA, it runs as a plain TensorFlow graph.
    """

    def __init__(self, function: Callable[..., Any], xla: bool | None = None) -> None:
        jit_compile = HAS_XLA if xla is None else xla
        self._compile = partial(tf.function, function, jit_compile=jit_compile, autograph=False)
        self._compiled = self._compile()

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._compiled(*arguments)
        except tf.errors.OpError:
            # XLA fails on a damaged file of its cache. Any other error comes again.
            if folder := program_cache_folder():
                _keep_newest(folder, 0)
            self._compiled = self._compile()
            return self._compiled(*arguments)


@contextmanager
def hide_native_output() -> Iterator[None]:
    """Hide what TensorFlow's C++ writes to standard error, which no log level reaches."""
    sys.stderr.flush()
    saved = os.dup(2)
    with tempfile.TemporaryFile() as sink:
        os.dup2(sink.fileno(), 2)
        try:
            yield
        finally:
            sys.stderr.flush()
            os.dup2(saved, 2)
            os.close(saved)


@cache
def program_cache_folder() -> Path | None:
    """Create and prune the cache. Return None if it is switched off, or cannot be written."""
    if not (root := os.environ.get(CACHE_VARIABLE, platformdirs.user_cache_dir("eegops"))):
        return None
    toolchain = [_describe_processor(), metadata.version("tensorflow"), os.environ.get("XLA_FLAGS")]
    toolchain += _describe_gpus()
    folder = Path(root).expanduser().resolve() / f"programs-{sha256_json(toolchain)[:16]}"
    with suppress(OSError):
        folder.mkdir(0o700, parents=True, exist_ok=True)
        # XLA's flags have no way to escape a quotation mark.
        if os.access(folder, os.W_OK) and not {'"', "\\"} & set(folder.as_posix()):
            _keep_newest(folder, _MOST_PROGRAMS)
            return folder
    return None


def _keep_newest(folder: Path, count: int) -> None:
    with suppress(FileNotFoundError):  # another command is doing the same
        for path in sorted(folder.iterdir(), key=os.path.getmtime, reverse=True)[count:]:
            path.unlink()


def _describe_processor() -> list[str]:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return [platform.node(), platform.machine(), platform.processor()]
    wanted = ("model name", "flags", "Features", "CPU part")
    return sorted({line for line in lines if line.startswith(wanted)})


def _describe_gpus() -> list[str]:
    """Name NVIDIA's cards and driver. TensorFlow could, but only once it has read its flags."""
    query = ["nvidia-smi", "--query-gpu=name,driver_version", "--format=csv,noheader"]
    try:
        cards = subprocess.check_output(query, stderr=subprocess.DEVNULL, text=True, timeout=30)
    except (OSError, subprocess.SubprocessError):
        return []
    # The cards of one machine may differ, and this variable chooses among them.
    return [cards, os.environ.get("CUDA_VISIBLE_DEVICES", "all")]


def _try_xla() -> bool:
    """Compile a small function. That fails on a device without XLA, such as Apple's Metal."""
    try:
        XlaFunction(lambda x: x + 1, xla=True)(tf.zeros(()))
    except tf.errors.OpError:
        return False
    return True


# Our networks train faster on one thread than on several, and then give the same weights on any
# number of cores. More cores are used by running more jobs.
os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")
os.environ.setdefault("TF_NUM_INTEROP_THREADS", "1")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
reuse_freed_memory()
_flags_given = "TF_XLA_FLAGS" in os.environ
if not _flags_given and (_folder := program_cache_folder()):
    os.environ["TF_XLA_FLAGS"] = f'--tf_xla_persistent_cache_directory="{_folder.as_posix()}"'

with hide_native_output():
    import keras
    import tensorflow as tf

    ON_GPU = bool(tf.config.list_physical_devices("GPU"))
    # XLA announces its first compilation, and has then read its flags.
    HAS_XLA = _try_xla()
if not _flags_given:
    os.environ.pop("TF_XLA_FLAGS", None)

for _logger in ("tensorflow", "absl", "tf2onnx"):
    logging.getLogger(_logger).setLevel(logging.ERROR)
