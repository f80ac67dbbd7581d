"""A model's search of one recording: its progress, and its events at any threshold."""

import json
import zipfile
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eegops.files import atomic_file
from eegops.inference.decisions import find_events
from eegops.inference.detector import Detector
from eegops.inference.manifest import Decision
from eegops.inference.streams import Observer
from eegops.inference.trace import Trace
from eegops.recordings.recording import Event, Recording, Stretch

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Findings:
    """All that is needed to find the events again under another threshold."""

    trace: Trace
    stretches: tuple[Stretch, ...]
    decision: Decision
    step_s: float
    positive: int
    channels: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def probability(self) -> Any:
        return self.trace.probabilities[:, self.positive]

    def events(self, threshold: float | None) -> list[Event]:
        """Those that `eegops detect --threshold` gives."""
        decision, events = self.decision.overruled(threshold, None), []
        for stretch in self.stretches:
            bounds_s = [stretch.onset_s, stretch.onset_s + stretch.duration_s]
            own = self.trace[slice(*np.searchsorted(self.trace.time_s, bounds_s))]
            events += find_events(own, stretch, self.step_s, decision, self.positive, self.channels)
        return events

    def as_json(self, threshold: float | None, with_trace: bool) -> dict[str, Any]:
        events = [
            {
                "onset_s": round(event.onset_s, 2),
                "end_s": round(event.offset_s, 2),
                "confidence": round(event.confidence or 0, 4),
                "channels": event.channels,
            }
            for event in self.events(threshold)
        ]
        told: dict[str, Any] = {"events": events, "warnings": self.warnings}
        if with_trace:
            told["time_s"] = self.trace.time_s.round(2).tolist()
            told["probability"] = self.probability.round(4).tolist()
        return told

    def save(self, path: Path) -> None:
        facts = {key: value for key, value in vars(self).items() if key != "trace"}
        facts["stretches"] = list(map(asdict, self.stretches))
        facts["decision"] = self.decision.model_dump()
        columns: dict[str, Any] = vars(self.trace) | {"votes": self.trace.votes[:, :0]}
        with atomic_file(path) as draft:
            np.savez(draft, format_version=FORMAT_VERSION, facts=json.dumps(facts), **columns)

    @staticmethod
    def load(path: Path) -> "Findings | None":
        """None if the file is missing or unusable: it is a cache, and the search is run again."""
        try:
            with np.load(path, allow_pickle=False) as stored:
                if stored["format_version"] != FORMAT_VERSION:
                    return None
                facts = json.loads(stored["facts"].item())
                trace = Trace(*(stored[column] for column in Trace.__dataclass_fields__))
            return Findings(
                trace,
                tuple(Stretch(**stretch) for stretch in facts["stretches"]),
                Decision(**facts["decision"]),
                facts["step_s"],
                facts["positive"],
                tuple(facts["channels"]),
                tuple(facts["warnings"]),
            )
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            return None


def search(
    detector: Detector,
    recording: Recording,
    on_progress: Callable[[float], None],
    observe: Observer | None = None,
) -> Findings:
    """`on_progress` is told the share that is done, and may raise to stop the search."""
    done_s = 0.0

    def advance(seconds: float) -> None:
        nonlocal done_s
        done_s += seconds
        on_progress(min(done_s / recording.duration_s, 1))

    found = detector.detect(recording, advance=advance, observe=observe)
    return Findings(
        found.trace,
        recording.stretches,
        found.decision,
        detector.step_s,
        detector.manifest.positive,
        found.channels_used,
        found.warnings,
    )


def model_facts(identity: dict[str, Any], detector: Detector) -> dict[str, Any]:
    """`label` is how reviews and scores name the model."""
    version = f" version {identity['version']}" if identity["version"] else ""
    return {
        **identity,
        "label": f"{identity['name'][:150]}{version} ({identity['digest'][:8]})",
        "simulated": detector.manifest.provenance.simulated,
        "threshold": detector.manifest.decision.threshold or 0.5,
    }
