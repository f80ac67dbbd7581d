"""TensorFlow and Keras, imported quietly and set up for small networks."""

import logging
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from eegops.environment import reuse_freed_memory
from eegops.training.engine.program_cache import forget_programs, program_folder

__all__ = ["ON_GPU", "Program", "keras", "tf"]

# Our networks train faster on one thread than on several, and then give the same weights on any
# number of cores. `--jobs` is how more cores are used.
os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")
os.environ.setdefault("TF_NUM_INTEROP_THREADS", "1")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
reuse_freed_memory()
_FLAGS_GIVEN = "TF_XLA_FLAGS" in os.environ
if not _FLAGS_GIVEN and (_folder := program_folder()):
    os.environ["TF_XLA_FLAGS"] = f'--tf_xla_persistent_cache_directory="{_folder.as_posix()}"'


@contextmanager
def native_output_hidden() -> Iterator[None]:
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


class Program:
    """A function that XLA compiles, or finds compiled in the cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._compiled = self._fresh()

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._compiled(*arguments)
        except tf.errors.OpError:
            # XLA fails on a damaged file of its cache. Any other error comes again.
            forget_programs()
            self._compiled = self._fresh()
            return self._compiled(*arguments)

    def _fresh(self) -> Any:
        return tf.function(self._function, jit_compile=True, autograph=False)


with native_output_hidden():
    import keras
    import tensorflow as tf

    ON_GPU = bool(tf.config.list_physical_devices("GPU"))
    # XLA announces its first compilation, and has then read its flags.
    Program(lambda x: x + 1)(tf.zeros(()))
if not _FLAGS_GIVEN:
    os.environ.pop("TF_XLA_FLAGS", None)

for _logger in ("tensorflow", "absl", "tf2onnx"):
    logging.getLogger(_logger).setLevel(logging.ERROR)
