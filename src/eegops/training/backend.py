"""TensorFlow and Keras, imported quietly and set up for small networks.

XLA keeps its compiled programs in a cache, so that the next command need not compile them. They
are machine code. So they lie in the user's own cache folder, apart for each kind of processor,
and never in a workspace, which may have come from someone else.
"""

import logging
import os
import platform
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

__all__ = ["ON_GPU", "XlaFunction", "keras", "tf"]

CACHE_VARIABLE = "EEGOPS_PROGRAM_CACHE"

_MOST_PROGRAMS = 200


class XlaFunction:
    """A function that XLA compiles, or finds compiled in the cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._compile = partial(tf.function, function, jit_compile=True, autograph=False)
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
    XlaFunction(lambda x: x + 1)(tf.zeros(()))
if not _flags_given:
    os.environ.pop("TF_XLA_FLAGS", None)

for _logger in ("tensorflow", "absl", "tf2onnx"):
    logging.getLogger(_logger).setLevel(logging.ERROR)
