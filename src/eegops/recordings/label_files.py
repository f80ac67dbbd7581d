"""Find the files beside a recording that hold its labels, or look as if they did."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from eegops.recordings.bids import find_inherited_table
from eegops.recordings.discovery import (
    BIDS_TABLES,
    TEXT_SUFFIXES,
    has_only_annotations,
    is_text_signal,
)
from eegops.recordings.formats.known_formats import (
    EDF_SUFFIXES,
    identify_format,
    read_head,
    recording_stem,
    unsupported_reason,
)
from eegops.recordings.labels import vocabulary
from eegops.recordings.szcore import ATTRIBUTION_NOTE
from eegops.recordings.text import escape_bytes

_HEAD_BYTES = 2**16
# What follows a recording's name in that of its table.
_STANDARD = ("_events.tsv", ".tsv", ".csv_bi")
_OTHER_TABLE = re.compile(
    r"([_. -](events?|annotations?|labels?|seizures?|markers?))?\.(csv|tsv|txt|xlsx|tse|tse_bi|edf)"
)
_TABLE_SUFFIX = re.compile(
    r"(\.(csv|tsv|txt|xlsx?|ods|json|xml|mat|edf|(csv|tse|lbl)(_bi)?|seizures|evt|ann|rml)"
    r"|annot\.fif)$"
)
# BIDS' own metadata, a folder's papers, what `detect` wrote, and editors' hidden files.
_NOT_LABELS = re.compile(
    rf"(^|_)({'|'.join(BIDS_TABLES)}|i?eeg|coordsystem|description)\.(tsv|json)$"
    r"|^(readme|license|changes|sha256sums|manifest\.|\.|~\$)|_events\.edf$"
)
_LABEL_WORD = re.compile(r"(?i)annot|event|label|seiz|marker|onset|(?<![a-z])(sz|ictal)")


@dataclass
class LabelFiles:
    """`standard` tables outrank `others`. The `unread` only look like labels."""

    standard: list[Path] = field(default_factory=list)
    others: list[Path] = field(default_factory=list)
    unread: list[Path] = field(default_factory=list)


def event_file_names(recording: Path) -> list[str]:
    """List the names that a recording's SzCORE file may have."""
    stem = recording_stem(recording.name)
    names = (f"{re.sub('_i?eeg$', '', stem)}_events.tsv", f"{stem}_events.tsv", f"{stem}.tsv")
    return [name for name in dict.fromkeys(names) if name != recording.name]


def is_recording(path: Path) -> bool:
    is_edf = path.name.lower().endswith(EDF_SUFFIXES) and not has_only_annotations(path)
    return is_edf or (identify_format(path) is not None and not unsupported_reason(path))


def is_model_output(path: Path) -> bool:
    """Check whether a file of events, as a table or as EDF+, names the model that made it."""
    head = escape_bytes(read_head(path, _HEAD_BYTES))
    return bool(re.search(r'[\t,;]"?model\W+decision', head) or ATTRIBUTION_NOTE.search(head))


def may_be_labels(path: Path) -> bool:
    """Check whether a file is a table or a list that is not known to be something else."""
    name = path.name.lower()
    if not _TABLE_SUFFIX.search(name) or _NOT_LABELS.search(name):
        return False
    is_text = name.endswith(TEXT_SUFFIXES)
    return not (is_text and is_text_signal(path, read_head(path, _HEAD_BYTES)))


def _looks_like_labels(path: Path) -> bool:
    """Judge a file that is named after no recording by its name, or by a heading for onsets."""
    name = vocabulary.fold(path.name)
    is_named = _LABEL_WORD.search(name) or any(w in name for w in vocabulary.DOUBTFUL if w[4:])
    has_onsets = re.match(rb"(?i)[^\n]*onset[^\n]*[,;\t]", read_head(path, 1024))
    return bool(is_named or has_onsets) and may_be_labels(path) and not is_model_output(path)


def find_label_files(recordings: Iterable[Path]) -> dict[Path, LabelFiles]:
    """Sort the files beside each recording. One belongs to the longest name that it starts with."""
    found, by_folder = {path: LabelFiles() for path in recordings}, defaultdict(list)
    for path in found:
        by_folder[path.parent].append(path)
    for folder, own in by_folder.items():
        files = sorted(path for path in folder.glob("*") if path.is_file())
        signals = {*own, *filter(is_recording, files)}
        owners: dict[str, list[LabelFiles]] = defaultdict(list)
        for path in signals:
            stem = recording_stem(path.name)
            for name in {stem, re.sub("_i?eeg$", "", stem)}:
                owners[name] += [found[path]] if path in found else []
        for file in (file for file in files if file not in signals):
            cuts = (match.start() for match in re.finditer(r"[_. -]", file.name))
            if stem := max((file.name[:c] for c in cuts if file.name[:c] in owners), default=""):
                for label_files in owners[stem]:
                    _sort_file(file, file.name[len(stem) :].lower(), label_files)
            elif _looks_like_labels(file):
                for path in own:
                    found[path].unread.append(file)
    for path, label_files in found.items():
        if label_files.standard:  # BIDS describes that table's columns in _events.json
            label_files.unread = [p for p in label_files.unread if p.suffix != ".json"]
        if not label_files.standard and (table := find_inherited_table(path, "events")):
            label_files.standard.append(table)
    return found


def _sort_file(file: Path, ending: str, label_files: LabelFiles) -> None:
    if ending in _STANDARD:
        label_files.standard.append(file)
    elif _OTHER_TABLE.fullmatch(ending) and may_be_labels(file):
        label_files.others.append(file)
    elif may_be_labels(file) and not is_model_output(file):
        label_files.unread.append(file)
