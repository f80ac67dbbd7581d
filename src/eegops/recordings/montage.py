"""Montages: the channels that a model wants, as sums of the channels that a recording has."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from eegops.errors import EegopsError, unknown
from eegops.recordings.channels import (
    DOUBLE_BANANA,
    canonical_name,
    eeg_channels,
    possible_eeg,
    reference_of,
    scalp_channels,
)
from eegops.recordings.electrodes import CHAINS, EARS, ELECTRODES, place
from eegops.recordings.limits import LOWEST_EEG_RATE_HZ
from eegops.recordings.recording import Channel, Recording, SampleSource

MONTAGES = ("double-banana", "average")
_AVERAGE = "-Avg"
# With this many of its 18 pairs, the double banana covers the head and stands alone.
_FEWEST_PAIRS_OF_A_WHOLE_MONTAGE = 12
# Two electrodes would make one pair, and so lose a channel.
_FEWEST_TO_PAIR = 3

_Terms = dict[int, float]  # the weight of each channel, by position
_Referential = dict[str, dict[str, _Terms]]  # by reference, then by electrode


class ChannelChoiceError(EegopsError):
    """A choice of channels may mend it. The callers that offer one say so."""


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
    if not wanted or not usable_channels(channels):
        raise ChannelChoiceError(
            f"{name} has no EEG channel that can be used. Give a recording of EEG. "
            f"{_listing(channels)}"
        )
    if list(wanted) == [f"#{number + 1}" for number in range(len(wanted))]:
        rows = [{index: 1.0} for index in _by_position(len(wanted), channels, name)]
    else:
        rows = _by_name(wanted, channels, name)
    sources = tuple(sorted({index for row in rows for index in row}))
    weights = np.array([[row.get(index, 0.0) for index in sources] for row in rows])
    return Montage(tuple(wanted), sources, weights)


def available(channels: Sequence[Channel], montage: str = "double-banana") -> tuple[str, ...]:
    """The names that `derive` can give from these channels, in the montage's standard order.

    The double banana stands alone where it covers the head. In any other recording every usable
    EEG channel has a part: paired with a neighbour if they share a reference, else as it is.
    """
    if montage not in MONTAGES:
        raise unknown("montage", montage, MONTAGES)
    groups = _referential(channels)
    if montage == "average":
        largest = max(([e for e in ELECTRODES if e in g] for g in groups.values()), key=len)
        if len(largest) > 1:
            return tuple(electrode + _AVERAGE for electrode in largest)
    usable, scalp = usable_channels(channels), set(scalp_channels(channels))
    if not scalp and len(usable) == 1:
        return ("#1",)
    names = [pair for pair in DOUBLE_BANANA if _terms(pair, channels, groups)]
    whole = len(names) >= _FEWEST_PAIRS_OF_A_WHOLE_MONTAGE

    def left_over() -> list[int]:
        used = {channels[i].name for name in names for i in _terms(name, channels, groups)}
        used |= {"-".join(reversed(name.split("-"))) for name in names}
        return [index for index in usable if channels[index].name not in used]

    for group in groups.values():
        electrodes = [e for e in group if e not in EARS and (e in ELECTRODES or not whole)]
        if len(electrodes) >= _FEWEST_TO_PAIR:
            left = set(left_over())
            stranded = [e for e in electrodes if not left.isdisjoint(group[e])]
            names += neighbour_pairs(stranded, electrodes)
    names += [channels[index].name for index in left_over() if not (whole and index in scalp)]
    return tuple(dict.fromkeys(names))


def usable_channels(channels: Sequence[Channel]) -> list[int]:
    """The positions of the EEG channels that are neither broken nor marked bad."""
    sound = [index for index in eeg_channels(channels) if not _fault(channels[index])]
    # If all are too slow, the rate is what is wrong, and the error for that says so.
    return [index for index in sound if channels[index].rate_hz >= LOWEST_EEG_RATE_HZ] or sound


def unused_channels(channels: Sequence[Channel], sources: Iterable[int]) -> list[str]:
    """The channels that may be EEG and are not among `sources`, each with its fault if any."""
    used = set(sources)
    names = {channels[index].name for index in used}
    names |= {"-".join(reversed(name.split("-"))) for name in names}
    unused = (channels[index] for index in possible_eeg(channels) if index not in used)
    return [f"{c.name} (a repeat)" if c.name in names else _described(c) for c in unused]


def unused_warnings(channels: Sequence[Channel], sources: Iterable[int]) -> list[str]:
    unused = unused_channels(channels, sources)
    return [f"The model does not use these channels: {', '.join(unused)}."] if unused else []


def select_channels(recording: Recording, labels_or_names: Sequence[str]) -> Recording:
    """The recording with only these channels, each given by label, name or position (`#2`).

    To choose a channel is to say that it is sound EEG, whatever its label or status.
    """
    chosen = tuple(dict.fromkeys(_find(text, recording) for text in labels_or_names))
    channels = [recording.channels[index] for index in chosen]
    eeg, overruled = eeg_channels(channels), []
    for at, channel in enumerate(channels):
        if at not in eeg or channel.bad:
            channels[at] = replace(channel, kind=channel.kind if at in eeg else "eeg", bad=False)
            overruled.append(channel.name)
    warning = f"Chosen by name, and so taken as sound EEG: {', '.join(overruled)}."
    return replace(
        recording,
        channels=tuple(channels),
        source=_Selection(recording.source, chosen),
        warnings=(*recording.warnings, *[warning] * bool(overruled)),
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
    eeg = usable_channels(channels)
    if len(channels) == count == len(possible_eeg(channels)) and not any(map(_fault, channels)):
        return range(count)
    if len(eeg) != count:
        raise ChannelChoiceError(
            f"The model takes {count} channel{'s' * (count != 1)}, and {name} has {len(eeg)} of "
            f"EEG. Use a model trained on such recordings. {_listing(channels)}"
        )
    return eeg


def _by_name(wanted: Sequence[str], channels: Sequence[Channel], name: str) -> list[_Terms]:
    groups = _referential(channels)
    averaged = _average([w.removesuffix(_AVERAGE) for w in wanted if w.endswith(_AVERAGE)], groups)
    rows = [averaged.get(one) or _terms(one, channels, groups) for one in wanted]
    lacking = [one for one, row in zip(wanted, rows, strict=True) if not row]
    if not lacking:
        return rows
    present = {end for c in channels if not _fault(c) for end in c.name.split("-")}
    ends = [end for one in lacking for end in one.removesuffix(_AVERAGE).split("-")]
    if missing := [end for end in dict.fromkeys(ends) if end not in present]:
        cause = f"lacks {', '.join(missing)}, which the model needs"
    else:
        cause = (
            f"cannot give {', '.join(lacking)}, which the model needs: its channels are bipolar "
            "or do not share a reference, or are not on the scalp"
        )
    raise EegopsError(
        f"{name} {cause}. Use a model trained on the channels that it has. {_listing(channels)}"
    )


def _referential(channels: Sequence[Channel]) -> _Referential:
    named = scalp_channels(channels)
    sharing = Counter(name.partition("-")[2] for name in {channels[i].name for i in named})
    scalp = {index: channels[index] for index in usable_channels(channels) if index in named}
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
    names = ["" if _fault(channel) else channel.name.casefold() for channel in channels]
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


def _fault(channel: Channel) -> str:
    if channel.bad or channel.kind == "other":
        return "marked bad" if channel.bad else "not EEG"
    return "" if channel.readable else "broken"


def _described(channel: Channel) -> str:
    return f"{channel.name} ({fault})" if (fault := _fault(channel)) else channel.name


def _listing(channels: Sequence[Channel], most: int = 40) -> str:
    names = ", ".join(map(_described, channels[:most])) or "none"
    rest = f" and {len(channels) - most} more" if len(channels) > most else ""
    return f"Its channels: {names}{rest}."


# A pair across the midline cancels what both sides share, so one side's own are preferred.
_ACROSS_THE_MIDLINE = 2.0


def neighbour_pairs(stranded: Sequence[str], electrodes: Collection[str]) -> list[str]:
    """Pairs among `electrodes`, front to back or left to right, that take in all of `stranded`.

    A chain skips one missing electrode, as in the neonatal Fp1-T7. Any electrode still alone is
    paired with its nearest, or with both if two are as near.
    """
    pairs = [
        (front, back)
        for chain in CHAINS
        for front, middle, back in zip(chain, chain[1:], chain[2:], strict=False)
        if front in electrodes and back in electrodes and middle not in electrodes
        if front in stranded or back in stranded
    ]
    bridged = {end for pair in pairs for end in pair}
    for electrode in sorted(set(stranded) - bridged, key=_reading_order):
        others = sorted(set(electrodes) - {electrode}, key=_reading_order)
        distances = [_distance(electrode, other) for other in others]
        for other, distance in zip(others, distances, strict=True):
            if math.isclose(distance, min(distances)):
                first, second = sorted((electrode, other), key=_reading_order)
                pairs.append((first, second))
    return list(dict.fromkeys(f"{first}-{second}" for first, second in pairs))


def _reading_order(electrode: str) -> tuple[float, float, str]:
    right, forward = place(electrode)
    return -forward, right, electrode


def _distance(first: str, second: str) -> float:
    here, there = place(first), place(second)
    return math.dist(here, there) * (_ACROSS_THE_MIDLINE if here[0] * there[0] < 0 else 1)
