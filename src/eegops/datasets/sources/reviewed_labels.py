"""A folder's labels with its reviews applied, and a word on what they changed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from eegops.datasets.dataset import Entry
from eegops.datasets.reviews.corrections import REVIEW, CorrectedLabels, correct, known_time
from eegops.datasets.reviews.records import Review
from eegops.datasets.reviews.store import reviews_of
from eegops.datasets.sources.raw_folder import ListedRecording
from eegops.errors import EegopsError, some
from eegops.recordings.discovery import survey
from eegops.recordings.labels.seizure_times import Labels
from eegops.recordings.spans import total_s
from eegops.reporting import logger, warn
from eegops.workspace import Workspace


def folder_reviews(folder: Path, workspace: Workspace) -> dict[str, Review]:
    """The reviews of a folder's recordings, by their paths in it."""
    if not workspace.reviews.is_dir():
        return {}
    return reviews_of(folder, survey(folder).signal_files(), workspace)


def with_patients(
    listed: Sequence[ListedRecording], reviews: Mapping[str, Review]
) -> list[ListedRecording]:
    """A review names the patient of a recording that the manifest does not list."""
    given = {file: review.patient for file, review in reviews.items() if review.patient}
    named = [i if i.labelled else replace(i, group=given.get(i.file, i.group)) for i in listed]
    if unknown := [
        i.file for i in named if not i.labelled and i.group == i.id and i.file in reviews
    ]:
        warn(
            f"No patient is known for {some(unknown)}, so each is its own group. If it is someone "
            "in the manifest, scores will be too high: name the patient in 'eegops review'."
        )
    return named


def corrected(item: ListedRecording, review: Review) -> CorrectedLabels:
    return correct(item.events if item.labelled else None, review, item.source)


def with_reviews(
    folder: Path, listed: Sequence[ListedRecording], reviews: Mapping[str, Review]
) -> list[ListedRecording]:
    """A recording that has neither labels nor a review is left out, and named."""
    kept, changes, left_out = [], [], []
    for item in listed:
        review = reviews.get(item.file) if item.label is None else None
        if review is None or not (item.labelled or known_time(review)):
            if item.fault:
                raise EegopsError(item.fault)
            if item.labelled:
                kept.append(item)
            else:
                left_out.append(item.file)
            continue
        changes.append(found := corrected(item, review))
        if item.fault:
            warn(f"{item.fault} Its review alone is used.")
        for conflict in found.conflicts:
            warn(f"For {item.file}, {conflict}")
        kept.append(_changed(item, found))
    if not kept and left_out:
        raise EegopsError(
            f"No recording in {folder} has labels, or has been read yet. Run 'eegops review' on it."
        )
    if left_out:
        warn(
            f"In {folder}, {len(left_out)} recording(s) have no labels and have not been read, so "
            f"they are left out: {some(left_out)}."
        )
    if changes:
        logger.info(_summary(folder, changes))
    return kept


def reviewed_entries(folder: Path, entries: Sequence[Entry], workspace: Workspace) -> list[Entry]:
    """The recordings of a data set that eegops fetched into `folder`, as they were corrected."""
    files = {entry.path.relative_to(folder).as_posix(): entry for entry in entries}
    reviews = reviews_of(folder, files, workspace)
    listed = [
        ListedRecording(e.id, file, "", events=e.events, source="its source")
        for file, e in files.items()
    ]
    return [
        replace(entry, events=item.events, reviewed=item.reviewed)
        for entry, item in zip(entries, with_reviews(folder, listed, reviews), strict=True)
    ]


def _changed(item: ListedRecording, found: CorrectedLabels) -> ListedRecording:
    spans = [seizure.event for seizure in found.labels.seizures]
    # The notes or rows that gave a seizure are still its source, while it stands.
    standing = [s for s in item.labels.seizures if s.event in spans and item.labelled]
    seizures = (*standing, *(s for s in found.labels.seizures if s.source))
    touched = found.added or found.moved or found.removed
    source = f"{item.source} and {REVIEW}" if touched else item.source
    return replace(
        item,
        events=found.labels.events,
        source=source if item.labelled else REVIEW,
        labels=Labels(seizures, item.labels.left_out),
        reviewed=found.reviewed,
        labelled=True,
    )


def _summary(folder: Path, changes: Sequence[CorrectedLabels]) -> str:
    added, moved, removed = (
        sum(getattr(one, kind) for one in changes) for kind in ("added", "moved", "removed")
    )
    words = [
        f"The reviews of {len(changes)} recording(s) in {folder} change {added + moved + removed} "
        f"label(s): {added} added, {moved} moved, {removed} removed."
    ]
    if rejected := sum(len(one.reviewed.rejected) for one in changes):
        words.append(f"{rejected} rejected event(s) are hard examples for training.")
    if unread_s := sum(total_s(one.reviewed.unread) for one in changes):
        length = f"{unread_s / 3600:.1f} h" if unread_s >= 3600 else f"{unread_s:.0f} s"
        words.append(f"{length} that nobody has read is neither trained on nor scored.")
    return " ".join(words)
