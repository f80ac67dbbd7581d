"""Find the BIDS tables that apply to a recording, and apply its `channels.tsv`."""

import re
from dataclasses import replace
from pathlib import Path

from eegops.errors import EegopsError
from eegops.recordings.channels import (
    canonical_name,
    warning_about,
    with_channels,
    with_kind,
    with_references,
    with_unit,
)
from eegops.recordings.recording import Recording
from eegops.recordings.signal_types import kind_of_type
from eegops.recordings.tables.table import NoHeaderError, TextRow, heading_key, read_table
from eegops.recordings.text import is_missing

_RECORDING_NAME = re.compile(r"(.+)_i?eeg(\.\w+)+")


def find_inherited_table(recording: Path, suffix: str) -> Path | None:
    """Find the `_SUFFIX.tsv` that applies to a recording by the BIDS inheritance principle.

    That is the nearest one whose name has no entity, such as `run-2`, that the recording's lacks.
    """
    if not (match := _RECORDING_NAME.fullmatch(recording.name)):
        return None
    entities = set(match[1].split("_"))
    # Inside a `sub-` folder, the search goes up to the BIDS root.
    folders = recording.absolute().parents
    subject = next((depth for depth, f in enumerate(folders[:3]) if f.name.startswith("sub-")), -1)
    for folder in folders[: subject + 2]:
        by_specificity: dict[int, list[Path]] = {}
        for table in sorted(folder.glob(f"*{suffix}.tsv")):
            *table_entities, last = table.stem.split("_")
            if last == suffix and entities.issuperset(table_entities):
                by_specificity.setdefault(len(table_entities), []).append(table)
        if by_specificity:
            if len(best := by_specificity[max(by_specificity)]) > 1:
                tables = " and ".join(map(str, best))
                raise EegopsError(f"{tables} both apply to {recording.name}. Keep one.")
            return best[0]
    return None


def apply_channel_table(recording: Recording, table: Path) -> Recording:
    """Return the recording with the types, units, references and statuses of its `channels.tsv`."""
    rows = _read_rows(table)
    # Converters respell labels: `EEG Fp1-Ref` in the file is often `Fp1` in the table.
    by_name = {_label_key(row.text("name")): row for row in reversed(rows)}
    by_label = {row.text("name"): row for row in reversed(rows)}
    channels, references, unlisted, unknown = [], [], [], []
    for channel in recording.channels:
        row = by_label.get(channel.label) or by_name.get(_label_key(channel.label))
        if row is None:
            unlisted.append(channel.name)
        else:
            channel = with_unit(channel, row.text("units"))
            if kind := kind_of_type(row.text("type")):
                channel = with_kind(channel, kind)
            elif not is_missing(row.text("type")):
                unknown.append(f"{channel.name} ({row.text('type')})")
            channel = replace(channel, bad=channel.bad or _is_bad(row))
        channels.append(channel)
        reference = row.text("reference") if row else ""
        references.append("" if is_missing(reference) else reference)
    recording = with_channels(recording, with_references(channels, references))
    warnings = list(recording.warnings)
    warnings += warning_about(f"{table.name} has types that are not known", unknown)
    warnings += warning_about(f"{table.name} has no row for these channels", unlisted)
    return replace(recording, warnings=tuple(warnings))


def _read_rows(table: Path) -> list[TextRow]:
    """Read the rows, with their cells under the headings as BIDS spells them."""
    try:
        rows = read_table(table, lambda cells: "name" in map(heading_key, cells)).rows
    except NoHeaderError as error:
        raise EegopsError(f"{error} Add one, with name, type and units.") from None
    return [replace(r, cells={heading_key(h): cell for h, cell in r.cells.items()}) for r in rows]


def _label_key(label: str) -> str:
    name = re.sub(r"(?i)^(EEG|POL) |-ref$", "", canonical_name(label))
    return re.sub(r"\s", "", name).casefold()


def _is_bad(row: TextRow) -> bool:
    status = row.text("status").lower()
    if status not in ("good", "bad") and not is_missing(status):
        raise row.error(f"the status is {row.text('status')!r}. Write good, bad or n/a.")
    return status == "bad"
