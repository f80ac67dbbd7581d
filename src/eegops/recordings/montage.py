"""Montages: the channels that a model wants, as sums of the channels that a recording has."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from eegops.errors import EegopsError, unknown
from eegops.recordings.channels import (
    DOUBLE_BANANA,
    EARS,
    ELECTRODES,
    canonical_name,
    eeg_channels,
    reference_of,
    scalp_channels,
)
from eegops.recordings.recording import Channel, Recording, SampleSource

MONTAGES = ("double-banana", "average")
_AVERAGE = "-Avg"

_Terms = dict[int, float]  # the weight of each channel, by position
_Referential = dict[str, dict[str, _Terms]]  # by reference, then by electrode


@dataclass(frozen=True, eq=False)
class Montage:
    """`weights @ samples[sources]` gives `names`. `weights` has shape (names, sources)."""

    names: tuple[str, ...]
    sources: tuple[int, ...]
    weights: NDArray[np.float64]


def derive(wanted: Sequence[str], channels: Sequence[Channel], name: str) -> Montage:
    """The montage that gives `wanted` from the `channels` of the recording called `name`.

    A wanted name is a pair (`Fp1-F7`), an electrode against the average of the wanted
    electrodes (`Fp1-Avg`), a channel's own name, or a position (`#1`).
    """
    if not wanted:
        raise EegopsError(f"{name} has no EEG channel. {_listing(channels)}")
    if list(wanted) == [f"#{number + 1}" for number in range(len(wanted))]:
        rows = [{index: 1.0} for index in _by_position(len(wanted), channels, name)]
    else:
        rows = _by_name(wanted, channels, name)
    sources = tuple(sorted({index for row in rows for index in row}))
    weights = np.array([[row.get(index, 0.0) for index in sources] for row in rows])
    return Montage(tuple(wanted), sources, weights)


def available(channels: Sequence[Channel], montage: str = "double-banana") -> tuple[str, ...]:
    """The names that `derive` can give from these channels, in the montage's standard order."""
    if montage not in MONTAGES:
        raise unknown("montage", montage, MONTAGES)
    groups = _referential(channels)
    if montage == "average":
        largest = max(([e for e in ELECTRODES if e in g] for g in groups.values()), key=len)
        if len(largest) > 1:
            return tuple(electrode + _AVERAGE for electrode in largest)
    if pairs := tuple(pair for pair in DOUBLE_BANANA if _terms(pair, channels, groups)):
        return pairs
    own = [channels[index].name for index in eeg_channels(channels)]
    if not scalp_channels(channels) and (len(own) == 1 or len(channels) == 1):
        return ("#1",)
    return tuple(dict.fromkeys(own))


def select_channels(recording: Recording, labels_or_names: Sequence[str]) -> Recording:
    """The recording with only these channels, each given by label, name or position (`#2`)."""
    chosen = tuple(dict.fromkeys(_find(text, recording) for text in labels_or_names))
    return replace(
        recording,
        channels=tuple(recording.channels[index] for index in chosen),
        source=_Selection(recording.source, chosen),
    )


@dataclass(frozen=True)
class _Selection:
    source: SampleSource
    chosen: tuple[int, ...]

    def read(
        self, channels: Sequence[int], start_s: float, stop_s: float
    ) -> list[NDArray[np.float64]]:
        return self.source.read([self.chosen[index] for index in channels], start_s, stop_s)


def _find(text: str, recording: Recording) -> int:
    channels = recording.channels
    for key, keys in (
        (text.strip(), [channel.label for channel in channels]),
        (canonical_name(text).casefold(), [channel.name.casefold() for channel in channels]),
        (text.strip(), [f"#{index + 1}" for index in range(len(channels))]),
    ):
        if key in keys:
            return keys.index(key)
    raise EegopsError(f"{recording.name} has no channel '{text}'. {_listing(channels)}")


def _by_position(count: int, channels: Sequence[Channel], name: str) -> Sequence[int]:
    if len(channels) == count:
        return range(count)
    eeg = eeg_channels(channels)
    if len(eeg) != count:
        raise EegopsError(
            f"The model takes {count} channel{'s' * (count != 1)}, and {name} has {len(eeg)} of "
            f"EEG. Choose with --channel, or use a model trained on such recordings. "
            f"{_listing(channels)}"
        )
    return eeg


def _by_name(wanted: Sequence[str], channels: Sequence[Channel], name: str) -> list[_Terms]:
    groups = _referential(channels)
    averaged = _average([w.removesuffix(_AVERAGE) for w in wanted if w.endswith(_AVERAGE)], groups)
    rows = [averaged.get(one) or _terms(one, channels, groups) for one in wanted]
    lacking = [one for one, row in zip(wanted, rows, strict=True) if not row]
    if not lacking:
        return rows
    present = {end for channel in channels for end in channel.name.split("-")}
    ends = [end for one in lacking for end in one.removesuffix(_AVERAGE).split("-")]
    if missing := [end for end in dict.fromkeys(ends) if end not in present]:
        cause = f"lacks {', '.join(missing)}, which the model needs"
    else:
        cause = (
            f"cannot give {', '.join(lacking)}, which the model needs: its channels are bipolar "
            "or do not share a reference"
        )
    raise EegopsError(
        f"{name} {cause}. Use a model trained on the channels that it has. {_listing(channels)}"
    )


def _referential(channels: Sequence[Channel]) -> _Referential:
    scalp = {index: channels[index] for index in scalp_channels(channels)}
    sharing = Counter(name.partition("-")[2] for name in {c.name for c in scalp.values()})
    groups: _Referential = {"REF": {}}
    for index, channel in scalp.items():
        electrode, _, second = channel.name.partition("-")
        # A scalp electrode is a reference if most channels end in it, and more than a chain's two.
        if second and second not in EARS and sharing[second] <= max(2, sharing.total() / 2):
            continue
        # An electrode that is itself the reference is known too: it is the empty sum.
        group = groups.setdefault(reference_of(channel), {second: {}} if second else {})
        group.setdefault(electrode, {index: 1.0})
    return groups


def _terms(wanted: str, channels: Sequence[Channel], groups: _Referential) -> _Terms:
    """The channels that add up to `wanted`, or none if it cannot be made."""
    names = [channel.name.casefold() for channel in channels]
    first, _, second = wanted.partition("-")
    for name, sign in ((wanted, 1.0), (f"{second}-{first}", -1.0)):
        if name.casefold() in names:
            return {names.index(name.casefold()): sign}
    for group in groups.values():
        if first in group and second in group:
            return group[first] | dict.fromkeys(group[second], -1.0)
    return {}


def _average(electrodes: Sequence[str], groups: _Referential) -> dict[str, _Terms]:
    for group in groups.values():
        if len(electrodes) > 1 and all(electrode in group for electrode in electrodes):
            sources = [index for electrode in electrodes for index in group[electrode]]
            return {
                e + _AVERAGE: {i: group[e].get(i, 0.0) - 1 / len(electrodes) for i in sources}
                for e in electrodes
            }
    return {}


def _listing(channels: Sequence[Channel], most: int = 40) -> str:
    names = ", ".join(channel.name for channel in channels[:most]) or "none"
    rest = f" and {len(channels) - most} more" if len(channels) > most else ""
    return f"Its channels: {names}{rest}."
