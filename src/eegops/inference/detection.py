"""The result of running a detector over one recording, and the file that caches such results."""

import json
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from eegops.errors import EegopsError, some, unknown
from eegops.files import atomic_file
from eegops.inference.decisions import smooth_trace
from eegops.inference.events import find_candidates, find_events
from eegops.inference.manifest import Decision
from eegops.inference.trace import Trace
from eegops.recordings.formats.mne_raw import to_annotations
from eegops.recordings.opening import open_signal
from eegops.recordings.recording import ArraySource, Event, Recording, Segment

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

FORMAT_VERSION = 2


@dataclass(frozen=True, repr=False)
class Detection:
    """The seizures that a detector found in one recording.

    Attributes
    ----------
    events : tuple of Event
        The seizures, in order of onset.
    trace : Trace
        The smoothed output at each step: `time_s` of shape (n_steps,), in seconds from the start
        of the recording, and `probabilities` of shape (n_steps, n_classes).
    warnings : tuple of str
        What was left out, could not be judged, or is unlike the training data.
    decision : Decision
        The rule that gave the events.
    channels_used : tuple of str
        The channels or bipolar pairs that the model read.
    segments : tuple of Segment
        The contiguous segments of the recording. No event crosses a gap between two.
    step_s : float
        The time between two rows of `trace`, in seconds.
    positive : int
        The column of `trace.probabilities` that means a seizure.
    open_recording : callable or None
        Returns the `Recording` again, for `plot`. Only `eegops.detect` sets it.
    """

    events: tuple[Event, ...]
    trace: Trace
    warnings: tuple[str, ...] = ()
    decision: Decision = field(default_factory=Decision)
    channels_used: tuple[str, ...] = ()
    segments: tuple[Segment, ...] = ()
    step_s: float = 1.0
    positive: int = 1
    open_recording: Callable[[], Recording] | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        duration_s = sum(segment.duration_s for segment in self.segments)
        onsets = some((f"{event.onset_s:g} s" for event in self.events), 3)
        candidates = f"{len(found := self.candidates)} candidate(s)"
        if found:
            candidates += f", the best at {found[0].onset_s:g} s"
        return (
            f"<Detection: {len(self.events)} event(s) in {duration_s:g} s"
            f"{f', at {onsets}' if onsets else ''}; {candidates}; {len(self.warnings)} warning(s)>"
        )

    @property
    def probability(self) -> NDArray[np.float64]:
        """The probability of a seizure at each of `trace.time_s`, of shape (n_steps,)."""
        return self.trace.probabilities[:, self.positive]

    @property
    def candidates(self) -> tuple[Event, ...]:
        """Possible seizures that are no events, best first. `confidence` is a peak probability."""
        rule = self.step_s, self.decision, self.positive, self.channels_used
        found = (
            candidate
            for segment, trace in by_segment(self)
            for candidate in find_candidates(trace, segment, *rule)
        )
        return tuple(sorted(found, key=lambda one: -(one.confidence or 0)))

    def to_dataframe(self, table: str = "events") -> "DataFrame":
        """List the events, or the candidates.

        Parameters
        ----------
        table : {"events", "candidates"}, default "events"
            Which of the two.

        Returns
        -------
        pandas.DataFrame
            A row for each, with `onset_s`, `offset_s`, `duration_s`, `confidence` and `channels`.
        """
        return events_frame(select_events(self, table))

    def plot(self, signal: Any = None) -> "Figure":
        """Draw the probability throughout, above the EEG at the strongest event or candidate.

        Parameters
        ----------
        signal : path, Recording or mne.io.Raw, optional
            The EEG that was searched. A result of `eegops.detect` knows it. Without it, one of
            `Detector.detect` is drawn with no EEG.

        Returns
        -------
        matplotlib.figure.Figure
            The picture of `eegops detect --plot`, which pyplot does not know of.
        """
        # The one import from a later stage. A stored model lacks that code, and never plots.
        from eegops.evaluation.detection_plot import detection_picture

        recording = Recording("Detection", (), self.segments, ArraySource(np.zeros((0, 0)), 1))
        searched_s = recording.end_s
        if signal is not None:
            recording = open_signal(signal)
        elif self.open_recording:
            recording = self.open_recording()  # MNE may since have cropped it in place
        if abs(recording.end_s - searched_s) > self.step_s:
            raise EegopsError(
                f"{recording.name} ends at {recording.end_s:g} s, and the EEG that was searched at "
                f"{searched_s:g} s. Give that recording."
            )
        threshold = self.decision.threshold or 0.5
        time_s, events = self.trace.time_s, self.events
        return detection_picture(
            recording, time_s, self.probability, threshold, events, self.warnings, self.candidates
        )

    def to_annotations(self) -> Any:
        """Convert the events for MNE.

        Returns
        -------
        mne.Annotations
            One annotation for each event, for `raw.set_annotations`.
        """
        return to_annotations(self.events, self.decision.in_words(self.step_s).replace(",", ";"))

    def events_json(self) -> list[dict[str, Any]]:
        """Convert the events to JSON values, as the command and the service give them.

        Returns
        -------
        list of dict
            `onset_s` and `duration_s` in seconds, `confidence` and `channels` of each event.
        """
        return events_json(self.events)


def events_json(events: Sequence[Event]) -> list[dict[str, Any]]:
    return [
        {
            "onset_s": round(event.onset_s, 6),
            "duration_s": round(event.duration_s, 6),
            "confidence": event.confidence,
            "channels": list(event.channels),
        }
        for event in events
    ]


def select_events(detection: Detection, table: str) -> tuple[Event, ...]:
    if table not in ("events", "candidates"):
        raise unknown("table", str(table), ("events", "candidates"))
    return detection.events if table == "events" else detection.candidates


def events_frame(events: Sequence[Event | None]) -> "DataFrame":
    """Make a table of events, with an empty row for each None."""
    import pandas as pd

    numbers = ["onset_s", "offset_s", "duration_s", "confidence"]
    values = [[getattr(event, name, None) for name in numbers] for event in events]
    channels = pd.Series([event and ", ".join(event.channels) for event in events], dtype=object)
    return pd.DataFrame(values, columns=numbers, dtype=float).assign(channels=channels)


def by_segment(detection: Detection) -> Iterator[tuple[Segment, Trace]]:
    """Yield each contiguous segment with its rows of the trace."""
    trace = detection.trace
    for segment in detection.segments:
        bounds_s = [segment.onset_s, segment.onset_s + segment.duration_s]
        yield segment, trace[slice(*np.searchsorted(trace.time_s, bounds_s))]


def with_decision(detection: Detection, decision: Decision) -> Detection:
    """Find the events again under another threshold or shortest duration, without smoothing."""
    step_s, positive, events = detection.step_s, detection.positive, []
    for segment, trace in by_segment(detection):
        events += find_events(trace, segment, step_s, decision, positive, detection.channels_used)
    return replace(detection, events=tuple(events), decision=decision)


def smooth_and_decide(detection: Detection, decision: Decision) -> Detection:
    """Apply the whole of a decision, smoothing included, to a detection that was not smoothed."""
    traces = [smooth_trace(trace, decision) for _, trace in by_segment(detection)]
    trace = Trace.join([detection.trace[:0], *traces])
    return with_decision(replace(detection, trace=trace), decision)


def save_detections(path: Path, detections: Sequence[Detection]) -> None:
    """Write detections to a `.npz` file, which holds no pickle."""
    arrays: dict[str, Any] = {
        f"{index}_{name}": column
        for index, detection in enumerate(detections)
        for name, column in vars(detection.trace).items()
    }
    left_out = {"trace": None, "open_recording": None}
    metadata = json.dumps([vars(item) | left_out for item in detections], default=vars)
    with atomic_file(path) as draft:
        np.savez(draft, format_version=FORMAT_VERSION, metadata=metadata, **arrays)


def load_detections(path: Path) -> list[Detection] | None:
    """Read what `save_detections` wrote. A missing or unusable cache file gives None."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            if stored["format_version"] != FORMAT_VERSION:
                return None
            return [
                _from_json(item, Trace(*(stored[f"{index}_{f.name}"] for f in fields(Trace))))
                for index, item in enumerate(json.loads(stored["metadata"].item()))
            ]
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        return None


def _from_json(stored: dict[str, Any], trace: Trace) -> Detection:
    return Detection(
        events=tuple(Event(**e | {"channels": tuple(e["channels"])}) for e in stored["events"]),
        trace=trace,
        warnings=tuple(stored["warnings"]),
        decision=Decision(**stored["decision"]),
        channels_used=tuple(stored["channels_used"]),
        segments=tuple(Segment(**segment) for segment in stored["segments"]),
        step_s=stored["step_s"],
        positive=stored["positive"],
    )
