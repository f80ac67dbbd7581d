"""The rows that a reader sees, in each montage. They are made by the rules that models use."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

from eegops.errors import EegopsError
from eegops.recordings.channels import (
    DOUBLE_BANANA,
    canonical_name,
    possible_eeg,
    scalp_channels,
    uv_per_unit,
)
from eegops.recordings.electrodes import CHAINS, EARS, SCALP, place
from eegops.recordings.montage import available, derive
from eegops.recordings.recording import Channel

AS_RECORDED = "As recorded"

_TRANSVERSE = (
    ("F7", "Fp1", "Fp2", "F8"),
    ("F7", "F3", "Fz", "F4", "F8"),
    ("T7", "C3", "Cz", "C4", "T8"),
    ("P7", "P3", "Pz", "P4", "P8"),
    ("P7", "O1", "O2", "P8"),
)
_MOST_CUSTOM_ROWS = 512


@dataclass(frozen=True)
class DisplayRow:
    """The sum of the channels in `terms`, each with its weight. It has none if it is unreadable.

    Rows of one `group` are drawn together. One that is `fitted` is no EEG, and has its own scale.
    """

    name: str
    title: str
    terms: tuple[tuple[int, float], ...]
    group: str = ""
    side: str | None = None
    fitted: bool = False
    remark: str = ""


def standard_montages(channels: Sequence[Channel]) -> dict[str, list[DisplayRow]]:
    """The montages that these channels allow, by title. The first is what a scalp model reads."""
    names, found = available(channels), {}
    recorded = [_own_row(index, channels) for index in range(len(channels))]
    if names and not set(names).isdisjoint(DOUBLE_BANANA):
        chains = {pair: str(n) for n, chain in enumerate(CHAINS) for pair in _pairs(chain)}
        found["Double banana"] = [
            replace(row, group=chains.get(row.name, "")) for row in _derived(names, channels)
        ]
    elif names and len(channels) > 1 and list(names) != [channel.name for channel in channels]:
        found["EEG only"] = _derived(names, channels)
    across = [
        replace(row, group=str(number))
        for number, chain in enumerate(_TRANSVERSE)
        for pair in _pairs(chain)
        for row in _derived([pair], channels)
    ]
    # A few of its pairs are in any double banana, reversed.
    if len(across) > len(DOUBLE_BANANA) / 2:
        found["Transverse"] = across
    if averaged := _averaged(channels):
        found["Average"] = averaged
    heart = [row for row in recorded if re.search("e[ck]g", row.title, re.IGNORECASE)][:1]
    derived = {title: rows + heart for title, rows in found.items() if rows}
    return derived | {AS_RECORDED: recorded}


def custom_montage(text: str, channels: Sequence[Channel]) -> tuple[list[DisplayRow], list[str]]:
    """The rows that a text names, and the names that cannot be made. A line is a group."""
    wanted = [
        (str(group), name.strip())
        for group, line in enumerate(text.splitlines())
        for name in re.split("[,;\t]", re.sub("[–−]", "-", line))
        if name.strip()
    ]
    if len(wanted) > _MOST_CUSTOM_ROWS:
        raise EegopsError(f"A montage has up to {_MOST_CUSTOM_ROWS} rows. Name fewer.")
    rows, missing = [], []
    for group, name in wanted:
        if row := _named(name, channels):
            rows.append(replace(row, group=group))
        else:
            missing.append(name)
    return rows, missing


def _named(name: str, channels: Sequence[Channel]) -> DisplayRow | None:
    labels = [channel.label.strip().casefold() for channel in channels]
    if name.casefold() in labels:
        return _own_row(labels.index(name.casefold()), channels)
    first, dash, second = (part.strip() for part in name.partition("-"))
    if second.casefold() in ("avg", "av", "average"):
        wanted = f"{canonical_name(first)}-Avg"
        return next((row for row in _averaged(channels) if row.name == wanted), None)
    names = [channel.name.casefold() for channel in channels]
    ends = [canonical_name(end) for end in ((first, second) if dash else (name,))]
    if dash and (rows := _derived(["-".join(ends)], channels)):
        return rows[0]
    if any(end.casefold() not in names for end in ends):
        return None
    # Contacts, ears and other leads, which no standard montage pairs.
    places = [names.index(end.casefold()) for end in ends]
    if not dash:
        return _own_row(places[0], channels)
    if not all(channels[index].readable for index in places):
        return None
    return _row("-".join(ends), tuple(zip(places, (1.0, -1.0), strict=True)), channels)


def _pairs(chain: Sequence[str]) -> list[str]:
    return [f"{first}-{second}" for first, second in pairwise(chain)]


def _averaged(channels: Sequence[Channel]) -> list[DisplayRow]:
    names = [name for name in available(channels, "average") if name.endswith("-Avg")]
    return [replace(row, group=row.side or "") for row in _derived(names, channels)]


def _derived(names: Sequence[str], channels: Sequence[Channel]) -> list[DisplayRow]:
    """None of them, unless all can be made."""
    with suppress(EegopsError):
        montage = derive(names, channels, "")
        return [
            _row(name, tuple(t for t in zip(montage.sources, own, strict=True) if t[1]), channels)
            for name, own in zip(names, montage.weights.tolist(), strict=True)
        ]
    return []


def _row(
    name: str, terms: tuple[tuple[int, float], ...], channels: Sequence[Channel]
) -> DisplayRow:
    assumed = any(uv_per_unit(channels[index].unit) is None for index, _ in terms)
    on_scalp = not set(scalp_channels(channels)).isdisjoint(index for index, _ in terms)
    side = _side(name) if on_scalp else None
    return DisplayRow(name, name, terms, side=side, remark="µV assumed" * assumed)


def _own_row(index: int, channels: Sequence[Channel]) -> DisplayRow:
    channel = channels[index]
    row = _row(channel.name, ((index, 1.0),), channels)
    row = replace(row, title=channel.label or channel.name, group="own")
    if not channel.readable or not channel.rate_hz > 0:
        return replace(row, terms=(), remark="unreadable")
    # A pulse or an ECG would leave its row at the gain that suits EEG.
    if index not in possible_eeg(channels) and channel.name not in EARS:
        return replace(row, fitted=True, remark="own scale")
    return replace(row, remark="marked bad") if channel.bad else row


def _side(name: str) -> str | None:
    across = [place(end)[0] for end in name.split("-") if end in SCALP and end != "Nz"]
    sides = {"left" if steps < 0 else "right" for steps in across if steps}
    return sides.pop() if len(sides) == 1 else "midline"
