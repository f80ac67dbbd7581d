"""What every source of labels does with its seizures."""

from collections.abc import Iterable
from dataclasses import replace

from eegops.errors import EegopsError
from eegops.recordings.limits import MAX_DURATION_S
from eegops.recordings.recording import Event


def seizure_between(onset_s: float, offset_s: float, where: str) -> Event:
    """A seizure, or an error that starts with `where` if the times cannot be one."""
    duration_s = round(offset_s - onset_s, 9)
    if not (onset_s >= 0 and duration_s > 0 and offset_s <= MAX_DURATION_S):
        raise EegopsError(
            f"{where}: a seizure cannot run from {onset_s:g} s to {offset_s:g} s. Give seconds "
            "from the start of the recording, with the end after the onset."
        )
    return Event(onset_s, duration_s)


def merge_overlaps(events: Iterable[Event]) -> tuple[Event, ...]:
    """The events in order of onset, with those that overlap joined into one."""
    merged: list[Event] = []
    for event in sorted(events, key=lambda event: (event.onset_s, event.duration_s)):
        if not merged or event.onset_s >= round(merged[-1].offset_s, 9):
            merged.append(event)
            continue
        last = merged[-1]
        confidences = [e.confidence for e in (last, event) if e.confidence is not None]
        merged[-1] = replace(
            last,
            duration_s=round(max(last.offset_s, event.offset_s) - last.onset_s, 9),
            confidence=max(confidences, default=None),
            channels=tuple(dict.fromkeys(last.channels + event.channels)),
        )
    return tuple(merged)
