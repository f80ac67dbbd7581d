"""A family whose overlapping windows can share their convolutions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from eegops.dsp.windows import Framing
from eegops.models.family import Family


@dataclass(frozen=True)
class Sliding:
    """A network's answers for windows that start every `step` samples, from a run that holds them.

    `logits` takes the network and (runs, channels, samples), where a run is a window and any
    number of steps long. It gives what the network gives for each window, run after run.
    """

    step: int
    logits: Callable[[Any, Any], Any]


class SlidingFamily(Family):
    """Its front end must treat each sample alone, since it is applied to whole runs."""

    def sliding(self, framing: Framing) -> Sliding | None:
        """None if windows of this length and step cannot share."""
        raise NotImplementedError
