"""TensorFlow and Keras, imported quietly and set up for small networks."""

import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from eegops.memory import reuse_freed_memory

__all__ = ["ON_GPU", "keras", "tf"]

# Our networks train faster on one thread than on several, and then give the same weights on any
# number of cores. `--jobs` is how more cores are used.
os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")
os.environ.setdefault("TF_NUM_INTEROP_THREADS", "1")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
reuse_freed_memory()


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


with native_output_hidden():
    import keras
    import tensorflow as tf

    ON_GPU = bool(tf.config.list_physical_devices("GPU"))
    # XLA announces its first compilation.
    tf.function(lambda x: x + 1, jit_compile=True)(tf.zeros(()))

for _logger in ("tensorflow", "absl", "tf2onnx"):
    logging.getLogger(_logger).setLevel(logging.ERROR)
