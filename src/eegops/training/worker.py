"""What a command hands to a worker process. Importing this does not import TensorFlow."""

from typing import Any

# The module that a worker imports ahead, to load TensorFlow while the data is prepared.
TRAINING_MODULE = "eegops.training.fit"


def export_job(arguments: tuple[Any, ...]) -> None:
    """Call `export` with these arguments."""
    from eegops.training.export import export

    export(*arguments)
