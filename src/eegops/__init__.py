"""MLOps for EEG seizure detection. Research software, not a medical device.

The names in `__all__` are the Python interface. They load on first use, so importing is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eegops import environment

if TYPE_CHECKING:
    from eegops.api.datasets import dataset
    from eegops.api.evaluation import compare, evaluate, score
    from eegops.api.inference import detect, load, read
    from eegops.api.registry import import_model, promote
    from eegops.api.training import calibrate, ensemble, train
    from eegops.dsp.steps import Step
    from eegops.errors import EegopsError
    from eegops.evaluation.paired.comparison import Comparison
    from eegops.evaluation.paired.differences import PairedDifference
    from eegops.evaluation.paired.raters import RaterScores
    from eegops.evaluation.paired.summary import ModelScores
    from eegops.gate.promotion import Promotion
    from eegops.inference.alarms import Alarm, AlarmTracker
    from eegops.inference.detector import Detection, Detector, Prediction
    from eegops.inference.live import Stream
    from eegops.inference.trace import Trace
    from eegops.models.family import Family, FrontEnd, Range, TrainingParams
    from eegops.models.sampling import Sampler
    from eegops.models.training_data import TrainingData
    from eegops.recordings.recording import Channel, Event, Recording
    from eegops.training.publishing import Run
    from eegops.workflows.dataset import LabelledDataset
    from eegops.workflows.detections import Detections
    from eegops.workflows.evaluations.result import Evaluation
    from eegops.workflows.import_model import ImportedModel
    from eegops.workflows.score import EventScores

__version__ = "0.1.0"
__all__ = [
    "Alarm",
    "AlarmTracker",
    "Channel",
    "Comparison",
    "Detection",
    "Detections",
    "Detector",
    "EegopsError",
    "Evaluation",
    "Event",
    "EventScores",
    "Family",
    "FrontEnd",
    "ImportedModel",
    "LabelledDataset",
    "ModelScores",
    "PairedDifference",
    "Prediction",
    "Promotion",
    "Range",
    "RaterScores",
    "Recording",
    "Run",
    "Sampler",
    "Step",
    "Stream",
    "Trace",
    "TrainingData",
    "TrainingParams",
    "calibrate",
    "compare",
    "dataset",
    "detect",
    "ensemble",
    "evaluate",
    "import_model",
    "load",
    "promote",
    "read",
    "score",
    "train",
]

_NAMES_BY_MODULE = {
    "api.datasets": ("dataset",),
    "api.evaluation": ("compare", "evaluate", "score"),
    "api.inference": ("detect", "load", "read"),
    "api.registry": ("import_model", "promote"),
    "api.training": ("calibrate", "ensemble", "train"),
    "dsp.steps": ("Step",),
    "errors": ("EegopsError",),
    "evaluation.paired.comparison": ("Comparison",),
    "evaluation.paired.differences": ("PairedDifference",),
    "evaluation.paired.raters": ("RaterScores",),
    "evaluation.paired.summary": ("ModelScores",),
    "gate.promotion": ("Promotion",),
    "inference.detector": ("Detection", "Detector", "Prediction"),
    "inference.alarms": ("Alarm", "AlarmTracker"),
    "inference.live": ("Stream",),
    "inference.trace": ("Trace",),
    "models.family": ("Family", "FrontEnd", "Range", "TrainingParams"),
    "models.sampling": ("Sampler",),
    "models.training_data": ("TrainingData",),
    "recordings.recording": ("Channel", "Event", "Recording"),
    "training.publishing": ("Run",),
    "workflows.dataset": ("LabelledDataset",),
    "workflows.detections": ("Detections",),
    "workflows.evaluations.result": ("Evaluation",),
    "workflows.import_model": ("ImportedModel",),
    "workflows.score": ("EventScores",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"eegops.{module}"), name)
    raise AttributeError(f"module 'eegops' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


environment.apply()
