"""SzCORE's codes for seizures, and writing events in its `_events.tsv` format."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from eegops.files import atomic_file
from eegops.recordings.recording import Event
from eegops.recordings.spans import Spans

COLUMNS = (
    "onset",
    "duration",
    "eventType",
    "confidence",
    "channels",
    "dateTime",
    "recordingDuration",
)
# An extra column, only for a recording that has gaps: START-STOP in seconds, between semicolons.
GAPS_COLUMN = "recordingGaps"
ATTRIBUTION_NOTE = re.compile(r"Detected by (.+ \([0-9a-f]{8}\)); ")
TUSZ_CODES = (
    "seiz",
    "fnsz",
    "gnsz",
    "spsz",
    "cpsz",
    "absz",
    "tnsz",
    "cnsz",
    "tcsz",
    "atsz",
    "mysz",
)
# What follows `sz_` in SzCORE's codes for the types of seizure.
_TYPE_PARTS = {
    *("foc", "gen", "uo", "a", "ia", "ua", "m", "nm", "um", "f2b", "atonic", "atypical", "typical"),
    *("automatisms", "autonomic", "behavior", "clonic", "cognitive", "emotional", "eyelidmyio"),
    *("hyperkinetic", "myoatonic", "myotc", "myoclonic", "sensory", "spasms", "tonic"),
    "tonicclonic",
}


@dataclass(frozen=True)
class Attribution:
    """The model and decision that made some events. A file that names them is not labels."""

    model: str
    decision: str

    def as_note(self) -> Event:
        """Word it as the first annotation of an EDF+ file of events."""
        return Event(0, 0, f"Detected by {self.model}; {self.decision}")


def is_seizure_code(text: str) -> bool:
    """Check whether a text is a seizure code of SzCORE or TUSZ, such as `sz_foc` or `fnsz`."""
    first, *parts = re.split("[_-]", text.lower())
    return text.lower() in TUSZ_CODES or (first == "sz" and _TYPE_PARTS.issuperset(parts))


def seizure_type(text: str) -> str:
    """Keep a seizure's label if it is one of SzCORE's codes, and else give the plain `sz`."""
    return text.lower() if text.lower().startswith("sz") and is_seizure_code(text) else "sz"


def format_events(
    events: Iterable[Event],
    duration_s: float,
    start: datetime | None,
    gaps: Spans = (),
    made_by: Attribution | None = None,
) -> str:
    """Format a recording's seizures as TSV. With none, one bckg row covers the recording."""
    header = list(COLUMNS)
    shared = [start.strftime("%Y-%m-%d %H:%M:%S") if start else "n/a", f"{duration_s:.2f}"]
    if gaps:
        header.append(GAPS_COLUMN)
        shared.append(";".join(f"{first_s:.2f}-{end_s:.2f}" for first_s, end_s in gaps))
    if made_by:
        header += ["model", "decision"]
        shared += [_escape_cell(made_by.model), _escape_cell(made_by.decision)]
    rows = [
        (
            f"{event.onset_s:.2f}",
            # Both ends are rounded, so that an event cannot outrun its recording.
            f"{round(event.offset_s, 2) - round(event.onset_s, 2):.2f}",
            event.label if is_seizure_code(event.label) else "sz",
            "n/a" if event.confidence is None else f"{event.confidence:.2f}",
            ",".join(_escape_cell(name.replace(",", " ")) for name in event.channels) or "n/a",
        )
        for event in sorted(events, key=lambda event: event.onset_s)
    ] or [("0.00", f"{duration_s:.2f}", "bckg", "n/a", "n/a")]
    return "".join("\t".join(row) + "\n" for row in (header, *([*row, *shared] for row in rows)))


def write_events(
    path: str | Path,
    events: Iterable[Event],
    duration_s: float,
    start: datetime | None,
    gaps: Spans = (),
    made_by: Attribution | None = None,
) -> None:
    with atomic_file(Path(path)) as draft:
        draft.write_bytes(format_events(events, duration_s, start, gaps, made_by).encode())


def _escape_cell(text: str) -> str:
    """Escape a text, so that it cannot break the row or run as a spreadsheet formula."""
    text = " ".join(text.replace('"', " ").split())
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
