"""Montages: derive a model's input channels as weighted sums of a recording's channels."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from eegops.errors import EegopsError, some, unknown
from eegops.recordings.channels import (
    CHAINS,
    DOUBLE_BANANA,
    EARS,
    ELECTRODES,
    canonical_name,
    channel_reference,
    eeg_channels,
    electrode_position,
    possible_eeg_channels,
    scalp_channels,
    unrecognised_labels,
    warning_about,
)
from eegops.recordings.limits import MIN_EEG_RATE_HZ
from eegops.recordings.recording import Channel, Recording, Rows, SampleSource

MONTAGES = ("double-banana", "average")
CHANNELS_ADVICE = "In data.channels, give each label its electrode, or eeg, or ignore."
_AVERAGE_SUFFIX = "-Avg"
# With this many of its 18 pairs, the double banana covers the head and is used alone.
_MIN_FULL_MONTAGE_PAIRS = 12
# Two electrodes would make one pair, and so lose a channel.
_MIN_ELECTRODES_TO_PAIR = 3
# A pair across the midline cancels what both hemispheres share, so it counts as further apart.
_MIDLINE_PENALTY = 2.0

_Terms = dict[int, float]  # the weight of each channel, by index
_ReferenceGroups = dict[str, dict[str, _Terms]]  # by reference, then by electrode


class ChannelChoiceError(EegopsError):
    """An error that selecting channels may fix. Callers that offer a selection add that advice."""


@dataclass(frozen=True, eq=False)
class Montage:
    """A linear map: `weights @ samples[sources]`, with a row of `weights` for each of `names`."""

    names: tuple[str, ...]
    sources: tuple[int, ...]
    weights: NDArray[np.float64]


def derive_montage(wanted: Sequence[str], channels: Sequence[Channel], name: str) -> Montage:
    """Build the montage that gives `wanted` from the `channels` of the recording called `name`.

    A wanted name is a pair (`Fp1-F7`), an electrode against the average of the wanted electrodes
    (`Fp1-Avg`), a channel's name, or a position (`#1`).
    """
    if not wanted or not usable_channels(channels):
        raise ChannelChoiceError(
            f"{name} has no EEG channel that can be used. Give a recording of EEG. "
            f"{_describe_channels(channels)}"
        )
    if list(wanted) == [f"#{number + 1}" for number in range(len(wanted))]:
        rows = [{index: 1.0} for index in _indices_by_position(len(wanted), channels, name)]
    else:
        rows = _terms_by_name(wanted, channels, name)
    sources = tuple(sorted({index for row in rows for index in row}))
    weights = np.array([[row.get(index, 0.0) for index in sources] for row in rows])
    return Montage(tuple(wanted), sources, weights)


def derivable_channels(
    channels: Sequence[Channel], montage: str = "double-banana"
) -> tuple[str, ...]:
    """List the names that `derive_montage` can give from these channels, in the montage's order.

    The double banana is used alone where it covers the head. Otherwise every usable EEG channel is
    included: paired with a neighbour if they share a reference, or else as it is.
    """
    if montage not in MONTAGES:
        raise unknown("montage", montage, MONTAGES)
    groups = _group_by_reference(channels)
    if montage == "average":
        largest = max(([e for e in ELECTRODES if e in g] for g in groups.values()), key=len)
        if len(largest) > 1:
            return tuple(electrode + _AVERAGE_SUFFIX for electrode in largest)
    usable, scalp = usable_channels(channels), set(scalp_channels(channels))
    if not scalp and len(usable) == 1:
        return ("#1",)
    names = [pair for pair in DOUBLE_BANANA if _find_terms(pair, channels, groups)]
    is_full = len(names) >= _MIN_FULL_MONTAGE_PAIRS

    def unused_indices() -> list[int]:
        used = {channels[i].name for name in names for i in _find_terms(name, channels, groups)}
        used |= {"-".join(reversed(name.split("-"))) for name in names}
        return [index for index in usable if channels[index].name not in used]

    for group in groups.values():
        electrodes = [e for e in group if e not in EARS and (e in ELECTRODES or not is_full)]
        if len(electrodes) >= _MIN_ELECTRODES_TO_PAIR:
            unused = set(unused_indices())
            unpaired = [e for e in electrodes if not unused.isdisjoint(group[e])]
            names += _neighbour_pairs(unpaired, electrodes)
    names += [channels[i].name for i in unused_indices() if not (is_full and i in scalp)]
    return tuple(dict.fromkeys(names))


def usable_channels(channels: Sequence[Channel]) -> list[int]:
    """Return the indices of the EEG channels that are neither broken nor marked bad."""
    good = [index for index in eeg_channels(channels) if not _channel_fault(channels[index])]
    # If all are too slow, the rate is what is wrong, and the error for that says so.
    return [index for index in good if channels[index].rate_hz >= MIN_EEG_RATE_HZ] or good


def unused_channels(channels: Sequence[Channel], sources: Iterable[int]) -> list[str]:
    """Name the channels that may be EEG and are not among `sources`, each with its fault if any."""
    used = set(sources)
    names = {channels[index].name for index in used}
    names |= {"-".join(reversed(name.split("-"))) for name in names}
    unused = (channels[index] for index in possible_eeg_channels(channels) if index not in used)
    return [f"{c.name} (a repeat)" if c.name in names else _describe_channel(c) for c in unused]


def unused_channel_warnings(channels: Sequence[Channel], sources: Iterable[int]) -> list[str]:
    unused = unused_channels(channels, sources)
    advice = f" {CHANNELS_ADVICE}" if unrecognised_labels(channels) else ""
    return [
        text + advice for text in warning_about("The model does not use these channels", unused)
    ]


def select_channels(recording: Recording, labels_or_names: Sequence[str]) -> Recording:
    """Return the recording with only these channels, given by label, name or position (`#2`).

    A selected channel counts as good EEG, whatever its label or status.
    """
    chosen = tuple(dict.fromkeys(_find_channel(text, recording) for text in labels_or_names))
    channels = [recording.channels[index] for index in chosen]
    eeg, overruled = eeg_channels(channels), []
    for index, channel in enumerate(channels):
        if index not in eeg or channel.bad:
            kind = channel.kind if index in eeg else "eeg"
            channels[index] = replace(channel, kind=kind, bad=False)
            overruled.append(channel.name)
    added = warning_about("Chosen by name, and so taken as sound EEG", overruled)
    source, warnings = _SelectedSource(recording.source, chosen), (*recording.warnings, *added)
    return replace(recording, channels=tuple(channels), source=source, warnings=warnings)


@dataclass(frozen=True)
class _SelectedSource:
    source: SampleSource
    chosen: tuple[int, ...]

    def read(self, channels: Sequence[int], start_s: float, stop_s: float) -> Rows:
        return self.source.read([self.chosen[index] for index in channels], start_s, stop_s)


def _find_channel(text: str, recording: Recording) -> int:
    channels = recording.channels
    for key, keys in (
        (text.strip(), [channel.label for channel in channels]),
        (canonical_name(text).casefold(), [channel.name.casefold() for channel in channels]),
        (text.strip(), [f"#{index + 1}" for index in range(len(channels))]),
    ):
        if found := [index for index, own in enumerate(keys) if own == key]:
            # An electrode's impedance may have the label of its EEG.
            return min(found, key=lambda index: channels[index].kind == "other")
    raise EegopsError(f"{recording.name} has no channel '{text}'. {_describe_channels(channels)}")


def _indices_by_position(count: int, channels: Sequence[Channel], name: str) -> Sequence[int]:
    eeg = usable_channels(channels)
    all_good = not any(map(_channel_fault, channels))
    if all_good and len(channels) == count == len(possible_eeg_channels(channels)):
        return range(count)
    if len(eeg) != count:
        noun = "channel" if count == 1 else "channels"
        raise ChannelChoiceError(
            f"The model takes {count} {noun}, and {name} has {len(eeg)} of "
            f"EEG. Use a model trained on such recordings. {_describe_channels(channels)}"
        )
    return eeg


def _terms_by_name(wanted: Sequence[str], channels: Sequence[Channel], name: str) -> list[_Terms]:
    groups = _group_by_reference(channels)
    averaged = _average_terms(wanted, groups)
    rows = [averaged.get(target) or _find_terms(target, channels, groups) for target in wanted]
    lacking = [target for target, row in zip(wanted, rows, strict=True) if not row]
    if not lacking:
        return rows
    present = {e for c in channels if not _channel_fault(c) for e in c.name.split("-")}
    electrodes = [e for target in lacking for e in target.removesuffix(_AVERAGE_SUFFIX).split("-")]
    if missing := [e for e in dict.fromkeys(electrodes) if e not in present]:
        cause = f"lacks {', '.join(missing)}, which the model needs"
    else:
        cause = (
            f"cannot give {', '.join(lacking)}, which the model needs: its channels are bipolar "
            "or do not share a reference, or are not on the scalp"
        )
    raise EegopsError(
        f"{name} {cause}. Use a model trained on the channels that it has. "
        f"{_describe_channels(channels)}"
    )


def _group_by_reference(channels: Sequence[Channel]) -> _ReferenceGroups:
    """Group the referential scalp channels by their reference."""
    scalp = scalp_channels(channels)
    sharing = Counter(name.partition("-")[2] for name in {channels[i].name for i in scalp})
    groups: _ReferenceGroups = {"REF": {}}
    for index in (i for i in usable_channels(channels) if i in scalp):
        channel = channels[index]
        electrode, _, second = channel.name.partition("-")
        # A scalp electrode is a reference if most channels end in it, and more than a chain's two.
        if second and second not in EARS and sharing[second] <= max(2, sharing.total() / 2):
            continue
        # The reference electrode is known too: it is zero, a sum of no terms.
        group = groups.setdefault(channel_reference(channel), {second: {}} if second else {})
        group.setdefault(electrode, {index: 1.0})
    return groups


def _find_terms(wanted: str, channels: Sequence[Channel], groups: _ReferenceGroups) -> _Terms:
    """Return the weighted channels that add up to `wanted`, or none if it cannot be derived."""
    names = ["" if _channel_fault(channel) else channel.name.casefold() for channel in channels]
    first, _, second = wanted.partition("-")
    for name, sign in ((wanted, 1.0), (f"{second}-{first}", -1.0)):
        if name.casefold() in names:
            return {names.index(name.casefold()): sign}
    for group in groups.values():
        if first in group and second in group:
            return group[first] | dict.fromkeys(group[second], -1.0)
    return {}


def _average_terms(wanted: Sequence[str], groups: _ReferenceGroups) -> dict[str, _Terms]:
    electrodes = [w.removesuffix(_AVERAGE_SUFFIX) for w in wanted if w.endswith(_AVERAGE_SUFFIX)]
    for group in groups.values():
        if len(electrodes) > 1 and all(electrode in group for electrode in electrodes):
            sources = [index for electrode in electrodes for index in group[electrode]]
            share = 1 / len(electrodes)
            return {
                e + _AVERAGE_SUFFIX: {i: group[e].get(i, 0.0) - share for i in sources}
                for e in electrodes
            }
    return {}


def _channel_fault(channel: Channel) -> str:
    if channel.bad or channel.kind == "other":
        return "marked bad" if channel.bad else "not EEG"
    return "" if channel.readable else "broken"


def _describe_channel(channel: Channel) -> str:
    return f"{channel.name} ({fault})" if (fault := _channel_fault(channel)) else channel.name


def _describe_channels(channels: Sequence[Channel]) -> str:
    return f"Its channels: {some(map(_describe_channel, channels), 40) or 'none'}."


def _neighbour_pairs(unpaired: Sequence[str], electrodes: Collection[str]) -> list[str]:
    """Pair each of `unpaired` with a neighbour in `electrodes`, front to back or left to right.

    A chain may skip one missing electrode, as in the neonatal Fp1-T7. An electrode that is still
    alone is paired with its nearest, or with both if two are equally near.
    """
    pairs = [
        (front, back)
        for chain in CHAINS
        for front, middle, back in zip(chain, chain[1:], chain[2:], strict=False)
        if front in electrodes and back in electrodes and middle not in electrodes
        if front in unpaired or back in unpaired
    ]
    bridged = {electrode for pair in pairs for electrode in pair}
    for electrode in sorted(set(unpaired) - bridged, key=_front_to_back):
        others = sorted(set(electrodes) - {electrode}, key=_front_to_back)
        distances = [_distance(electrode, other) for other in others]
        for other, distance in zip(others, distances, strict=True):
            if math.isclose(distance, min(distances)):
                first, second = sorted((electrode, other), key=_front_to_back)
                pairs.append((first, second))
    return list(dict.fromkeys(f"{first}-{second}" for first, second in pairs))


def _front_to_back(electrode: str) -> tuple[float, float, str]:
    right, forward = electrode_position(electrode)
    return -forward, right, electrode


def _distance(first: str, second: str) -> float:
    here, there = electrode_position(first), electrode_position(second)
    return math.dist(here, there) * (_MIDLINE_PENALTY if here[0] * there[0] < 0 else 1)
