"""Ordinary faults of a recording, added as it is read: gain, mains hum, noise, a dead input.

A sample's value depends only on its position, so the size of the blocks that are read is of no
account, and two gates see the same signal.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from eegops.recordings.recording import Recording, Segment
from eegops.settings import DisturbanceSettings

Row = NDArray[np.float64]
Alter = Callable[[Recording], Recording]

_NOISE_CHUNK = 4096
_EXCERPTS, _EXCERPT_S = 5, 30.0


@dataclass(frozen=True)
class _Source:
    """Samples from `row(channel, start_s, stop_s)`."""

    row: Callable[[int, float, float], Row]

    def read(self, channels: Sequence[int], start_s: float, stop_s: float) -> list[Row]:
        return [self.row(channel, start_s, stop_s) for channel in channels]


def disturbances(sizes: DisturbanceSettings, mains_hz: float) -> dict[str, tuple[str, Alter]]:
    """Each disturbance whose size is not zero, with words for it."""
    found: dict[str, tuple[str, Alter]] = {}
    for name, change in (("gain_up", sizes.gain), ("gain_down", -sizes.gain)):
        if change:
            found[name] = f"gain {100 * change:+g}%", partial(with_gain, factor=1 + change)
    if sizes.hum:
        words = f"{mains_hz:g} Hz hum at {100 * sizes.hum:g}% of the deviation"
        found["hum"] = words, partial(with_hum, share=sizes.hum, mains_hz=mains_hz)
    if sizes.noise:
        words = f"white noise at {100 * sizes.noise:g}% of the deviation"
        found["noise"] = words, partial(with_noise, share=sizes.noise)
    return found


def with_gain(recording: Recording, factor: float) -> Recording:
    def row(channel: int, start_s: float, stop_s: float) -> Row:
        return factor * recording.source.read([channel], start_s, stop_s)[0]

    return replace(recording, source=_Source(row))


def with_hum(recording: Recording, share: float, mains_hz: float) -> Recording:
    def hum(channel: int, first: int, count: int) -> Row:
        # A phase for each channel, or a bipolar montage would cancel the hum.
        phase = np.random.default_rng([_seed(recording), channel]).random()
        time_s = np.arange(first, first + count) / recording.channels[channel].rate_hz
        return np.asarray(np.sqrt(2) * np.sin(2 * np.pi * (mains_hz * time_s + phase)))

    return _with_added(recording, share, hum)


def with_noise(recording: Recording, share: float) -> Recording:
    return _with_added(recording, share, partial(_noise, _seed(recording)))


def flat_like(like: Recording, duration_s: float, offset_uv: float, noise_uv: float) -> Recording:
    """The channels of `like`, holding no EEG."""

    def row(channel: int, start_s: float, stop_s: float) -> Row:
        about = like.channels[channel]
        first, end = round(start_s * about.rate_hz), round(stop_s * about.rate_hz)
        # Offsets differ between electrodes, so that they outlive a montage.
        level_uv = offset_uv * (1 + channel / len(like.channels))
        return (level_uv + noise_uv * _noise(0, channel, first, end - first)) / about.uv_per_unit

    return Recording("a flat input", like.channels, (Segment(0, 0, duration_s),), _Source(row))


def _with_added(
    recording: Recording, share: float, wave: Callable[[int, int, int], Row]
) -> Recording:
    """Add `wave(channel, first sample, count)`, of deviation 1, at a share of each channel's."""
    deviation = cache(partial(_deviation, recording))

    def row(channel: int, start_s: float, stop_s: float) -> Row:
        clean = recording.source.read([channel], start_s, stop_s)[0]
        first = round(start_s * recording.channels[channel].rate_hz)
        return clean + share * deviation(channel) * wave(channel, first, len(clean))

    return replace(recording, source=_Source(row))


def _deviation(recording: Recording, channel: int) -> float:
    """The median over a few excerpts, which an artefact cannot inflate. In the channel's unit."""
    length_s = min(_EXCERPT_S, recording.duration_s)
    starts_s = np.unique(np.linspace(0, recording.duration_s - length_s, _EXCERPTS)).tolist()
    excerpts = (recording.source.read([channel], at_s, at_s + length_s)[0] for at_s in starts_s)
    return float(np.median([excerpt.std() for excerpt in excerpts]))


def _noise(seed: int, channel: int, first: int, count: int) -> Row:
    chunks = [
        np.random.default_rng([seed, channel, chunk]).standard_normal(_NOISE_CHUNK)
        for chunk in range(first // _NOISE_CHUNK, (first + count) // _NOISE_CHUNK + 1)
    ]
    return np.concatenate(chunks)[first % _NOISE_CHUNK :][:count]


def _seed(recording: Recording) -> int:
    return zlib.crc32(PurePath(recording.name).name.encode(errors="replace"))
