"""`eegops predict`: classify short recordings."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from eegops.inference.detector import Detector
from eegops.reporting import warn
from eegops.workflows.detect import channel_advice, load_model, open_recording


@dataclass(frozen=True)
class FilePrediction:
    """The `Prediction` for one file. `simulated` says that the model learnt from simulated EEG."""

    file: Path
    label: str
    probabilities: dict[str, float]
    warnings: tuple[str, ...]
    simulated: bool


def predict_files(
    paths: Sequence[Path],
    model: str | None = None,
    *,
    rate_hz: float | None = None,
    channels: Sequence[str] = (),
) -> list[FilePrediction]:
    """Classify each file, by default with the champion. The first bad file raises."""
    detector = Detector(load_model(model).bundle)
    simulated = detector.manifest.provenance.simulated
    results = []
    for path in paths:
        with channel_advice():
            result = detector.predict(open_recording(path, detector, rate_hz, channels))
        results.append(
            FilePrediction(path, result.label, result.probabilities, result.warnings, simulated)
        )
    for warning in dict.fromkeys(warning for result in results for warning in result.warnings):
        warn(warning)
    return results
