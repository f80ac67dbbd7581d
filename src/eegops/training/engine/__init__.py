"""From windows to a network: the compiled step, its loop, and export."""

from typing import Any

# The module that brings in TensorFlow for a worker.
ENGINE = "eegops.training.fit"


def export_job(arguments: tuple[Any, ...]) -> None:
    """`export` for a worker. Whoever hands it over need not import TensorFlow."""
    from eegops.training.export import export

    export(*arguments)
