"""What `eegops data labels` shows: each recording's seizures, their origin, and what is left."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from eegops.datasets.sources.folder_labels import ANNOTATIONS
from eegops.datasets.sources.raw_folder import ListedRecording
from eegops.errors import EegopsError
from eegops.recordings.labels.code_pages import in_own_script
from eegops.recordings.labels.note_meaning import Says, Wording, meaning
from eegops.recordings.labels.seizure_times import OVERRUN_S, LeftOut
from eegops.recordings.labels.szcore import BACKGROUND
from eegops.recordings.read import read


def describe(folder: Path, item: ListedRecording, wording: Wording) -> dict[str, Any]:
    left_out = list(item.labels.left_out)
    warnings: list[str] = []
    if not item.source.startswith(ANNOTATIONS):
        try:
            left_out += _own_notes(folder, item, wording, warnings)
        except EegopsError as error:
            warnings.append(str(error))
    seizures = []
    for event in item.events:
        parts = (
            s for s in item.labels.seizures if event.onset_s <= s.event.onset_s < event.offset_s
        )
        found = "; ".join(dict.fromkeys(part.source for part in parts))
        source = f"{item.source}: {found}" if found else item.source
        seizures.append({"onset_s": event.onset_s, "offset_s": event.offset_s, "source": source})
    return {
        "file": item.file,
        "patient": item.group,
        "source": item.source,
        "label": item.label,
        "seizures": seizures,
        "rejected": [list(span) for span in item.reviewed.rejected],
        "unread": [list(span) for span in item.reviewed.unread],
        "left_out": [
            {"onset_s": one.note.onset_s, "text": one.note.label, "reason": one.reason}
            for one in left_out
            if one.note.label.lower() not in BACKGROUND
        ],
        "warnings": warnings,
    }


def _own_notes(
    folder: Path, item: ListedRecording, wording: Wording, warnings: list[str]
) -> list[LeftOut]:
    """The notes in a recording whose labels are elsewhere. One may tell of a missed seizure."""
    recording = read(folder / item.file, item.rate_hz, default_rate_hz=1, name=item.file)
    notes = recording.annotations
    warnings += [
        f"It ends at {recording.end_s:g} s, before the end of the seizure at {event.onset_s:g} s."
        for event in item.events
        if event.offset_s > recording.end_s + OVERRUN_S
    ]
    texts = in_own_script([note.label for note in notes], wording.seizure_words)
    left_out = []
    for note, text in zip(notes, texts, strict=True):
        left_out.append(LeftOut(replace(note, label=text), f"the labels come from {item.source}"))
        labelled = any(e.onset_s - 60 <= note.onset_s <= e.offset_s + 60 for e in item.events)
        if meaning(text, wording).says is Says.SEIZURE and not labelled and item.label is None:
            warnings.append(
                f"Its note {text!r} at {note.onset_s:g} s tells of a seizure that {item.source} "
                "does not have."
            )
    return left_out
