"""A data set: labelled recordings, each in a group."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path

from eegops.datasets.reviews.corrections import ReviewedSpans
from eegops.errors import unknown
from eegops.files import sha256_json, write_json
from eegops.recordings.labels.seizure_times import Rating
from eegops.recordings.read import read
from eegops.recordings.recording import Event, Recording
from eegops.recordings.spans import Spans, merge_spans

FORMAT_VERSION = 1

_LISTED_FIELDS = ("name", "simulated", "rate_hz", "segment_samples", "labels", "positive_label")


@dataclass(frozen=True)
class Entry:
    """One recording of a data set: a short one has a `label`, a continuous one has `events`.

    `id` is unique in the data set. `group` is the patient where known, else the recording. `sha256`
    is the file's hash, and `rate_hz` is for files that do not state their rate. `site` is where it
    was recorded: the name of its data set, unless a manifest gives one. `reviewed` holds the spans
    that nobody has read, and the events that a reader rejected. The `uncertain` spans are
    neither seizure nor background. `channel_names` is the setting `data.channels`. If several
    `raters` labelled it, `rater_rule` joined them.
    """

    id: str
    path: Path
    group: str
    sha256: str
    label: str | None = None
    events: tuple[Event, ...] = ()
    rate_hz: float | None = None
    site: str = ""
    reviewed: ReviewedSpans = field(default_factory=ReviewedSpans)
    uncertain: Spans = ()
    channel_names: tuple[tuple[str, str], ...] = ()
    raters: tuple[Rating, ...] = ()
    rater_rule: str = ""

    @property
    def unlabelled(self) -> Spans:
        """The time that is neither trained on nor scored: unread, or uncertain."""
        return merge_spans([*self.reviewed.unread, *self.uncertain])

    def open(self) -> Recording:
        # Its notes were read with its folder's, so there is no encoding to guess or to warn of.
        names = dict(self.channel_names)
        return read(self.path, self.rate_hz, encoding="latin_1", channel_names=names)


@dataclass(frozen=True)
class Dataset:
    """Labelled recordings on disk, sorted by id.

    `reference` is the catalogue name or folder that opens it again. A data set that was merged from
    several has the others' in `further_references`. Short recordings are scored in windows of
    `segment_samples` at `rate_hz`; both are None for continuous data. `labels` lists the classes of
    short recordings, `label_aliases` gives other names for them, and `positive_label` is the one
    that a detector should find.
    """

    name: str
    reference: str
    entries: tuple[Entry, ...]
    terms: str
    citation: str = ""
    simulated: bool = False
    rate_hz: float | None = None
    segment_samples: int | None = None
    labels: tuple[str, ...] = ()
    label_aliases: Mapping[str, str] = field(default_factory=dict)
    positive_label: str | None = None
    default_task: str = "seizure"
    further_references: tuple[str, ...] = ()

    @property
    def continuous(self) -> bool:
        return self.segment_samples is None

    @cached_property
    def digest(self) -> str:
        """The hash of the signals, groups and labels. It does not depend on the files' paths."""
        rows = []
        for entry in self.entries:
            row: list[object] = [entry.id, entry.group, entry.sha256, entry.label, entry.rate_hz]
            row += [[float(event.onset_s), float(event.duration_s)] for event in entry.events]
            if entry.reviewed != ReviewedSpans():
                row.append(asdict(entry.reviewed))
            if entry.uncertain or entry.channel_names:
                row.append([entry.uncertain, entry.channel_names])
            rows.append(row)
        return sha256_json(rows)


def names_patients(entries: Iterable[Entry]) -> bool:
    """Whether any recording's patient is known. Otherwise each is a group of its own."""
    return any(entry.group != entry.id for entry in entries)


def recording_kind(continuous: bool) -> str:
    """Name a kind of recordings as `Family.takes` does."""
    return "continuous" if continuous else "short"


def select_groups(wanted: Sequence[str], groups: Iterable[str], dataset: str) -> set[str]:
    """Select the `wanted` groups, ignoring case and a `sub-` prefix, or all if none is named."""
    groups, chosen = set(groups), set()
    for name in wanted:
        spellings = (name.casefold(), f"sub-{name.casefold()}")
        matches = {name} & groups or {group for group in groups if group.casefold() in spellings}
        if not matches:
            raise unknown(f"patient of '{dataset}' in data.patients:", name, groups)
        chosen |= matches
    return chosen or groups


def write_recording_list(path: Path, dataset: Dataset) -> None:
    """Write the list that DVC watches. It follows signals, labels, groups and sites, not paths."""
    recordings = [
        {key: getattr(entry, key) for key in ("id", "group", "site", "sha256", "label")}
        | {"events": [[event.onset_s, event.duration_s] for event in entry.events]}
        for entry in dataset.entries
    ]
    header = {key: getattr(dataset, key) for key in _LISTED_FIELDS} | {"sha256": dataset.digest}
    write_json(path, {"format_version": FORMAT_VERSION, **header, "recordings": recordings})
