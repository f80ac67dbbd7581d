"""Inputs for the robustness checks: a change of gain, mains hum, white noise, and a flat signal.

They are computed as the recording is read. A sample's value depends only on its position, so the
block size does not matter, and every run of the gate sees the same signal.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegops.recordings.recording import Recording, Segment
from eegops.settings import DisturbanceSettings

Samples = NDArray[np.float64]

_NOISE_CHUNK = 4096
_EXCERPTS, _EXCERPT_S = 5, 30.0


class Disturbance(NamedTuple):
    description: str
    apply: Callable[[Recording], Recording]


@dataclass(frozen=True)
class _ComputedSource:
    """A recording's source whose samples come from `read_channel(channel, start_s, stop_s)`."""

    read_channel: Callable[[int, float, float], Samples]

    def read(self, channels: Sequence[int], start_s: float, stop_s: float) -> list[Samples]:
        return [self.read_channel(channel, start_s, stop_s) for channel in channels]


def disturbances(sizes: DisturbanceSettings, mains_hz: float) -> dict[str, Disturbance]:
    """Return each disturbance whose size is not zero, by the name of its check."""
    enabled = {}
    if sizes.gain:
        for name, change in (("gain_up", sizes.gain), ("gain_down", -sizes.gain)):
            text = f"gain {100 * change:+g}%"
            enabled[name] = Disturbance(text, partial(with_gain, factor=1 + change))
    if sizes.hum:
        text = f"{mains_hz:g} Hz hum at {100 * sizes.hum:g}% of the deviation"
        enabled["hum"] = Disturbance(text, partial(with_hum, share=sizes.hum, mains_hz=mains_hz))
    if sizes.noise:
        text = f"white noise at {100 * sizes.noise:g}% of the deviation"
        enabled["noise"] = Disturbance(text, partial(with_noise, share=sizes.noise))
    return enabled


def with_gain(recording: Recording, factor: float) -> Recording:
    def read_channel(channel: int, start_s: float, stop_s: float) -> Samples:
        return factor * recording.source.read([channel], start_s, stop_s)[0]

    return replace(recording, source=_ComputedSource(read_channel))


def with_hum(recording: Recording, share: float, mains_hz: float) -> Recording:
    def hum(channel: int, first: int, count: int) -> Samples:
        # A phase for each channel, or a bipolar montage would cancel the hum.
        phase = np.random.default_rng([_seed(recording), channel]).random()
        time_s = np.arange(first, first + count) / recording.channels[channel].rate_hz
        return np.asarray(np.sqrt(2) * np.sin(2 * np.pi * (mains_hz * time_s + phase)))

    return _with_added_wave(recording, share, hum)


def with_noise(recording: Recording, share: float) -> Recording:
    return _with_added_wave(recording, share, partial(_noise, _seed(recording)))


def flat_like(like: Recording, duration_s: float, offset_uv: float, noise_uv: float) -> Recording:
    """Make a recording with the channels of `like`, holding only an offset and white noise."""

    def read_channel(channel: int, start_s: float, stop_s: float) -> Samples:
        info = like.channels[channel]
        first, end = round(start_s * info.rate_hz), round(stop_s * info.rate_hz)
        # Offsets differ between electrodes, so that they survive re-referencing.
        level_uv = offset_uv * (1 + channel / len(like.channels))
        return (level_uv + noise_uv * _noise(0, channel, first, end - first)) / info.uv_per_unit

    segments = (Segment(0, 0, duration_s),)
    return Recording("a flat input", like.channels, segments, _ComputedSource(read_channel))


def _with_added_wave(
    recording: Recording, share: float, wave: Callable[[int, int, int], Samples]
) -> Recording:
    """Add `wave(channel, first sample, count)`, of deviation 1, at `share` of each channel's."""
    deviation = cache(partial(_deviation, recording))

    def read_channel(channel: int, start_s: float, stop_s: float) -> Samples:
        clean = recording.source.read([channel], start_s, stop_s)[0]
        first = round(start_s * recording.channels[channel].rate_hz)
        return clean + share * deviation(channel) * wave(channel, first, len(clean))

    return replace(recording, source=_ComputedSource(read_channel))


def _deviation(recording: Recording, channel: int) -> float:
    """Return a few excerpts' median deviation, in the channel's unit. No artefact inflates it."""
    length_s = min(_EXCERPT_S, recording.duration_s)
    starts_s = np.unique(np.linspace(0, recording.duration_s - length_s, _EXCERPTS)).tolist()
    excerpts = (recording.source.read([channel], at_s, at_s + length_s)[0] for at_s in starts_s)
    return float(np.median([excerpt.std() for excerpt in excerpts]))


def _noise(seed: int, channel: int, first: int, count: int) -> Samples:
    chunks = [
        np.random.default_rng([seed, channel, chunk]).standard_normal(_NOISE_CHUNK)
        for chunk in range(first // _NOISE_CHUNK, (first + count) // _NOISE_CHUNK + 1)
    ]
    return np.concatenate(chunks)[first % _NOISE_CHUNK :][:count]


def _seed(recording: Recording) -> int:
    return zlib.crc32(PurePath(recording.name).name.encode(errors="replace"))
