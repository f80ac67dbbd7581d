"""MLOps for EEG seizure detection. Research software, not a medical device.

The names in `__all__` are the Python interface. They load on first use, so importing is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eegops import environment

if TYPE_CHECKING:
    from eegops.api.evaluation import compare, evaluate, score
    from eegops.api.inference import load, read
    from eegops.api.registry import promote
    from eegops.api.training import train
    from eegops.dsp.steps import Step
    from eegops.errors import EegopsError
    from eegops.evaluation.paired.comparison import Comparison
    from eegops.evaluation.paired.differences import PairedDifference
    from eegops.evaluation.paired.summary import ModelScores
    from eegops.gate.promotion import Promotion
    from eegops.inference.detector import Detection, Detector, Prediction
    from eegops.models.family import Family, FrontEnd, Range, TrainingParams
    from eegops.models.sampling import Sampler
    from eegops.models.training_data import TrainingData
    from eegops.recordings.recording import Event, Recording
    from eegops.training.publishing import Run
    from eegops.workflows.evaluations.result import Evaluation
    from eegops.workflows.score import EventScores

__version__ = "0.1.0"
__all__ = [
    "Comparison",
    "Detection",
    "Detector",
    "EegopsError",
    "Evaluation",
    "Event",
    "EventScores",
    "Family",
    "FrontEnd",
    "ModelScores",
    "PairedDifference",
    "Prediction",
    "Promotion",
    "Range",
    "Recording",
    "Run",
    "Sampler",
    "Step",
    "TrainingData",
    "TrainingParams",
    "compare",
    "evaluate",
    "load",
    "promote",
    "read",
    "score",
    "train",
]

_NAMES_BY_MODULE = {
    "api.evaluation": ("compare", "evaluate", "score"),
    "evaluation.paired.comparison": ("Comparison",),
    "evaluation.paired.differences": ("PairedDifference",),
    "evaluation.paired.summary": ("ModelScores",),
    "workflows.score": ("EventScores",),
    "api.inference": ("load", "read"),
    "api.registry": ("promote",),
    "api.training": ("train",),
    "dsp.steps": ("Step",),
    "errors": ("EegopsError",),
    "inference.detector": ("Detection", "Detector", "Prediction"),
    "models.family": ("Family", "FrontEnd", "Range", "TrainingParams"),
    "models.sampling": ("Sampler",),
    "models.training_data": ("TrainingData",),
    "recordings.recording": ("Event", "Recording"),
    "gate.promotion": ("Promotion",),
    "workflows.evaluations.result": ("Evaluation",),
    "training.publishing": ("Run",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"eegops.{module}"), name)
    raise AttributeError(f"module 'eegops' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


environment.apply()
