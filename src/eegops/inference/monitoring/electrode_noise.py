"""Judging, second by second, whether one scalp electrode is far noisier than its neighbours.

The skull spreads whatever the brain does over several electrodes, so even a focal seizure has a
field. A large signal that no other electrode shares comes from the contact or its lead.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.steps import Batch
from eegops.inference.monitoring.machine_signals import Mask
from eegops.recordings.channels import SCALP, electrode_position, scalp_channels
from eegops.recordings.recording import Channel

# Drift lies below, and mains above. Both often favour one electrode in ordinary EEG.
_BAND_HZ = (1.0, 25.0)
# Noise must stand out in this many of the recent seconds, so that one pop or spike is none.
MIN_SECONDS, RECENT_SECONDS = 5, 20
# It must stand out from this share of the channels around it, since another may be noisy too.
_NEIGHBOUR_SHARE = 0.75
# A second with less of the recent noise's amplitude is the EEG that follows it.
_MIN_SHARE_OF_USUAL = 0.25
# A channel with less is flat or muted, and says nothing of its neighbours.
_LIVE_UV = 0.3

# In steps of 10% of the head. It takes in the adjacent electrodes of the 10-20 system.
_NEIGHBOUR_DISTANCE = 3.0
# With fewer, the field of a seizure could lie between the electrodes.
_MIN_NEIGHBOURS, _MIN_ELECTRODES = 3, 8


@dataclass(frozen=True)
class Limits:
    """Noise has `min_uv` RMS and `min_ratio` times the amplitude of the channels around it.

    No other channel follows it with more than `max_field` of its amplitude.
    """

    min_uv: float
    min_ratio: float
    max_field: float


@dataclass(frozen=True)
class _Suspect:
    """The `weights` with which its noise would enter each channel, and the channels `around` it."""

    weights: list[float]
    around: list[bool]


class NoiseTest:
    """Tests each electrode that has enough neighbours in the `channels` derived from `sources`.

    Attributes
    ----------
    names : tuple of str
        The suspects: electrodes, and pairs that were recorded as such, which can fail alone.
    affected : ndarray of shape (n_suspects, n_channels)
        The channels that each is part of.
    """

    def __init__(self, sources: Sequence[Channel], channels: Sequence[str]) -> None:
        suspects = _find_suspects(sources, channels)
        self.names, shape = tuple(suspects), (len(suspects), len(channels))
        self._weights = np.array([s.weights for s in suspects.values()], np.float32).reshape(shape)
        self._around = np.array([s.around for s in suspects.values()], bool).reshape(shape)
        # The small share of an electrode in a common average does not count.
        self.affected = np.abs(self._weights) >= 0.5
        # A column for each suspect, with its channels repeated to fill it.
        most = self.affected.sum(axis=1).max(initial=0)
        self._own_rows = np.array([np.resize(np.flatnonzero(a), most) for a in self.affected]).T
        self._estimators = self._weights / np.square(self._weights).sum(axis=1, keepdims=True)

    def stands_out(self, spectra: Batch, limits: Limits) -> Mask:
        """Tell in which seconds each suspect is far larger than its neighbours.

        `spectra` come from `band_spectra`. The result has the shape (n_seconds, n_suspects).
        """
        power = np.vecdot(spectra, spectra)
        # An electrode's noise is in all its channels, so the weakest of them counts.
        weakest = power[:, self._own_rows].min(axis=1)
        # Outdoing the quietest channel of all is a cheap screen.
        floor = np.maximum(limits.min_ratio**2 * power.min(axis=1), limits.min_uv**2)
        seconds, suspects = np.nonzero(weakest >= floor[:, None])
        power, around = power[seconds], self._around[suspects]
        ceiling = weakest[seconds, suspects, None] / limits.min_ratio**2
        exceeded = around & (power > _LIVE_UV**2) & (power < ceiling)
        result = np.zeros((len(spectra), len(self.names)), bool)
        result[seconds, suspects] = exceeded.sum(axis=1) >= _NEIGHBOUR_SHARE * around.sum(axis=1)
        return result

    def is_noisy(self, spectra: Batch, suspect: int, loud: Mask, limits: Limits) -> Mask:
        """Tell which `loud` seconds end a recent run of enough of them, with no field."""
        seconds = np.flatnonzero(loud)
        spectra = spectra[seconds]
        noise = self._estimators[suspect] @ spectra
        power = np.vecdot(noise, noise) + 1e-6
        slopes = np.vecdot(spectra, noise[:, None]) / power[:, None]
        firsts = np.searchsorted(seconds, seconds - RECENT_SECONDS, "right")
        # A blink or a seizure elsewhere matches by chance, with either sign, and so averages out.
        fields = _means_since((slopes - self._weights[suspect]).clip(-0.5, 0.5), firsts)
        usual_power = np.exp(_means_since(np.log(power)[:, None], firsts)[:, 0])
        noisy = np.zeros_like(loud)
        noisy[seconds] = (
            (np.arange(len(seconds)) + 1 - firsts >= MIN_SECONDS)
            & (np.abs(fields).max(axis=1) <= limits.max_field)
            & (power >= _MIN_SHARE_OF_USUAL**2 * usual_power)
        )
        return noisy


def _means_since(rows: Batch, firsts: NDArray[np.intp]) -> NDArray[np.float64]:
    """Average the rows from each one's `firsts` up to itself."""
    sums = np.cumsum(rows, axis=0, dtype=np.float64)
    counts = np.arange(len(rows)) + 1 - firsts
    return np.asarray((sums - sums[firsts] + rows[firsts]) / counts[:, None])


def band_spectra(signal: Batch, second: int) -> Batch:
    """Map (n_channels, n_seconds * `second`) to cosine terms (n_seconds, n_channels, n_terms).

    The squares of a second's terms add up to its power in the band, in µV².
    """
    cosines = _cosines(second)
    terms = signal.reshape(-1, second) @ cosines
    return terms.reshape(len(signal), -1, cosines.shape[1]).transpose(1, 0, 2)


@cache
def _cosines(samples: int) -> NDArray[np.float32]:
    frequencies_hz = np.arange(_BAND_HZ[0], _BAND_HZ[1], 0.5)
    times_s = (np.arange(samples) + 0.5) / samples
    cosines = np.cos(2 * np.pi * np.outer(times_s, frequencies_hz))
    return (cosines * math.sqrt(2) / samples).astype(np.float32)


def _find_suspects(sources: Sequence[Channel], channels: Sequence[str]) -> dict[str, _Suspect]:
    # An intracranial contact may be named like a scalp electrode, so only the sources can tell.
    scalp = {sources[index].name for index in scalp_channels(sources)}
    others = {source.name for source in sources} - scalp
    recorded = SCALP.intersection(part for name in scalp for part in name.split("-"))
    ends = [set() if name in others else set(name.split("-")) & recorded for name in channels]
    electrodes = sorted(set().union(*ends))
    if len(electrodes) < _MIN_ELECTRODES:
        return {}
    neighbours = {electrode: _neighbours(electrode, electrodes) for electrode in electrodes}
    judged = [e for e in electrodes if len(neighbours[e]) >= _MIN_NEIGHBOURS]
    suspects = {}
    for electrode in judged:
        weights = [_weight(electrode, name, len(electrodes)) for name in channels]
        suspects[electrode] = _Suspect(
            [weight if end else 0.0 for weight, end in zip(weights, ends, strict=True)],
            [electrode not in end and bool(end & neighbours[electrode]) for end in ends],
        )
    # A pair at the end of a chain is already there, as the electrode that is in no other.
    shared = {electrode for electrode in judged if sum(electrode in end for end in ends) > 1}
    for pair, pair_ends in zip(channels, ends, strict=True):
        if pair in scalp and len(pair_ends & shared) == 2:
            near = set().union(*(neighbours[electrode] for electrode in pair_ends))
            suspects[pair] = _Suspect(
                [float(name == pair) for name in channels],
                [end != pair_ends and bool(end & near) for end in ends],
            )
    return suspects


def _neighbours(electrode: str, electrodes: Collection[str]) -> set[str]:
    here = electrode_position(electrode)
    near = {e for e in electrodes if math.dist(here, electrode_position(e)) <= _NEIGHBOUR_DISTANCE}
    return near - {electrode}


def _weight(electrode: str, channel: str, n_electrodes: int) -> float:
    first, _, second = channel.partition("-")
    subtracted = 1 / n_electrodes if second == "Avg" else float(second == electrode)
    return float(first == electrode) - subtracted
