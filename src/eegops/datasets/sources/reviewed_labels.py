"""Apply a folder's reviews to its labels, and report what they changed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from eegops.datasets.dataset import Entry
from eegops.datasets.reviews.corrections import (
    REVIEW,
    CorrectedLabels,
    correct_labels,
    reviewed_time,
)
from eegops.datasets.reviews.records import Review
from eegops.datasets.reviews.store import load_reviews
from eegops.datasets.sources.raw_folder import ListedRecording
from eegops.errors import EegopsError, some
from eegops.recordings.discovery import scan_folder
from eegops.recordings.spans import subtract_spans, to_spans, total_s
from eegops.reporting import logger, warn
from eegops.workspace import Workspace


def load_folder_reviews(folder: Path, workspace: Workspace) -> dict[str, Review]:
    """Load the reviews of a folder's recordings, keyed by their paths in it."""
    if not workspace.reviews.is_dir():
        return {}
    return load_reviews(folder, scan_folder(folder).signal_files(), workspace)


def apply_review_patients(
    listed: Sequence[ListedRecording], reviews: Mapping[str, Review]
) -> list[ListedRecording]:
    """Give each recording that the manifest omits the patient that its review names."""
    given = {file: review.patient for file, review in reviews.items() if review.patient}
    named = [
        item if item.labelled else replace(item, group=given.get(item.file, item.group))
        for item in listed
    ]
    omitted = (item for item in named if not item.labelled and item.file in reviews)
    if unknown := [item.file for item in omitted if item.group == item.id]:
        warn(
            f"No patient is known for {some(unknown)}, so each is its own group. If it is someone "
            "in the manifest, scores will be too high: name the patient in 'eegops review'."
        )
    return named


def corrected_labels(item: ListedRecording, review: Review) -> CorrectedLabels:
    """Return a recording's labels as its review corrects them."""
    return correct_labels(item.events if item.labelled else None, review, item.source)


def apply_reviews(
    folder: Path, listed: Sequence[ListedRecording], reviews: Mapping[str, Review]
) -> list[ListedRecording]:
    """Correct each recording's labels. One with no labels and no review is left out, and named."""
    kept, changes, left_out = [], [], []
    for item in listed:
        review = reviews.get(item.file) if item.label is None else None
        if review is None or not (item.labelled or reviewed_time(review)):
            if item.fault:
                raise EegopsError(item.fault)
            if item.labelled:
                kept.append(item)
            else:
                left_out.append(item.file)
            continue
        changes.append(correction := corrected_labels(item, review))
        if item.fault:
            warn(f"{item.fault} Its review alone is used.")
        for conflict in correction.conflicts:
            warn(f"For {item.file}, {conflict}")
        kept.append(_with_correction(item, correction))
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
    """Apply the reviews to a data set that eegops fetched into `folder`."""
    files = {entry.path.relative_to(folder).as_posix(): entry for entry in entries}
    reviews = load_reviews(folder, files, workspace)
    listed = [
        ListedRecording(e.id, file, "", events=e.events, source="its source")
        for file, e in files.items()
    ]
    return [
        replace(entry, events=item.events, reviewed=item.reviewed)
        for entry, item in zip(entries, apply_reviews(folder, listed, reviews), strict=True)
    ]


def _with_correction(item: ListedRecording, correction: CorrectedLabels) -> ListedRecording:
    events = [seizure.event for seizure in correction.labels.seizures]
    # The notes or rows that gave a seizure remain its source, unless the review changed it.
    kept = [s for s in item.labels.seizures if s.event in events and item.labelled]
    seizures = (*kept, *(s for s in correction.labels.seizures if s.source))
    # A reader's verdict on an event settles the doubt about its time.
    decided = [*to_spans(s.event for s in seizures if s not in kept), *correction.reviewed.rejected]
    uncertain = (
        replace(doubt, onset_s=onset_s, offset_s=offset_s)
        for doubt in item.labels.uncertain
        for onset_s, offset_s in subtract_spans([(doubt.onset_s, doubt.offset_s)], decided)
    )
    changed = correction.added or correction.moved or correction.removed
    source = f"{item.source} and {REVIEW}" if changed else item.source
    return replace(
        item,
        events=correction.labels.events,
        source=source if item.labelled else REVIEW,
        labels=replace(item.labels, seizures=seizures, uncertain=tuple(uncertain)),
        reviewed=correction.reviewed,
        labelled=True,
    )


def _summary(folder: Path, changes: Sequence[CorrectedLabels]) -> str:
    added = sum(change.added for change in changes)
    moved = sum(change.moved for change in changes)
    removed = sum(change.removed for change in changes)
    sentences = [
        f"The reviews of {len(changes)} recording(s) in {folder} change {added + moved + removed} "
        f"label(s): {added} added, {moved} moved, {removed} removed."
    ]
    if rejected := sum(len(change.reviewed.rejected) for change in changes):
        sentences.append(f"{rejected} rejected event(s) are hard examples for training.")
    if unread_s := sum(total_s(change.reviewed.unread) for change in changes):
        length = f"{unread_s / 3600:.1f} h" if unread_s >= 3600 else f"{unread_s:.0f} s"
        sentences.append(f"{length} that nobody has read is neither trained on nor scored.")
    return " ".join(sentences)
