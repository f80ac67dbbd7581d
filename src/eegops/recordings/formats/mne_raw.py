"""Convert to and from MNE: a `Raw` to a recording, and events to `mne.Annotations`."""

import math
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegops.errors import EegopsError
from eegops.recordings import limits
from eegops.recordings.arrays import from_array, validate_rate
from eegops.recordings.breaks import TimedSegment
from eegops.recordings.channels import channel_warnings, make_channels, warning_about, with_kind
from eegops.recordings.montage import unused_channel_warnings, usable_channels
from eegops.recordings.quality import PLAUSIBLE_STD_UV
from eegops.recordings.recording import Channel, Event, Recording, Rows, Segment

UV_PER_VOLT = 1e6
# The first sample after each break, and its wall-clock seconds from the start, if they are known.
Breaks = Mapping[int, float | None]

_INTRACRANIAL = ("seeg", "ecog", "dbs")
# MNE fills a pause in the acquisition with zeros, under this annotation.
_SKIP_LABEL = "BAD_ACQ_SKIP"
# Where EEGLAB's event types are numbers, its boundary is -99.
_BOUNDARY_LABELS = (
    *("boundary", "-99", "-99.0", "BAD boundary", "EDGE boundary", "New Segment/", _SKIP_LABEL),
)
_PROBE_SAMPLES = 2000
# Most of MNE's warnings are about electrode positions and file names, which do not matter here.
_WARNING_TOPICS = ("annotation", "event", "log ", "21e", "physical range", "scaling", "tag ")


def is_raw(value: object) -> bool:
    # A caller with a Raw has already imported MNE, so there is no need to import it here.
    return "mne" in sys.modules and isinstance(value, sys.modules["mne"].io.BaseRaw)


def to_annotations(events: Iterable[Event], decision: str) -> Any:
    """Convert events to `mne.Annotations` described as `seizure`, timed from the first sample.

    Their extras, which MNE saves in FIF and in tables, say that a model made them.
    """
    import mne

    events = list(events)
    extras = [{"model": "eegops", "decision": decision} for _ in events]
    times = [e.onset_s for e in events], [e.duration_s for e in events]
    return mne.Annotations(*times, "seizure", extras=extras)


@contextmanager
def catch_mne_errors(name: str, format_name: str) -> Iterator[list[str]]:
    """Convert MNE's errors to `EegopsError`, and yield a list that gets its warnings on exit."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield messages
        except EegopsError:
            raise
        except Exception as error:  # a damaged file fails in MNE in every possible way
            cause = f"{type(error).__name__}: {error!s:.200}"
            raise format_error(name, format_name, cause) from error
    texts = (str(warning.message) for warning in caught if warning.category is RuntimeWarning)
    messages += [
        f"{_without_folders(text).rstrip('.')}."
        for text in dict.fromkeys(texts)
        if any(word in text.lower() for word in _WARNING_TOPICS) and "naming conv" not in text
    ]


def format_error(name: str, format_name: str, cause: str) -> EegopsError:
    return EegopsError(
        f"{name} cannot be read as {format_name}: {cause.rstrip('.')}. Copy it again with all its "
        "files, or export it as EDF+."
    )


def from_raw(raw: Any, name: str | None = None) -> Recording:
    """Wrap a `Raw` as a recording, with its channel types, bad channels and annotations."""
    name = name or next((Path(file).name for file in raw.filenames if file), "The Raw")
    channels = raw_channels(raw)
    return build_recording(raw, name, channels, [UV_PER_VOLT if c.unit else 1.0 for c in channels])


def epochs_as_recordings(epochs: Any) -> list[Recording]:
    """Convert each of MNE's `Epochs` to a recording of its good EEG channels."""
    channels = raw_channels(epochs)
    if not (kept := usable_channels(channels)):
        raise EegopsError("The epochs have no EEG channel that is not marked as bad.")
    with catch_mne_errors("The epochs", "EEG"):
        windows = epochs.get_data(kept, verbose="error") * UV_PER_VOLT
    rate_hz, named = epochs.info["sfreq"], tuple(channels[index] for index in kept)
    messages = tuple(unused_channel_warnings(channels, kept))
    return [
        replace(from_array(window, rate_hz, name=f"epoch {n}"), channels=named, warnings=messages)
        for n, window in enumerate(windows)
    ]


def raw_channels(raw: Any) -> list[Channel]:
    """Build a `Raw`'s channels. Those that it holds in volts have the unit µV, and others none."""
    from mne.io.constants import FIFF

    rate_hz, types = raw.info["sfreq"], raw.get_channel_types()
    # MNE gives volts. Its type for any channel that it knows nothing of is "eeg".
    volts = [kind in ("eeg", "eog", "ecg", "emg", *_INTRACRANIAL) for kind in types]
    units = ["uV" if in_volts else "" for in_volts in volts]
    channels = []
    columns = ((label, rate_hz, unit) for label, unit in zip(raw.ch_names, units, strict=True))
    for channel, kind, info in zip(make_channels(columns), types, raw.info["chs"], strict=True):
        if kind != "eeg":
            channel = with_kind(channel, "intracranial" if kind in _INTRACRANIAL else "other")
        elif info["unit"] not in (FIFF.FIFF_UNIT_V, FIFF.FIFF_UNIT_NONE, FIFF.FIFF_UNIT_UNITLESS):
            channel = with_kind(channel, "other")
        elif info["coil_type"] == FIFF.FIFFV_COIL_EEG_BIPOLAR:
            # Its second electrode may be unnamed, but is not that of any other channel.
            channel = replace(channel, reference=f"the cathode of {channel.label}")
        channels.append(replace(channel, bad=channel.label in raw.info["bads"]))
    return channels


def build_recording(
    raw: Any,
    name: str,
    channels: Sequence[Channel],
    scales: Sequence[float],
    breaks: Breaks | None = None,
) -> Recording:
    """Build a recording whose samples stay in `raw`.

    `scales` convert MNE's values to each channel's unit.
    """
    rate_hz, n_samples = validate_rate(raw.info["sfreq"], name), int(raw.n_times)
    if len(channels) > limits.MAX_CHANNELS or not 0 < n_samples <= limits.MAX_DURATION_S * rate_hz:
        raise EegopsError(
            f"{name} has {len(channels)} channels of {n_samples} samples. Give at most "
            f"{limits.MAX_CHANNELS} channels, and from one sample to {limits.MAX_DAYS} days."
        )
    annotations = _read_annotations(raw)
    spans = _recorded_spans(annotations, breaks or {}, n_samples, rate_hz)
    if not spans:
        raise EegopsError(f"All of {name} is marked {_SKIP_LABEL}. Give a recording with samples.")
    source = _RawSource(raw, name, tuple(scales), np.array(spans), tuple(c.name for c in channels))
    first, stop = spans[0]
    probe = source.read_unchecked(range(len(channels)), first, min(stop, first + _PROBE_SAMPLES))
    has_values = [bool(np.isfinite(row).any()) for row in probe]
    channels = [replace(c, readable=ok) for c, ok in zip(channels, has_values, strict=True)]
    if start := raw.info["meas_date"]:
        start = start.replace(tzinfo=None) + timedelta(seconds=raw.first_time)
    return Recording(
        name=name,
        channels=tuple(channels),
        stretches=_segments(spans, breaks or {}, rate_hz),
        source=source,
        start=start,
        annotations=tuple(note for note in annotations if note.label not in _BOUNDARY_LABELS),
        warnings=(
            *channel_warnings(channels),
            *_signal_warnings(channels, probe),
            *_span_warnings(spans, n_samples, rate_hz),
        ),
    )


def _recorded_spans(
    annotations: Sequence[Event], breaks: Iterable[int], n_samples: int, rate_hz: float
) -> list[tuple[int, int]]:
    """Find the first and the stop sample of each segment: between breaks, and outside skips."""

    def sample_at(time_s: float) -> int:
        # A boundary lies on the first sample after it, or half a sample before that.
        return math.floor(min(max(time_s * rate_hz + 0.75, 0), n_samples))

    skips = sorted(
        (sample_at(note.onset_s), sample_at(note.offset_s))
        for note in annotations
        if note.label == _SKIP_LABEL
    )
    edges = {0, n_samples, *(stop for _, stop in skips), *(i for i in breaks if 0 < i < n_samples)}
    edges |= {sample_at(note.onset_s) for note in annotations if note.label in _BOUNDARY_LABELS}
    spans, skip_stops, skipped_until = [], dict(skips), 0
    for first, stop in pairwise(sorted(edges)):
        skipped_until = max(skipped_until, skip_stops.get(first, 0))
        if first >= skipped_until:
            spans.append((first, stop))
    return spans


def _segments(
    spans: Sequence[tuple[int, int]], breaks: Breaks, rate_hz: float
) -> tuple[Segment, ...]:
    segments, recorded = [], 0
    for first, stop in spans:
        times_s = (first / rate_hz, recorded / rate_hz, (stop - first) / rate_hz)
        elapsed_s = breaks.get(first) if first else None
        segments.append(
            Segment(*times_s) if elapsed_s is None else TimedSegment(*times_s, elapsed_s)
        )
        recorded += stop - first
    return tuple(segments)


@dataclass(frozen=True)
class _RawSource:
    raw: Any
    name: str
    scales: tuple[float, ...]
    spans: NDArray[np.int64]  # the first and the stop sample of each segment
    names: tuple[str, ...]

    def read(self, channels: Sequence[int], start_s: float, stop_s: float) -> Rows:
        rate_hz = self.raw.info["sfreq"]
        firsts, stops = self.spans.T
        skipped = stops - np.cumsum(stops - firsts)
        starts = np.maximum(round(start_s * rate_hz) + skipped, firsts)
        ends = np.minimum(round(stop_s * rate_hz) + skipped, stops)
        wanted = np.flatnonzero(starts < ends)
        if not len(wanted) or not len(channels):
            return [np.empty(0) for _ in channels]
        # Segment by segment, as MNE also misplaces a read across a Nihon Kohden file's blocks.
        parts = [self._read_finite(channels, int(starts[i]), int(ends[i])) for i in wanted]
        return list(parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1))

    def _read_finite(self, channels: Sequence[int], first: int, stop: int) -> NDArray[np.float64]:
        rate_hz = self.raw.info["sfreq"]
        block = self.read_unchecked(channels, first, stop)
        if not (np.abs(block) <= limits.MAX_SAMPLE).all():
            row, sample = np.argwhere(~(np.abs(block) <= limits.MAX_SAMPLE))[0]
            raise EegopsError(
                f"{self.name}: channel '{self.names[channels[row]]}' is {block[row, sample]:g} at "
                f"{(first + sample) / rate_hz:g} s. Mark it as bad, or cut that part out."
            )
        return block

    def read_unchecked(self, channels: Sequence[int], first: int, stop: int) -> NDArray[np.float64]:
        picks, rows = np.unique(channels, return_inverse=True)
        with catch_mne_errors(self.name, "EEG"):
            data = self.raw.get_data(picks, first, stop, verbose="error")
            block: NDArray[np.float64] = data.astype(np.float64, casting="same_kind", copy=False)[
                rows
            ]
        with np.errstate(invalid="ignore", over="ignore"):
            block *= np.array([self.scales[channel] for channel in channels])[:, None]
        return block


def _read_annotations(raw: Any) -> list[Event]:
    annotations, sample_s = raw.annotations, 1 / raw.info["sfreq"]
    # Several formats give a marker the length of one sample, and EEGLAB gives it none.
    lengths_s = np.where(annotations.duration > 1.5 * sample_s, annotations.duration, 0.0)
    # An @ marks a program's output, as in Persyst.
    marks = ("@" if extras.get("model") else "" for extras in annotations.extras)
    texts = (f"{mark}{text}" for mark, text in zip(marks, annotations.description, strict=True))
    notes = zip(annotations.onset - raw.first_time, lengths_s, texts, strict=True)
    return [
        Event(round(float(onset_s), 6), round(float(length_s), 6), str(text))
        for onset_s, length_s, text in notes
    ]


def _signal_warnings(channels: list[Channel], probe: NDArray[np.float64]) -> list[str]:
    broken = [channel.name for channel in channels if not channel.readable]
    messages = warning_about("There are no numbers, only NaN, in", broken)
    spreads_uv = [
        row.clip(-limits.MAX_SAMPLE, limits.MAX_SAMPLE).std() * channel.uv_per_unit
        for row, channel in zip(np.nan_to_num(probe, posinf=0, neginf=0), channels, strict=True)
        if channel.readable and channel.kind != "other"
    ]
    if spreads_uv and np.median(spreads_uv) > 100 * PLAUSIBLE_STD_UV[1]:
        messages += ["The amplitude is far too large for EEG. MNE's values must be volts, not µV."]
    return messages


def _span_warnings(spans: Sequence[tuple[int, int]], n_samples: int, rate_hz: float) -> list[str]:
    messages = []
    if skipped := n_samples - sum(stop - first for first, stop in spans):
        messages += [f"{skipped / rate_hz:g} s are marked {_SKIP_LABEL}, and are left out as gaps."]
    if breaks := sum(before[1] == after[0] for before, after in pairwise(spans)):
        consequence = "Times count samples, and no event spans a break."
        messages += [f"The recording has {breaks} break(s). {consequence}"]
    return messages


def _without_folders(text: str) -> str:
    """Strip folders from a warning, so that reports do not depend on where the files are."""
    head, slash, tail = text.replace("\\", "/").partition(" /")
    return f"{head} {tail.rpartition('/')[2]}" if slash else text
