"""What a command hands to a worker process. Importing this does not import TensorFlow."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eegops.inference.manifest import Provenance
    from eegops.training.fitted import FittedNetwork
    from eegops.training.problem import Problem

# The module that a worker imports ahead, to load TensorFlow while the data is prepared.
TRAINING_MODULE = "eegops.training.fit"


# A network without its `params`, and the values that its trial tried.
Trained = tuple["FittedNetwork", dict[str, Any]]


def export_job(arguments: tuple["Problem", Sequence[Trained], "Provenance", Path]) -> None:
    from eegops.training.export import export

    problem, trained, provenance, folder = arguments
    parts = [replace(fitted, params=problem.params(**tried)) for fitted, tried in trained]
    export(problem, parts, provenance, folder)
