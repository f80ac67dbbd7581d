"""Convert to and from MNE: a `Raw` to a recording, and events to `mne.Annotations`."""

import math
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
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
from eegops.recordings.arrays import validate_rate
from eegops.recordings.channels import channel_warnings, make_channels, warning_about, with_kind
from eegops.recordings.quality import PLAUSIBLE_STD_UV
from eegops.recordings.recording import Channel, Event, Recording, Rows, Segment

UV_PER_VOLT = 1e6

_INTRACRANIAL = ("seeg", "ecog", "dbs")
_BOUNDARY_LABELS = ("boundary", "BAD boundary", "EDGE boundary")
_PROBE_SAMPLES = 2000
# Most of MNE's warnings are about electrode positions and file names, which do not matter here.
_WARNING_TOPICS = ("annotation", "event", "log ", "21e", "physical range", "scaling", "tag ")


def is_raw(value: object) -> bool:
    # A caller with a Raw has already imported MNE, so there is no need to import it here.
    return "mne" in sys.modules and isinstance(value, sys.modules["mne"].io.BaseRaw)


def to_annotations(events: Iterable[Event]) -> Any:
    """Convert events to `mne.Annotations` described as `seizure`, timed from the first sample."""
    import mne

    events = list(events)
    return mne.Annotations([e.onset_s for e in events], [e.duration_s for e in events], "seizure")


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
    rate_hz, types = raw.info["sfreq"], raw.get_channel_types()
    # MNE gives volts. Its type for any channel that it knows nothing of is "eeg".
    volts = [kind in ("eeg", "eog", "ecg", "emg", *_INTRACRANIAL) for kind in types]
    units = ["uV" if in_volts else "" for in_volts in volts]
    channels = []
    columns = ((label, rate_hz, unit) for label, unit in zip(raw.ch_names, units, strict=True))
    for channel, kind in zip(make_channels(columns), types, strict=True):
        if kind != "eeg":
            channel = with_kind(channel, "intracranial" if kind in _INTRACRANIAL else "other")
        channels.append(replace(channel, bad=channel.label in raw.info["bads"]))
    return build_recording(raw, name, channels, [UV_PER_VOLT if v else 1.0 for v in volts])


def build_recording(
    raw: Any,
    name: str,
    channels: Sequence[Channel],
    scales: Sequence[float],
    breaks: Iterable[int] = (),
) -> Recording:
    """Build a recording whose samples stay in `raw`.

    `scales` convert MNE's values to each channel's unit. `breaks` are samples that start a segment.
    """
    rate_hz, n_samples = validate_rate(raw.info["sfreq"], name), int(raw.n_times)
    if len(channels) > limits.MAX_CHANNELS or not 0 < n_samples <= limits.MAX_DURATION_S * rate_hz:
        raise EegopsError(
            f"{name} has {len(channels)} channels of {n_samples} samples. Give at most "
            f"{limits.MAX_CHANNELS} channels, and from one sample to {limits.MAX_DAYS} days."
        )
    annotations = _read_annotations(raw)
    # A boundary lies on the first sample after it, or half a sample before that.
    boundaries_s = (note.onset_s for note in annotations if note.label in _BOUNDARY_LABELS)
    boundaries = (math.floor(time_s * rate_hz + 0.75) for time_s in boundaries_s)
    edges = sorted({0, n_samples, *(i for i in (*breaks, *boundaries) if 0 < i < n_samples)})
    source = _RawSource(raw, name, tuple(scales), tuple(edges), tuple(c.name for c in channels))
    probe = source.read_unchecked(range(len(channels)), 0, min(n_samples, _PROBE_SAMPLES))
    has_values = [bool(np.isfinite(row).any()) for row in probe]
    channels = [replace(c, readable=ok) for c, ok in zip(channels, has_values, strict=True)]
    if start := raw.info["meas_date"]:
        start = start.replace(tzinfo=None) + timedelta(seconds=raw.first_time)
    return Recording(
        name=name,
        channels=tuple(channels),
        stretches=tuple(
            Segment(first / rate_hz, first / rate_hz, (stop - first) / rate_hz)
            for first, stop in pairwise(edges)
        ),
        source=source,
        start=start,
        annotations=tuple(note for note in annotations if note.label not in _BOUNDARY_LABELS),
        warnings=(*channel_warnings(channels), *_signal_warnings(channels, probe, len(edges) - 2)),
    )


@dataclass(frozen=True)
class _RawSource:
    raw: Any
    name: str
    scales: tuple[float, ...]
    edges: tuple[int, ...]
    names: tuple[str, ...]

    def read(self, channels: Sequence[int], start_s: float, stop_s: float) -> Rows:
        rate_hz = self.raw.info["sfreq"]
        first, stop = max(round(start_s * rate_hz), 0), min(round(stop_s * rate_hz), self.edges[-1])
        if stop <= first or not len(channels):
            return [np.empty(0) for _ in channels]
        block = self.read_unchecked(channels, first, stop)
        if not (np.abs(block) <= limits.MAX_SAMPLE).all():
            row, sample = np.argwhere(~(np.abs(block) <= limits.MAX_SAMPLE))[0]
            raise EegopsError(
                f"{self.name}: channel '{self.names[channels[row]]}' is {block[row, sample]:g} at "
                f"{(first + sample) / rate_hz:g} s. Mark it as bad, or cut that part out."
            )
        return list(block)

    def read_unchecked(self, channels: Sequence[int], first: int, stop: int) -> NDArray[np.float64]:
        picks, rows = np.unique(channels, return_inverse=True)
        # MNE misplaces the samples of a read that crosses a Nihon Kohden file's blocks.
        cuts = [first, *(edge for edge in self.edges if first < edge < stop), stop]
        with catch_mne_errors(self.name, "EEG"):
            parts = [self.raw.get_data(picks, a, b, verbose="error") for a, b in pairwise(cuts)]
        block = np.concatenate(parts, axis=1, dtype=np.float64)[rows]
        with np.errstate(invalid="ignore", over="ignore"):
            block *= np.array([self.scales[channel] for channel in channels])[:, None]
        return block


def _read_annotations(raw: Any) -> list[Event]:
    annotations, sample_s = raw.annotations, 1 / raw.info["sfreq"]
    # Several formats give a marker the length of one sample, and EEGLAB gives it none.
    lengths_s = np.where(annotations.duration > 1.5 * sample_s, annotations.duration, 0.0)
    notes = zip(annotations.onset - raw.first_time, lengths_s, annotations.description, strict=True)
    return [
        Event(round(float(onset_s), 6), round(float(length_s), 6), str(text))
        for onset_s, length_s, text in notes
    ]


def _signal_warnings(channels: list[Channel], probe: NDArray[np.float64], breaks: int) -> list[str]:
    broken = [channel.name for channel in channels if not channel.readable]
    messages = warning_about("There are no numbers, only NaN, in", broken)
    spreads_uv = [
        row.clip(-limits.MAX_SAMPLE, limits.MAX_SAMPLE).std() * channel.uv_per_unit
        for row, channel in zip(np.nan_to_num(probe, posinf=0, neginf=0), channels, strict=True)
        if channel.readable and channel.kind != "other"
    ]
    if spreads_uv and np.median(spreads_uv) > 100 * PLAUSIBLE_STD_UV[1]:
        messages += ["The amplitude is far too large for EEG. MNE's values must be volts, not µV."]
    if breaks:
        consequence = "Times count samples, and no event spans a break."
        messages += [f"The recording has {breaks} break(s). {consequence}"]
    return messages


def _without_folders(text: str) -> str:
    """Strip folders from a warning, so that reports do not depend on where the files are."""
    head, slash, tail = text.replace("\\", "/").partition(" /")
    return f"{head} {tail.rpartition('/')[2]}" if slash else text
