"""Find which of a folder's recordings a run held out, wherever the folder now lies."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from eegops.datasets.dataset import Entry
from eegops.datasets.sources.raw_folder import recording_hashes
from eegops.errors import EegopsError
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference.detection import Detection
from eegops.recordings.read import companions
from eegops.recordings.spans import to_spans
from eegops.review.folder_files import FolderFile
from eegops.workspace import Workspace

_SAME_DURATION_S = 1.0


@dataclass(frozen=True)
class RunMatch:
    """The run's entry for each file that it held out, and for each that has `changed` since.

    `unscored` says why each file that is not in `entries` has no predictions. All are by file key.
    """

    entries: dict[str, Entry]
    changed: dict[str, Entry]
    unscored: dict[str, str]


def match_files(files: Sequence[FolderFile], scored: ScoredSet, workspace: Workspace) -> RunMatch:
    """Match by content or, if the run saw only events tables, by path and length."""
    by_hash, by_id = defaultdict(list), {}
    for entry, detection in scored.items():
        if entry.sha256:
            by_hash[entry.sha256].append(entry)
        else:
            by_id[_without_eeg(entry.id)] = entry, detection
    # One recording that has lost a companion file must not keep the others from review.
    complete = [f.listed.file for f in files if all(map(Path.is_file, companions(f.path)))]
    hashes = recording_hashes(files[0].folder, complete, workspace) if by_hash else {}
    # Of two copies of a recording, the one that has kept its name gets the errors.
    names = {(entry.sha256, entry.path.name) for entry in scored.entries}
    entries, unscored, originals = {}, {}, {}
    for file in sorted(files, key=lambda f: (hashes.get(f.listed.file), f.path.name) not in names):
        name, sha256 = file.listed.file, hashes.get(file.listed.file, "")
        namesake = by_id.get(_without_eeg(file.listed.id))
        if by_hash.get(sha256):
            entries[file.key], originals[sha256] = by_hash[sha256].pop(0), name
        elif sha256 in originals:
            unscored[file.key] = f"a copy of {originals[sha256]}"
        elif namesake and _has_length(file, *namesake):
            entries[file.key] = by_id.pop(_without_eeg(file.listed.id))[0]
        else:
            unscored[file.key] = "not held out"
    changed = _changed(files, scored.entries, entries)
    return RunMatch(entries, changed, unscored | dict.fromkeys(changed, "changed since the run"))


def _without_eeg(recording_id: str) -> str:
    """In BIDS, the table of `NAME_eeg.edf` is `NAME_events.tsv`."""
    return recording_id.removesuffix("_eeg")


def _has_length(file: FolderFile, entry: Entry, detection: Detection) -> bool:
    scored_s = max(end_s for _, end_s in (*to_spans(detection.segments), *entry.unlabelled))
    try:
        return abs(file.open().end_s - scored_s) <= _SAME_DURATION_S
    except (EegopsError, OSError):  # the work list reports it
        return False


def _changed(
    files: Sequence[FolderFile], entries: Sequence[Entry], matched: Mapping[str, Entry]
) -> dict[str, Entry]:
    """Find the files that stand in the place of an entry which no file matches."""
    matched_ids = {entry.id for entry in matched.values()}
    unmatched = [entry for entry in entries if entry.id not in matched_ids]
    by_path = {entry.path: entry for entry in unmatched}
    by_id = {_without_eeg(entry.id): entry for entry in unmatched if not entry.sha256}
    # Where the folder lay during the run, going by the files that it still has.
    roots = {files[0].folder}
    for file in files:
        relative = Path(file.listed.file).parts
        if (entry := matched.get(file.key)) and entry.path.parts[-len(relative) :] == relative:
            roots.add(entry.path.parents[len(relative) - 1])
    changed = {}
    for file in (file for file in files if file.key not in matched):
        places = [by_path.get(root / file.listed.file) for root in sorted(roots)]
        if entry := next(filter(None, places), by_id.get(_without_eeg(file.listed.id))):
            changed[file.key] = entry
    return changed
