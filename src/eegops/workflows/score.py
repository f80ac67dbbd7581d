"""`eegops score`: score files of detected events against the true seizures."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegops.evaluation.event_files import read_pairs
from eegops.evaluation.event_scoring import false_alarm_note, score_events
from eegops.settings import Settings


@dataclass(frozen=True)
class DetectionScores:
    """The fields of `score_events`, over a number of `recordings`.

    `note` says why they cannot give a false-alarm rate, and is None if they can.
    """

    event: dict[str, float | None]
    sample: dict[str, float | None]
    intervals: dict[str, list[float] | None]
    detection_delay_s: float | None
    background_hours: float
    totals: dict[str, Any]
    by_site: dict[str, dict[str, Any]]
    by_patient: dict[str, dict[str, Any]]
    review_note: str | None
    recordings: int
    note: str | None


def score_files(
    reference: str, hypothesis: Path, settings: Settings, allow_missing: bool = False
) -> DetectionScores:
    """Score the events at `hypothesis` against those of `reference`, by SzCORE's rules.

    With `allow_missing`, a recording with no events file counts as one with no detection.
    """
    pairs = read_pairs(reference, hypothesis, allow_missing, settings)
    scores = score_events(pairs)
    return DetectionScores(**scores, recordings=len(pairs), note=false_alarm_note(pairs))
