"""The table that the recording rules check: a row of statistics for each recording."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from eegops.datasets.dataset import Dataset, Entry
from eegops.errors import EegopsError, some
from eegops.recordings import montage
from eegops.recordings.channels import uv_per_unit
from eegops.recordings.labels.seizure_times import fills_recording
from eegops.recordings.limits import MAX_OVERRUN_S
from eegops.recordings.quality import ChannelQuality, channel_quality
from eegops.recordings.recording import Event, Recording
from eegops.recordings.spans import spans_overlap, to_spans, total_s
from eegops.reporting import progress

Row = dict[str, Any]


def recording_table(dataset: Dataset) -> list[Row]:
    """Read every recording. A row omits what cannot be computed, and `X_in` says where X was."""
    rows = []
    with progress("Checking recordings", len(dataset.entries)) as advance:
        for entry in dataset.entries:
            row: Row = {"recording": entry.id, "group": entry.group, "label": entry.label or ""}
            try:
                row |= _recording_columns(entry, entry.open()) | {"readable": True}
            except (EegopsError, OSError) as error:
                cause = error.strerror if isinstance(error, OSError) else error
                # The versioned report must not depend on the folder.
                message = str(cause).replace(str(entry.path), entry.path.name)
                row |= {"readable": False, "error": message}
            rows.append(row)
            advance(1)
    _count_copies(dataset.entries, rows)
    _compare_channels(rows)
    _count_classes(dataset, rows)
    return rows


def _recording_columns(entry: Entry, recording: Recording) -> Row:
    eeg = montage.usable_channels(recording.channels)
    if not eeg or not recording.duration_s:
        raise EegopsError("it has no samples in any EEG channel that can be read.")
    channels, qualities = [recording.channels[i] for i in eeg], channel_quality(recording, eeg)
    rate_hz = channels[0].rate_hz
    outside = [event for event in entry.events if not _is_recorded(event, recording)]
    unknown_units = [channel.name for channel in channels if uv_per_unit(channel.unit) is None]
    names = montage.derivable_channels(recording.channels)
    sources = montage.derive_montage(names, recording.channels, recording.name).sources
    unused = montage.unused_channels(recording.channels, sources)
    row = {
        "rate_hz": rate_hz,
        "duration_s": recording.duration_s,
        "samples": round(recording.duration_s * rate_hz),
        "names": names,
        "unused_channels": len(unused),
        "unused_channels_in": some(unused, 12),
        "finite": all(quality.finite for quality in qualities),
        "events_outside": len(outside),
        "events_outside_in": some(f"{e.onset_s:g} s to {e.offset_s:g} s" for e in outside),
        "end_s": recording.end_s,
        "uncertain_s": round(total_s(entry.uncertain), 2),
        "all_seizure": fills_recording(entry.events, recording.end_s),
        "unknown_units": len(unknown_units),
        "unknown_units_in": some(unknown_units, 3),
        "oddities": len(recording.warnings),
        "oddities_in": " ".join(recording.warnings),
    }
    return row | _signal_columns(recording, qualities) if row["finite"] else row


def _signal_columns(recording: Recording, qualities: Sequence[ChannelQuality]) -> Row:
    stds_uv = [q.std * abs(recording.channels[q.index].uv_per_unit) for q in qualities]
    typical_uv = float(np.median(stds_uv))
    row: Row = {
        "live_channels": sum(quality.flat_fraction < 1 for quality in qualities),
        "extremes": tuple(sorted((np.float32(q.min_uv), np.float32(q.max_uv)) for q in qualities)),
    }
    if not row["live_channels"]:
        return row
    per_channel = {
        "flat_fraction": [q.flat_fraction for q in qualities],
        "saturated_fraction": [q.saturated_fraction for q in qualities],
        "mains_share": [max(q.mains_50_share, q.mains_60_share) for q in qualities],
        "peak_uv": [max(-q.min_uv, q.max_uv) for q in qualities],
        "times_weaker": [typical_uv / std_uv if std_uv else 1.0 for std_uv in stds_uv],
    }
    for column, values in per_channel.items():
        channel = int(np.argmax(values))
        row |= {column: round(values[channel], 4), f"{column}_in": qualities[channel].name}
    return row | {"std_uv": float(f"{typical_uv or max(stds_uv):.4g}")}


def _is_recorded(event: Event, recording: Recording) -> bool:
    span = event.onset_s, event.offset_s
    recorded = any(spans_overlap(span, segment) for segment in to_spans(recording.segments))
    return recorded and event.onset_s >= 0 and event.offset_s <= recording.end_s + MAX_OVERRUN_S


def _count_copies(entries: Sequence[Entry], rows: Sequence[Row]) -> None:
    # Only recordings that agree in length and extremes are read a second time.
    by_extremes, by_signal = defaultdict(list), defaultdict(list)
    for entry, row in zip(entries, rows, strict=True):
        extremes = row.pop("extremes", None)
        if row.get("live_channels"):
            by_extremes[row["samples"], extremes].append((entry, row))
    for candidates in by_extremes.values():
        for entry, row in candidates:
            by_signal[_signal_hash(entry.open()) if len(candidates) > 1 else entry.id].append(row)
    for copies in by_signal.values():
        for row in copies:
            others = [other for other in copies if other is not row]
            across = [other["recording"] for other in others if other["group"] != row["group"]]
            within = [other["recording"] for other in others if other["group"] == row["group"]]
            row |= {"copies_in_other_groups": len(across), "copies_across": some(across, 3)}
            row |= {"copies_in_own_group": len(within), "copies_within": some(within, 3)}


def _signal_hash(recording: Recording) -> tuple[str, ...]:
    """Hash the samples alone, whatever the file's format, header or order of channels."""
    eeg = montage.usable_channels(recording.channels)
    hashes = [hashlib.sha256() for _ in eeg]
    for segment in recording.segments:
        for block in recording.blocks(eeg, segment):
            for running, samples in zip(hashes, block, strict=True):
                running.update((samples + 0.0).astype(np.float32).tobytes())  # -0.0 becomes 0.0
    return tuple(sorted(running.hexdigest() for running in hashes))


def _compare_channels(rows: Sequence[Row]) -> None:
    measured = [row for row in rows if "names" in row]
    counts = Counter(name for row in measured for name in row["names"])
    usual = [name for name, count in counts.items() if 2 * count >= len(measured)]
    for row in measured:
        names = row.pop("names")
        lacking = [name for name in usual if name not in names]
        row |= {"missing_channels": len(lacking), "missing_channels_in": some(lacking, 4)}


def _count_classes(dataset: Dataset, rows: Sequence[Row]) -> None:
    if dataset.continuous:
        with_seizures = {entry.group for entry in dataset.entries if entry.events}
        for row in rows:
            row["group_with_seizures"] = row["group"] if row["group"] in with_seizures else None
        return
    counts = Counter(row["label"] for row in rows)
    for row in rows:
        row["class_size"] = round(counts[row["label"]] / max(counts.values()), 4)
