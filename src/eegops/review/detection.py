"""Run a detector for the review page, and describe the model and its detection as JSON."""

from collections.abc import Callable, Sequence
from typing import Any

from eegops.inference.attribution import model_label
from eegops.inference.detection import Detection, with_decision
from eegops.inference.detector import Detector
from eegops.inference.stream import Observer
from eegops.recordings.recording import Event, Recording


def detect_with_progress(
    detector: Detector,
    recording: Recording,
    on_progress: Callable[[float], None],
    observe: Observer | None = None,
) -> Detection:
    """Detect seizures, calling `on_progress` with the fraction done. It may raise to cancel."""
    done_s = 0.0

    def advance(seconds: float) -> None:
        nonlocal done_s
        done_s += seconds
        on_progress(min(done_s / recording.duration_s, 1))

    return detector.detect(recording, advance=advance, observe=observe)


def at_threshold(detection: Detection, threshold: float | None) -> Detection:
    """Give what `eegops detect --threshold` would."""
    # Another program's events have no trace, and a run's were found before its trace was rounded.
    if threshold in (None, detection.decision.threshold or 0.5) or not len(detection.trace):
        return detection
    return with_decision(detection, detection.decision.with_overrides(threshold, None))


def _page_events(events: Sequence[Event]) -> list[dict[str, Any]]:
    return [
        {
            "onset_s": round(event.onset_s, 2),
            "end_s": round(event.offset_s, 2),
            "confidence": None if event.confidence is None else round(event.confidence, 4),
            "channels": event.channels,
        }
        for event in events
    ]


def detection_json(
    detection: Detection, threshold: float | None, with_trace: bool
) -> dict[str, Any]:
    """Describe a finished detection at a threshold and, optionally, its trace."""
    detection = at_threshold(detection, threshold)
    reply: dict[str, Any] = {
        "state": "done",
        "events": _page_events(detection.events),
        "candidates": _page_events(detection.candidates),
        "warnings": detection.warnings,
    }
    if with_trace:
        reply["time_s"] = detection.trace.time_s.round(2).tolist()
        reply["probability"] = detection.probability.round(4).tolist()
    return reply


def model_json(identity: dict[str, Any], detector: Detector) -> dict[str, Any]:
    """Describe a model. `label` is the name under which reviews and scores record it."""
    return {
        **identity,
        "label": model_label(identity["name"], identity["version"], identity["digest"]),
        "simulated": detector.manifest.provenance.simulated,
        "threshold": detector.manifest.decision.threshold or 0.5,
    }
