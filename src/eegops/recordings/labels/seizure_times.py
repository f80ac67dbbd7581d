"""The types and checks that every reader of seizure labels shares."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from eegops.errors import EegopsError
from eegops.recordings.limits import MAX_DURATION_S, MIN_SEIZURE_S
from eegops.recordings.recording import Event
from eegops.recordings.spans import Spans, subtract_spans, to_spans

ALL_TIME: Spans = ((0.0, float(MAX_DURATION_S)),)


@dataclass(frozen=True)
class Seizure:
    """A labelled seizure. `source` quotes where its times came from: notes, or a table's row.

    It is `continued` if it began in the file before.
    """

    event: Event
    source: str
    continued: bool = False


@dataclass(frozen=True)
class Uncertain:
    """A span that is neither seizure nor background, with the note that made it so, and why.

    `data.notes` settles it by its `text`, or `data.columns` by the headings of its `columns`.
    """

    onset_s: float
    offset_s: float
    text: str
    reason: str
    columns: tuple[str, ...] = ()
    settled: bool = False


@dataclass(frozen=True)
class SkippedNote:
    """A note that gave no seizure its times. `denies_seizure` is true if it says there was none."""

    note: Event
    reason: str
    denies_seizure: bool = False


@dataclass(frozen=True)
class Rating:
    """The `seizures` that one rater marked, and the time that they `judged`, which holds those.

    A rater is `prompted` if they could see a model's detections or other people's labels.
    """

    name: str
    seizures: Spans
    judged: Spans = ALL_TIME
    prompted: bool = False


@dataclass(frozen=True)
class Labels:
    """A recording's seizures, before overlaps are merged, its doubts, and the notes skipped.

    Where there are several `raters`, `rater_rule` is the one that joined them.
    """

    seizures: tuple[Seizure, ...] = ()
    left_out: tuple[SkippedNote, ...] = ()
    uncertain: tuple[Uncertain, ...] = ()
    raters: tuple[Rating, ...] = ()
    rater_rule: str = ""

    @property
    def events(self) -> tuple[Event, ...]:
        return merge_overlaps(seizure.event for seizure in self.seizures)

    @property
    def uncertain_spans(self) -> Spans:
        """The time that is left out of training and scores. A seizure outranks a doubt."""
        spans = ((doubt.onset_s, doubt.offset_s) for doubt in self.uncertain)
        return subtract_spans(spans, to_spans(self.events))

    @property
    def is_explicit(self) -> bool:
        """Whether the labels mark a seizure, or say that there is none."""
        return bool(self.seizures) or any(skipped.denies_seizure for skipped in self.left_out)


def check_min_duration(events: Iterable[Event], where: str) -> None:
    """Reject a true seizure under a second long, which is really a marker or in a wrong unit."""
    for event in events:
        if event.duration_s < MIN_SEIZURE_S - 1e-6:
            raise EegopsError(
                f"{where}: the seizure at {event.onset_s:g} s lasts {event.duration_s:g} s, under "
                "a second. Give its onset and its end in seconds, or remove it."
            )


def fills_recording(events: Iterable[Event], duration_s: float) -> bool:
    """Check whether seizures cover 90% of five minutes or more, as a wrong label often does."""
    return duration_s >= 300 and sum(event.duration_s for event in events) >= 0.9 * duration_s


def make_seizure(onset_s: float, offset_s: float, where: str) -> Event:
    """Build a seizure from its times, or raise an error that starts with `where`."""
    duration_s = round(offset_s - onset_s, 9)
    if not (onset_s >= 0 and duration_s > 0 and offset_s <= MAX_DURATION_S):
        raise EegopsError(
            f"{where}: a seizure cannot run from {onset_s:g} s to {offset_s:g} s. Give seconds "
            "from the start of the recording, with the end after the onset."
        )
    return Event(onset_s, duration_s)


def merge_overlaps(events: Iterable[Event]) -> tuple[Event, ...]:
    """Sort events by onset, and merge those that overlap."""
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
