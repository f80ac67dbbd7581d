"""Display montages: the rows of traces that a viewer draws, derived as a model's inputs are."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from eegops.errors import EegopsError
from eegops.recordings.channels import (
    CHAINS,
    DOUBLE_BANANA,
    EARS,
    SCALP,
    canonical_name,
    electrode_position,
    possible_eeg_channels,
    scalp_channels,
    uv_per_unit,
)
from eegops.recordings.montage import derivable_channels, derive_montage
from eegops.recordings.recording import Channel

_TRANSVERSE = (
    ("F7", "Fp1", "Fp2", "F8"),
    ("F7", "F3", "Fz", "F4", "F8"),
    ("T7", "C3", "Cz", "C4", "T8"),
    ("P7", "P3", "Pz", "P4", "P8"),
    ("P7", "O1", "O2", "P8"),
)
_MAX_CUSTOM_ROWS = 512
_Term = tuple[int, float]


@dataclass(frozen=True)
class DisplayRow:
    """One trace: the weighted sum of the (channel index, weight) pairs in `terms`.

    An unreadable row has no terms. Rows of the same `group` are drawn together. A `fitted` row is
    not EEG, and is scaled on its own. `side` is left, right or midline for a row on the scalp.
    """

    name: str
    title: str
    terms: tuple[tuple[int, float], ...]
    group: str = ""
    side: str | None = None
    fitted: bool = False
    remark: str = ""


def standard_montages(channels: Sequence[Channel]) -> dict[str, list[DisplayRow]]:
    """Build the montages that the channels allow, by title. The first is a scalp model's input."""
    names, montages = derivable_channels(channels), {}
    recorded = [_recorded_row(index, channels) for index in range(len(channels))]
    if names and not set(names).isdisjoint(DOUBLE_BANANA):
        chains = {pair: str(n) for n, chain in enumerate(CHAINS) for pair in _chain_pairs(chain)}
        rows = _derived_rows(names, channels)
        montages["Double banana"] = [replace(row, group=chains.get(row.name, "")) for row in rows]
    elif names and len(channels) > 1 and list(names) != [channel.name for channel in channels]:
        montages["EEG only"] = _derived_rows(names, channels)
    transverse = [
        replace(row, group=str(number))
        for number, chain in enumerate(_TRANSVERSE)
        for pair in _chain_pairs(chain)
        for row in _derived_rows([pair], channels)
    ]
    # A few of its pairs are in any double banana, reversed.
    if len(transverse) > len(DOUBLE_BANANA) / 2:
        montages["Transverse"] = transverse
    if averaged := _average_rows(channels):
        montages["Average"] = averaged
    ecg = [row for row in recorded if re.search("e[ck]g", row.title, re.IGNORECASE)][:1]
    derived = {title: rows + ecg for title, rows in montages.items() if rows}
    return derived | {"As recorded": recorded}


def custom_montage(text: str, channels: Sequence[Channel]) -> tuple[list[DisplayRow], list[str]]:
    """Parse a user's montage into rows, and the names that cannot be derived. A line is a group."""
    wanted = [
        (str(group), name.strip())
        for group, line in enumerate(text.splitlines())
        for name in re.split("[,;\t]", re.sub("[–−]", "-", line))
        if name.strip()
    ]
    if len(wanted) > _MAX_CUSTOM_ROWS:
        raise EegopsError(f"A montage has up to {_MAX_CUSTOM_ROWS} rows. Name fewer.")
    rows, missing = [], []
    for group, name in wanted:
        if row := _named_row(name, channels):
            rows.append(replace(row, group=group))
        else:
            missing.append(name)
    return rows, missing


def _named_row(name: str, channels: Sequence[Channel]) -> DisplayRow | None:
    labels = [channel.label.strip().casefold() for channel in channels]
    if name.casefold() in labels:
        return _recorded_row(labels.index(name.casefold()), channels)
    first, dash, second = (part.strip() for part in name.partition("-"))
    if second.casefold() in ("avg", "av", "average"):
        wanted = f"{canonical_name(first)}-Avg"
        return next((row for row in _average_rows(channels) if row.name == wanted), None)
    names = [channel.name.casefold() for channel in channels]
    electrodes = [canonical_name(electrode) for electrode in ((first, second) if dash else (name,))]
    if dash and (rows := _derived_rows(["-".join(electrodes)], channels)):
        return rows[0]
    if any(electrode.casefold() not in names for electrode in electrodes):
        return None
    # Contacts, ears and other leads, which no standard montage pairs.
    indices = [names.index(electrode.casefold()) for electrode in electrodes]
    if not dash:
        return _recorded_row(indices[0], channels)
    if not all(channels[index].readable for index in indices):
        return None
    return _make_row("-".join(electrodes), zip(indices, (1.0, -1.0), strict=True), channels)


def _chain_pairs(chain: Sequence[str]) -> list[str]:
    return [f"{first}-{second}" for first, second in pairwise(chain)]


def _average_rows(channels: Sequence[Channel]) -> list[DisplayRow]:
    names = [name for name in derivable_channels(channels, "average") if name.endswith("-Avg")]
    return [replace(row, group=row.side or "") for row in _derived_rows(names, channels)]


def _derived_rows(names: Sequence[str], channels: Sequence[Channel]) -> list[DisplayRow]:
    """Derive a row for each name, or no rows if any of them cannot be derived."""
    try:
        montage = derive_montage(names, channels, "")
    except EegopsError:
        return []
    return [
        _make_row(name, zip(montage.sources, weights, strict=True), channels)
        for name, weights in zip(names, montage.weights.tolist(), strict=True)
    ]


def _make_row(name: str, terms: Iterable[_Term], channels: Sequence[Channel]) -> DisplayRow:
    terms = tuple((index, weight) for index, weight in terms if weight)
    assumed = any(uv_per_unit(channels[index].unit) is None for index, _ in terms)
    on_scalp = not set(scalp_channels(channels)).isdisjoint(index for index, _ in terms)
    side = _hemisphere(name) if on_scalp else None
    return DisplayRow(name, name, terms, side=side, remark="µV assumed" if assumed else "")


def _recorded_row(index: int, channels: Sequence[Channel]) -> DisplayRow:
    channel = channels[index]
    row = _make_row(channel.name, ((index, 1.0),), channels)
    row = replace(row, title=channel.label or channel.name, group="own")
    if not channel.readable or not channel.rate_hz > 0:
        return replace(row, terms=(), remark="unreadable")
    # A pulse or an ECG would overflow its row at the gain that suits EEG.
    is_eeg = index in possible_eeg_channels(channels) or channel.name in EARS
    if channel.kind == "other" or not is_eeg:
        return replace(row, fitted=True, remark="own scale")
    return replace(row, remark="marked bad") if channel.bad else row


def _hemisphere(name: str) -> str | None:
    """Choose a row's colour. Unlike in localising an event, an ear reference has no side."""
    lateral = [electrode_position(e)[0] for e in name.split("-") if e in SCALP and e != "Nz"]
    sides = {"left" if steps < 0 else "right" for steps in lateral if steps}
    return sides.pop() if len(sides) == 1 else "midline"
