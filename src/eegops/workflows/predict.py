"""`eegops predict`: classify short recordings."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from eegops.errors import EegopsError
from eegops.inference.detector import Detector
from eegops.reporting import warn
from eegops.settings import Settings, load_settings
from eegops.workflows.batch import FileFailure, ReadOptions, channel_advice, load_model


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
    settings: Settings | None = None,
) -> list[FilePrediction | FileFailure]:
    """Classify each file, by default with the champion.

    Among several files, a bad one's error is logged and the rest go on. A lone file's is raised.
    """
    settings = settings or load_settings()
    detector = Detector(load_model(model, settings).bundle)
    reading = ReadOptions(rate_hz, channels, settings.data.channels, settings.data.encoding)
    simulated = detector.manifest.provenance.simulated
    results: list[FilePrediction | FileFailure] = []
    warnings: list[str] = []
    for path in paths:
        try:
            with channel_advice():
                result = detector.predict(reading.open(path, detector.default_rate_hz))
        except Exception as error:
            failure = FileFailure.of(path, error)
            if len(paths) == 1:
                raise EegopsError(failure.error) from error
            failure.report()
            results.append(failure)
        else:
            warnings += result.warnings
            results.append(
                FilePrediction(path, result.label, result.probabilities, result.warnings, simulated)
            )
    for warning in dict.fromkeys(warnings):
        warn(warning)
    return results
