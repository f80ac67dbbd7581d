"""What the training loops share. An epoch is a tenth of the steps, since they draw at random."""

from collections.abc import Mapping

import numpy as np

from eegops.errors import EegopsError
from eegops.models.family import Family, TrainingParams

EPOCHS = 10


class DivergedError(EegopsError):
    """The loss is no longer a number."""


def epoch_ends(steps: int) -> list[int]:
    """With 0 in front."""
    return np.unique(np.linspace(0, steps, EPOCHS + 1).astype(int)).tolist()


def record_epoch(
    history: dict[str, list[float]],
    scores: Mapping[str, float],
    family: Family,
    params: TrainingParams,
) -> None:
    if not np.isfinite(list(scores.values())).all():
        raise DivergedError(
            f"Training diverged at a learning rate of {params.learning_rate:g}. Lower "
            f"models.{family.name}.learning_rate."
        )
    for name, score in scores.items():
        history.setdefault(name, []).append(float(score))
