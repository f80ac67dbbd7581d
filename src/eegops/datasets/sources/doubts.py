"""Say what is in doubt in some labels, and give the lines of `params.yaml` that settle it."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

from eegops.errors import EegopsError, some
from eegops.recordings.labels.annotations import REASON_REPEAT
from eegops.recordings.labels.note_meaning import REASON_UNLISTED_WORD
from eegops.recordings.labels.raters import describe_rule, disagreement_spans
from eegops.recordings.labels.seizure_times import Labels, Uncertain
from eegops.recordings.spans import total_s
from eegops.reporting import logger, warn
from eegops.settings import DataSettings

_MOST_QUOTED = 50
_CHOICES = {
    "notes": ("uncertain", "seizure, start, end, background, uncertain, or a program's detection"),
    "columns": (
        "label",
        "label, ignore, onset, offset, duration, date, seizure (0 or 1), file, ...",
    ),
    "channels": ("ignore", "an electrode (Fp1), a pair (F7-T7), eeg or ignore"),
}


def warn_of_raters(labels: Iterable[Labels]) -> None:
    """Say by which rule several raters' labels were joined, and what that leaves in doubt."""
    if not (joined := [own for own in labels if own.rater_rule]):
        return
    names = sorted({rater.name for own in joined for rater in own.raters})
    rule = describe_rule(joined[0].rater_rule)
    message = f"The labels of the raters {some(names)} are joined by {rule}."
    if spans := [span for own in joined for span in disagreement_spans(own)]:
        message += (
            f" They disagree on {total_s(spans):g} s, which is neither trained on nor scored until "
            "it is settled in 'eegops review'."
        )
    logger.warning(message)


def warn_of_labels(where: Path, labels: Iterable[Labels], data: DataSettings) -> None:
    """Warn of the notes that are uncertain or not counted."""
    labels = list(labels)
    if doubts := open_doubts(labels):
        warn(
            f"In {where}, some time is uncertain, and is neither trained on nor scored: "
            f"{describe_doubts(doubts)}. {_remedy(doubts)}"
        )
    left_out = [s for own in labels for s in own.left_out if not s.denies_seizure]
    if ignored := {repr(s.note.label): 0 for s in left_out if s.reason == REASON_UNLISTED_WORD}:
        warn(f"In {where}, data.seizure_words leaves out these notes: {some(ignored)}.")
    if texts := Counter(s.note.label for s in left_out if s.reason != REASON_REPEAT):
        warn(
            f"In {where}, {texts.total()} note(s) are not counted as seizures: "
            f"{some((repr(text) for text, _ in texts.most_common()), 5)}. `eegops data labels` "
            "lists them."
        )


def require_some_certainty(where: Path | str, labels: Iterable[Labels]) -> None:
    """Raise if there are doubts, and no label that is certain."""
    labels = list(labels)
    if (doubts := open_doubts(labels)) and not any(own.is_explicit for own in labels):
        raise EegopsError(
            f"No label in {where} is certain. It has {describe_doubts(doubts)}. Add the word for a "
            "seizure to data.seizure_words, or edit these lines into params.yaml:\n"
            + settings_lines(doubts)
        )


def open_doubts(labels: Iterable[Labels]) -> list[Uncertain]:
    return [doubt for own in labels for doubt in own.uncertain if not doubt.settled]


def describe_doubts(doubts: Iterable[Uncertain]) -> str:
    """Quote each distinct wording once, with its count."""
    counts = Counter(doubt.text for doubt in doubts).most_common()
    return some((f"{text[:120]!r} ({_times(count)})" for text, count in counts), _MOST_QUOTED)


def settings_lines(doubts: Iterable[Uncertain], channels: Iterable[str] = ()) -> str:
    """Write the YAML that settles some doubts. As it is, it leaves each of them out."""
    doubts = list(doubts)
    counts: Mapping[str, Counter[str]] = {
        "columns": Counter(column for doubt in doubts for column in doubt.columns),
        "notes": Counter(doubt.text for doubt in doubts),
        "channels": Counter(channels),
    }
    lines = []
    for setting, keys in counts.items():
        default, choices = _CHOICES[setting]
        if keys:
            lines.append(f"  {setting}:  # {choices}")
        for key, count in keys.items():
            lines.append(f"    {json.dumps(key, ensure_ascii=False)}: {default}  # {_times(count)}")
    return "\n".join(["data:", *lines]) if lines else ""


def _remedy(doubts: Iterable[Uncertain]) -> str:
    settings = "data.notes"
    if columns := {repr(column): 0 for doubt in doubts for column in doubt.columns}:
        settings += f", or data.columns for {some(columns)}"
    return f"Settle it with {settings}: `eegops data labels` prints the lines."


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count} times"
