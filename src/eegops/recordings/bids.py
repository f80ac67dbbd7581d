"""BIDS: the tables that apply to a recording, and what `channels.tsv` says of its channels."""

import re
from dataclasses import replace
from pathlib import Path

from eegops.errors import EegopsError
from eegops.recordings.channels import canonical_name, channel_warnings, of_kind
from eegops.recordings.recording import Kind, Recording
from eegops.recordings.text import TextRow, is_missing, read_table

_RECORDING = re.compile(r"(.+)_i?eeg(\.\w+)+")
_KINDS: dict[str, Kind] = {"EEG": "eeg", **dict.fromkeys(("SEEG", "ECOG", "DBS"), "intracranial")}
_OTHER_TYPES = (
    *("ECG", "EKG", "EMG", "EOG", "HEOG", "VEOG", "MISC", "OTHER", "TRIG", "REF", "RESP", "PPG"),
    *("GSR", "TEMP", "AUDIO", "EYEGAZE", "PUPIL", "PD", "SYSCLOCK", "ADC", "DAC", "ACCEL", "GYRO"),
)
_KINDS |= dict.fromkeys(_OTHER_TYPES, "other")


def inherited_table(recording: Path, suffix: str) -> Path | None:
    """The nearest `_SUFFIX.tsv` whose name has no entity, such as `run-2`, that the file lacks."""
    if not (named := _RECORDING.fullmatch(recording.name)):
        return None
    entities = set(named[1].split("_"))
    for folder in _levels(recording.absolute()):
        fitting: dict[int, list[Path]] = {}
        for table in sorted(folder.glob(f"*{suffix}.tsv")):
            *own, last = table.stem.split("_")
            if last == suffix and entities.issuperset(own):
                fitting.setdefault(len(own), []).append(table)
        if fitting and len(best := fitting[max(fitting)]) > 1:
            raise EegopsError(
                f"{' and '.join(map(str, best))} both apply to {recording.name}. Keep one."
            )
        if fitting:
            return best[0]
    return None


def with_channel_table(recording: Recording, table: Path) -> Recording:
    """The recording with the types and the bad channels that its `channels.tsv` gives."""
    rows = read_table(table, {"name": (), "type": (), "status": ()}, needed=("name",))
    # Converters respell labels: `EEG Fp1-Ref` in the file is often `Fp1` in the table.
    by_name = {_key(row.text("name")): row for row in reversed(rows)}
    by_label = {row.text("name"): row for row in reversed(rows)}
    channels, unlisted, unknown = [], [], []
    for channel in recording.channels:
        row = by_label.get(channel.label) or by_name.get(_key(channel.label))
        if row is None:
            unlisted.append(channel.name)
        else:
            if (kind := row.text("type").upper()) in _KINDS:
                channel = of_kind(channel, _KINDS[kind])
            elif not is_missing(kind):
                unknown.append(f"{channel.name} ({row.text('type')})")
            channel = replace(channel, bad=channel.bad or _is_bad(row))
        channels.append(channel)
    # What was said of the channels before their types were known may no longer hold.
    outdated = channel_warnings(recording.channels)
    warnings = [text for text in recording.warnings if text not in outdated]
    warnings += channel_warnings(channels)
    if unknown:
        warnings.append(f"{table.name} has types that are not known: {', '.join(unknown)}.")
    if unlisted:
        warnings.append(f"{table.name} has no row for these channels: {', '.join(unlisted)}.")
    return replace(recording, channels=tuple(channels), warnings=tuple(warnings))


def _levels(recording: Path) -> list[Path]:
    """The recording's folder and, inside a `sub-` folder, those above it up to the data set's."""
    folders = list(recording.parents)
    subject = next((at for at, f in enumerate(folders[:3]) if f.name.startswith("sub-")), -1)
    return folders[: subject + 2]


def _key(label: str) -> str:
    name = re.sub(r"(?i)^(EEG|POL) |-ref$", "", canonical_name(label))
    return re.sub(r"\s", "", name).casefold()


def _is_bad(row: TextRow) -> bool:
    status = row.text("status").lower()
    if status not in ("good", "bad") and not is_missing(status):
        raise row.error(f"the status is {row.text('status')!r}. Write good, bad or n/a.")
    return status == "bad"
