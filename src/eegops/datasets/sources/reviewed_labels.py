"""Apply a folder's reviews to its labels, and report what they changed."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from eegops.datasets.dataset import Entry
from eegops.datasets.reviews.corrections import (
    REVIEW,
    CorrectedLabels,
    ReviewedSpans,
    correct_labels,
)
from eegops.datasets.reviews.records import Review
from eegops.datasets.reviews.store import load_reviews
from eegops.datasets.sources.doubts import warn_of_raters
from eegops.datasets.sources.raw_folder import ListedRecording
from eegops.errors import EegopsError, some
from eegops.recordings.discovery import scan_folder
from eegops.recordings.labels.seizure_times import Seizure
from eegops.recordings.spans import merge_spans, overlapping, to_spans, total_s
from eegops.reporting import logger, warn
from eegops.settings import Settings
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


def corrected_labels(item: ListedRecording, review: Review, rule: str) -> CorrectedLabels:
    """Return a recording's labels as its review corrects them."""
    # A published data set lists events alone. Others quote the notes or rows that gave each.
    seizures = [
        seizure
        for event in item.events
        for seizure in [s for s in item.labels.seizures if s.event == event] or [Seizure(event, "")]
    ]
    if item.labelled:
        return correct_labels(
            replace(item.labels, seizures=tuple(seizures)), item.source, review, rule
        )
    return correct_labels(replace(item.labels, seizures=(), raters=()), None, review, rule)


def apply_reviews(
    folder: Path, listed: Sequence[ListedRecording], reviews: Mapping[str, Review], rule: str
) -> list[ListedRecording]:
    """Correct each recording's labels, joining its readers' by `rule`.

    One whose review is damaged, or that has no labels and no review, is left out, and named.
    """
    kept, changes, unread, damaged = [], [], [], []
    for item in listed:
        review = reviews.get(item.file) if item.label is None else None
        if review and review.damage:
            damaged.append(f"{review.damage} Until then, {item.file} is left out.")
        elif review and (item.labelled or review.judged):
            correction = corrected_labels(item, review, rule)
            if item.fault:
                warn(f"{item.fault} Its review alone is used.")
            for conflict in correction.conflicts:
                warn(f"For {item.file}, {conflict}")
            changes.append(change := _count_changes(item, correction))
            kept.append(_with_correction(item, correction, bool(change.total())))
        elif item.fault:
            raise EegopsError(item.fault)
        elif item.labelled:
            kept.append(item)
        else:
            unread.append(item.file)
    if not kept and damaged:
        raise EegopsError(damaged[0])
    if not kept and unread:
        raise EegopsError(
            f"No recording in {folder} has labels, or has been read yet. Run 'eegops review' on it."
        )
    for message in damaged:
        warn(message)
    if unread:
        warn(
            f"In {folder}, {len(unread)} recording(s) have no labels and have not been read, so "
            f"they are left out: {some(unread)}."
        )
    if changes:
        logger.info(_summary(folder, changes, [item.reviewed for item in kept]))
    warn_of_raters(item.labels for item in kept)
    return kept


def reviewed_entries(folder: Path, entries: Sequence[Entry], settings: Settings) -> list[Entry]:
    """Apply the reviews to a data set that eegops fetched into `folder`."""
    files = {entry.path.relative_to(folder).as_posix(): entry for entry in entries}
    reviews = load_reviews(folder, files, settings.workspace)
    listed = [
        ListedRecording(e.id, file, "", events=e.events, source="its source")
        for file, e in files.items()
    ]
    return [
        replace(
            entry := files[item.file],
            events=item.events,
            reviewed=item.reviewed,
            uncertain=merge_spans(entry.uncertain + item.labels.uncertain_spans),
            raters=item.labels.raters,
            rater_rule=item.labels.rater_rule,
        )
        for item in apply_reviews(folder, listed, reviews, settings.data.rater_rule)
    ]


def _with_correction(
    item: ListedRecording, correction: CorrectedLabels, is_changed: bool
) -> ListedRecording:
    source = f"{item.source} and {REVIEW}" if is_changed else item.source
    return replace(
        item,
        events=correction.labels.events,
        source=source if item.labelled else REVIEW,
        labels=correction.labels,
        reviewed=correction.reviewed,
        labelled=True,
    )


def _count_changes(item: ListedRecording, correction: CorrectedLabels) -> Counter[str]:
    before, after = (
        to_spans(item.events if item.labelled else ()),
        to_spans(correction.labels.events),
    )
    changes, doubted = Counter[str](), correction.labels.uncertain_spans
    for span in set(before).difference(after):
        if overlapping(after, span):
            changes["moved"] += 1
        else:
            changes["in dispute" if overlapping(doubted, span) else "removed"] += 1
    changes["added"] = sum(not overlapping(before, span) for span in after)
    return changes


def _summary(
    folder: Path, changes: Sequence[Counter[str]], reviewed: Sequence[ReviewedSpans]
) -> str:
    counts = sum(changes, Counter[str]())
    sentences = [
        f"The reviews of {len(changes)} recording(s) in {folder} change {counts.total()} label(s): "
        f"{counts['added']} added, {counts['moved']} moved, {counts['removed']} removed"
        + (f", {counts['in dispute']} in dispute." if counts["in dispute"] else ".")
    ]
    if rejected := sum(len(one.rejected) for one in reviewed):
        sentences.append(f"{rejected} rejected event(s) are hard examples for training.")
    if unread_s := sum(total_s(one.unread) for one in reviewed):
        length = f"{unread_s / 3600:.1f} h" if unread_s >= 3600 else f"{unread_s:.0f} s"
        sentences.append(f"{length} that nobody has read is neither trained on nor scored.")
    return " ".join(sentences)
