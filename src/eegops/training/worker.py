"""What a command hands to a worker process. Importing this does not import TensorFlow."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eegops.inference.manifest import Provenance
    from eegops.training.fitted import FittedNetwork
    from eegops.training.problem import Problem

# The module that a worker imports ahead, to load TensorFlow while the data is prepared.
TRAINING_MODULE = "eegops.training.fit"


def export_job(arguments: tuple["Problem", Sequence["FittedNetwork"], "Provenance", Path]) -> None:
    from eegops.training.export import export

    export(*arguments)
