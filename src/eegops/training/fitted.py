"""A trained network before export, and the file that caches a finished trial's."""

import json
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.steps import Batch, Step
from eegops.dsp.windows import Framing
from eegops.files import atomic_file
from eegops.models.family import FrontEnd, TrainingParams

FORMAT_VERSION = 1


@dataclass(frozen=True)
class FittedNetwork:
    """The result of `fit`.

    `probe` holds a few training windows, after any stored steps, to check the export with.
    `history` has each metric's value after each epoch. `params` is None on the way to or from a
    worker, since a user's class travels only inside its `Problem`.
    """

    part: str
    params: Any
    framing: Framing
    front_end: FrontEnd
    weights: list[NDArray[Any]]
    probe: Batch
    history: dict[str, list[float]]
    stopped_early: bool = False

    def save(self, path: Path) -> None:
        metadata = {
            "format_version": FORMAT_VERSION,
            "framing": asdict(self.framing),
            "front_end": asdict(self.front_end),
            "history": self.history,
        }
        with atomic_file(path) as draft:
            np.savez(draft, *self.weights, probe=self.probe, facts=json.dumps(metadata))

    @staticmethod
    def load(path: Path, part: str, params: TrainingParams) -> "FittedNetwork | None":
        """Load a cached fit. Return None if the file is missing or unusable: fit it again."""
        try:
            with np.load(path) as arrays:
                metadata, probe = json.loads(arrays["facts"].item()), arrays["probe"]
                weights = [arrays[f"arr_{n}"] for n in range(len(arrays) - 2)]
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        if metadata["format_version"] != FORMAT_VERSION:
            return None
        steps = tuple(Step(**step) for step in metadata["front_end"]["steps"])
        front_end = FrontEnd(steps, metadata["front_end"]["findings"])
        framing = Framing(**metadata["framing"])
        return FittedNetwork(part, params, framing, front_end, weights, probe, metadata["history"])
