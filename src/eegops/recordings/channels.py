"""Electrode names and positions, and the parsing of channel labels and units.

Labels are classified together, because one alone can be ambiguous: `C3` is a scalp electrode, but
also the third contact of a depth shaft called C.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from eegops.errors import EegopsError
from eegops.recordings.contacts import shaft_sizes
from eegops.recordings.recording import Channel, Kind, Recording
from eegops.recordings.signal_types import (
    ECG_LEAD,
    LIMB_LEAD,
    OTHER_SIGNAL,
    OTHER_SIGNAL_OR_SHAFT,
    OTHER_UNIT,
    kind_of_prefix,
    kind_of_type,
    names_other_signal,
)

ELECTRODES = (
    *("Fp1", "F3", "C3", "P3", "O1", "F7", "T7", "P7", "Fz", "Cz", "Pz"),
    *("Fp2", "F4", "C4", "P4", "O2", "F8", "T8", "P8"),
)
CHAINS = (
    ("Fp1", "F7", "T7", "P7", "O1"),
    ("Fp1", "F3", "C3", "P3", "O1"),
    ("Fp2", "F4", "C4", "P4", "O2"),
    ("Fp2", "F8", "T8", "P8", "O2"),
    ("Fz", "Cz", "Pz"),
)
DOUBLE_BANANA = tuple(f"{front}-{back}" for chain in CHAINS for front, back in pairwise(chain))
EARS = ("A1", "A2", "M1", "M2")
OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}

# Steps of 10% in front of the line from ear to ear.
_ROWS = {"Fp": 4, "AF": 3, "F": 2, "FT": 1, "FC": 1, "C": 0}
_ROWS |= {"TP": -1, "CP": -1, "P": -2, "PO": -3, "O": -4, "I": -5}
SCALP = frozenset(
    [f"{row}{number}" for row in _ROWS for number in ("z", *range(1, 11))]
    + ["T1", "T2", "T7", "T8", "T9", "T10", "Nz"]
)

_LITERAL_SPELLINGS = {name.upper(): name for name in (*SCALP, *EARS)}
_SPELLINGS = _LITERAL_SPELLINGS | OLD_NAMES | {"01": "O1", "02": "O2", "0Z": "Oz"}
_TEN_TWENTY = frozenset(name.upper() for name in (*ELECTRODES, *OLD_NAMES))
# Names that a label such as `T3/T7` or `A1 (M1)` gives for one electrode.
_SAME_SITES = (
    *({old, new} for old, new in OLD_NAMES.items()),
    *({"T1", "FT9"}, {"T2", "FT10"}, {"A1", "M1", "TP9"}, {"A2", "M2", "TP10"}),
)
_REFERENCES = dict.fromkeys(("", "COMMON"), "REF")
_REFERENCES |= dict.fromkeys(("AV", "AR", "AVE", "AVR", "CAR", "AVERAGE", "AVEREF"), "AVG")
# A named reference, or one or two inputs: G2, CS2, A1A2.
_KNOWN_REFERENCE = re.compile(r"REF|RF|AVG|L[EM]|RM|AA|ORG|CMS|GND|0V|([A-Z]{1,3}\d+){1,2}")
_UV_PER_UNIT = {"nv": 1e-3, "uv": 1.0, "mv": 1e3, "v": 1e6}
_MIN_SHAFT_CONTACTS = 4
_MIN_FULL_CAP_ELECTRODES = 15


def canonical_name(label: str) -> str:
    """Normalise a label: `EEG FP1-REF` to `Fp1`, `T3-T5` to `T7-P7`. Others are only trimmed."""
    return _normalise_label(label, _SPELLINGS)


def is_electrode(label: str) -> bool:
    """Check whether a label names a scalp electrode or a bipolar pair."""
    return _is_on_scalp(canonical_name(label))


def channel_reference(channel: Channel) -> str:
    """Return a channel's reference: an electrode, `LE`, `AVG`, or `REF` if unstated."""
    stated = channel.name.partition("-")[2] or channel.reference
    return stated or _split_label(channel.label, _SPELLINGS)[1]


def make_channel(index: int, label: str, rate_hz: float, unit: str = "uV") -> Channel:
    """Build the channel at `index`, counted from 0. An unknown unit is taken as µV."""
    name = canonical_name(label) if any(c.isalnum() for c in label) else f"#{index + 1}"
    return Channel(label, name, rate_hz, unit, uv_per_unit(unit) or 1.0)


def make_channels(columns: Iterable[tuple[str, float, str]]) -> tuple[Channel, ...]:
    """Build a recording's channels from (label, rate_hz, unit), and infer their kinds."""
    columns = list(columns)
    labels = [label for label, _, _ in columns]
    has_ecg_leads = any(LIMB_LEAD.fullmatch(label) for label in labels)
    shared = _shared_reference(labels)
    channels = []
    texts = list(map(_strip_signal_type, labels))
    for index, n_contacts in enumerate(shaft_sizes(texts, _TEN_TWENTY)):
        label, rate_hz, unit = columns[index]
        channel = make_channel(index, label, rate_hz, unit)
        if shared:
            electrode, reference = _split_label(label, _SPELLINGS)
            if electrode and reference == shared and not n_contacts:
                channel = replace(channel, name=electrode)
        is_ecg_lead = has_ecg_leads and ECG_LEAD.fullmatch(label) and n_contacts <= 6
        if is_ecg_lead or OTHER_UNIT.fullmatch(unit):
            channel = with_kind(channel, "other")
        elif kind := kind_of_prefix(label):
            channel = with_kind(channel, kind)
        elif n_contacts >= (_MIN_SHAFT_CONTACTS if OTHER_SIGNAL_OR_SHAFT.search(label) else 1):
            channel = with_kind(channel, "contact") if _is_voltage(channel) else channel
        channels.append(channel)
    return tuple(channels)


def with_kind(channel: Channel, kind: Kind) -> Channel:
    """Set the channel's kind, unless its label or unit contradicts that."""
    if kind != "other" and OTHER_UNIT.fullmatch(channel.unit):
        return channel
    # Converters call every channel EEG unless they are told otherwise, the ECG among them.
    if kind != "other" and (OTHER_SIGNAL.search(channel.label) or _is_placeholder(channel)):
        return channel
    if kind == "eeg" and (channel.kind or OTHER_SIGNAL_OR_SHAFT.search(channel.label)):
        return channel
    if kind in ("contact", "intracranial") and channel.label:
        # On a shaft, T3 and T7 are two contacts.
        channel = replace(channel, name=_normalise_label(channel.label, _LITERAL_SPELLINGS))
    return replace(channel, kind=kind)


def with_types(channels: Sequence[Channel], types: Iterable[str]) -> tuple[Channel, ...]:
    """Apply the types that a header declares. `EEG` says nothing, since it is writers' default."""
    kinds = map(kind_of_type, types)
    return tuple(
        with_kind(channel, kind) if kind and kind != "eeg" else channel
        for channel, kind in zip(channels, kinds, strict=True)
    )


def with_unit(channel: Channel, unit: str) -> Channel:
    """Apply a unit that is declared outside the file. The file's own voltage keeps its scale."""
    if OTHER_UNIT.fullmatch(unit):
        return replace(channel, unit=unit, uv_per_unit=1.0, kind="other")
    scale = uv_per_unit(unit)
    if scale and uv_per_unit(channel.unit) is None and channel.kind != "other":
        return replace(channel, unit=unit, uv_per_unit=scale)
    return channel


def with_references(channels: Sequence[Channel], references: Iterable[str]) -> tuple[Channel, ...]:
    """Apply the references that a file declares: Fp1 against F7 becomes the pair `Fp1-F7`."""
    keys = [_reference_key(_label_words(text, _SPELLINGS), _SPELLINGS) for text in references]
    # Where the reference has a channel of its own, pairs are derived from that channel.
    recorded = {key for channel, key in zip(channels, keys, strict=True) if channel.name == key}
    result = []
    for channel, key in zip(channels, keys, strict=True):
        if key != "REF" and channel.kind in ("", "eeg") and channel.name in (*SCALP, *EARS):
            is_pair = key.upper() in _SPELLINGS and key not in recorded
            name = f"{channel.name}-{key}" if is_pair else channel.name
            channel = replace(channel, name=name, reference=key)
        result.append(channel)
    return tuple(result)


def with_channels(recording: Recording, channels: Sequence[Channel]) -> Recording:
    """Return the recording with these channels, and with their warnings in place of the old."""
    outdated = channel_warnings(recording.channels)
    warnings = [text for text in recording.warnings if text not in outdated]
    warnings += channel_warnings(channels)
    return replace(recording, channels=tuple(channels), warnings=tuple(warnings))


def rename_channels(recording: Recording, names: Mapping[str, str]) -> Recording:
    """Apply `data.channels`, which maps a label to an electrode, a pair, `eeg` or `ignore`.

    A label matches exactly, or else ignoring case and surrounding spaces. A channel with no label
    is `#1`, `#2` and so on. Labels that the recording lacks are other recordings'.
    """
    if not names:
        return recording
    for label, value in names.items():
        electrodes = canonical_name(value).split("-")
        is_name = all(electrode in SCALP or electrode in EARS for electrode in electrodes)
        if not is_name and value.strip().lower() not in ("eeg", "ignore"):
            raise EegopsError(
                f"data.channels gives {value!r} for {label!r}. Give an electrode of the 10-10 "
                "system such as Fp1, a pair such as F7-T7, eeg, or ignore."
            )
    loosely = {label.strip().casefold(): value for label, value in names.items()}
    channels = []
    for channel in recording.channels:
        key = channel.label.strip() or channel.name
        found = names.get(channel.label) or loosely.get(key.casefold())
        channels.append(_assign(channel, found) if found else channel)
    return with_channels(recording, channels)


def unrecognised_labels(channels: Sequence[Channel]) -> list[str]:
    """List the labels that may be EEG, but are not understood, so that no model uses them."""
    used = set(eeg_channels(channels))
    unused = (channels[index] for index in possible_eeg_channels(channels) if index not in used)
    labels = (
        channel.label
        for channel in unused
        if channel.kind in ("", "contact") and not set(channel.name.split("-")) <= set(EARS)
    )
    return list(dict.fromkeys(label for label in labels if label.strip()))


def uv_per_unit(unit: str) -> float | None:
    """Return the µV in one `unit`, or None if it is not a voltage or is garbled, as `.V` is."""
    plain = re.sub(r"\s|(?<=\w)\.", "", unit).lower()
    plain = re.sub("^(µ|μ|micro)", "u", plain).replace("milli", "m").replace("nano", "n")
    return _UV_PER_UNIT.get(re.sub("volts?$", "v", plain))


def warning_about(text: str, names: Iterable[str]) -> list[str]:
    """Return the warning "text: name, name." in a list, which is empty if there are no names."""
    names = list(names)
    return [f"{text}: {', '.join(names)}."] if names else []


def channel_warnings(channels: Sequence[Channel]) -> list[str]:
    """List warnings about unknown units and repeated labels among the EEG channels."""
    eeg = [channels[index] for index in eeg_channels(channels)]
    first = {channel.name: channel for channel in reversed(eeg)}
    no_unit = dict.fromkeys(c.name for c in eeg if uv_per_unit(c.unit) is None)
    repeated = dict.fromkeys(c.name for c in eeg if first[c.name] is not c)
    warnings = warning_about("The unit is blank or unknown, and is taken as µV, in", no_unit)
    return warnings + warning_about("A label is repeated, and the first is used", repeated)


def scalp_channels(channels: Sequence[Channel]) -> list[int]:
    """Return the indices of the scalp electrodes and bipolar pairs."""
    return [i for i, c in enumerate(channels) if c.kind in ("", "eeg") and _is_on_scalp(c.name)]


def eeg_channels(channels: Sequence[Channel]) -> list[int]:
    """Return the indices of the scalp channels and contacts, or else of all that may be EEG."""
    scalp = scalp_channels(channels)
    others = [i for i, c in enumerate(channels) if i not in scalp and _may_be_eeg(c)]
    if not scalp:
        # A file's only channel is taken as EEG even if its unit is "counts" or "a.u.".
        lone = len(channels) == 1 and not _is_other_signal(channels[0])
        return [0] if lone else others
    ears = [i for i in others if channels[i].kind == "eeg" and channels[i].name in EARS]
    known = [index for index in others if channels[index].kind and index not in ears]
    electrodes = {electrode for index in scalp for electrode in channels[index].name.split("-")}
    is_full_cap = len(electrodes.intersection(ELECTRODES)) >= _MIN_FULL_CAP_ELECTRODES
    if is_full_cap and len(known) <= len(scalp):
        # Beside a whole cap, a few numbered channels are sphenoidal leads or spare inputs.
        known = [index for index in known if channels[index].kind == "intracranial"]
    return sorted({*scalp, *known, *(index for index in others if channels[index].assigned)})


def possible_eeg_channels(channels: Sequence[Channel]) -> list[int]:
    """Return the indices of `eeg_channels`, and of any channel not known to be another signal."""
    eeg = set(eeg_channels(channels))
    return [
        index
        for index, channel in enumerate(channels)
        if index in eeg
        or _may_be_eeg(channel)
        or (_is_on_scalp(channel.name) and not channel.assigned)
    ]


def electrode_position(electrode: str) -> tuple[float, float]:
    """Estimate a scalp electrode's position from above, in steps of 10%: (right, forward)."""
    electrode = {"T1": "FT9", "T2": "FT10"}.get(electrode, electrode)
    row, number = re.findall(r"(.+?)(z|\d+)$", electrode)[0]
    forward = (_ROWS | {"T": 0, "N": 5})[row]
    if number == "z":
        return 0.0, forward
    # Fp1 and O1 lie on the same ring round the head as F7 and T7.
    outward = 4 if abs(forward) >= 4 else (int(number) + 1) // 2
    width = math.cos(math.radians(18 * min(abs(forward), 4)))
    return (-1) ** int(number) * outward * width, forward


def _assign(channel: Channel, value: str) -> Channel:
    channel = replace(channel, assigned=True)
    if value.strip().lower() == "ignore":
        return replace(channel, kind="other")
    if value.strip().lower() == "eeg":
        is_contact = channel.kind in ("contact", "intracranial")
        return channel if is_contact else replace(channel, kind="eeg")
    reference = _split_label(value, _SPELLINGS)[1]
    if reference == "REF":
        # The label may still give the reference, as in `X1-LE`. A second electrode is overruled.
        suffix = _reference_key(_label_words(channel.label, _SPELLINGS)[-1:], _SPELLINGS)
        reference = channel.reference or (suffix if suffix in ("LE", "AVG") else "REF")
    return replace(channel, name=canonical_name(value), kind="eeg", reference=reference)


def _is_on_scalp(name: str) -> bool:
    electrodes = name.split("-")
    return all(e in SCALP or e in EARS for e in electrodes) and not SCALP.isdisjoint(electrodes)


def _may_be_eeg(channel: Channel) -> bool:
    if _is_other_signal(channel):
        return False
    return bool(channel.kind) or _is_voltage(channel) or "EEG" in channel.label.upper()


def _is_other_signal(channel: Channel) -> bool:
    if channel.kind:
        return channel.kind == "other"
    return _is_placeholder(channel) or names_other_signal(channel.label)


def _is_placeholder(channel: Channel) -> bool:
    return bool(channel.label.strip()) and not any(c.isalnum() for c in channel.label)


def _is_voltage(channel: Channel) -> bool:
    unit = channel.unit
    return not unit or uv_per_unit(unit) is not None or (len(unit) <= 4 and unit[-1] in "Vv")


def _normalise_label(label: str, spellings: dict[str, str]) -> str:
    electrode, reference = _split_label(label, spellings)
    if electrode is None or not _is_reference(reference):
        return " ".join(label.split())
    is_contact = spellings is _LITERAL_SPELLINGS and re.fullmatch(r"[A-Z]+\d+", reference)
    return f"{electrode}-{reference}" if is_contact or reference.upper() in spellings else electrode


def _split_label(label: str, spellings: dict[str, str]) -> tuple[str | None, str]:
    """Split a label into its electrode, or None if it starts with none, and the rest."""
    words = _label_words(label, spellings)
    if not words or words[0] not in spellings or names_other_signal(_strip_signal_type(label)):
        return None, "REF"
    return spellings[words[0]], _reference_key(words[1:], spellings)


def _label_words(label: str, spellings: dict[str, str]) -> list[str]:
    def one_name(names: re.Match[str]) -> str:
        return names[1] if any({names[1], names[2]} <= site for site in _SAME_SITES) else names[0]

    text = _strip_signal_type(label)
    if spellings is not _LITERAL_SPELLINGS:
        text = re.sub(r"([A-Z]{1,2}\d+) ?[/(|=] ?([A-Z]{1,2}\d+)", one_name, text)
        text = re.sub(r"([TP][3-8])[ _-]([TP][3-8])(?!\d)", one_name, text)
    words = re.findall(r"[^\W_]+", text)
    # MNE numbers a repeated label when it exports: T8-P8-0, T8-P8-1.
    if len(words) > 1 and len(words[-1]) == 1 and words[-1].isdigit():
        words.pop()
    # In upper case, the micro sign is a Greek letter.
    return [word for word in words if word not in ("EEG", "UV", "µV".upper())]


def _reference_key(words: Sequence[str], spellings: dict[str, str]) -> str:
    reference = "".join(words)
    return spellings.get(reference) or _REFERENCES.get(reference, reference)


def _is_reference(text: str) -> bool:
    return text.upper() in _SPELLINGS or bool(_KNOWN_REFERENCE.fullmatch(text))


def _shared_reference(labels: Sequence[str]) -> str | None:
    """Find an unknown suffix that can only be a reference: most electrodes have it alone."""
    parts = [part for label in labels if (part := _split_label(label, _SPELLINGS))[0]]
    for suffix, count in Counter(suffix for _, suffix in parts).most_common(1):
        others = {electrode for electrode, other in parts if other != suffix}
        is_alone = not any(electrode in others for electrode, own in parts if own == suffix)
        if count > max(len(parts) / 2, 1) and is_alone and not _is_reference(suffix):
            return suffix
    return None


def _strip_signal_type(label: str) -> str:
    """Upper-case a label, and strip the signal type that some programs put in front."""
    return re.sub(r"^\W*(S?EEG|ECOG|POL)(?![A-Z]{3})[\s_:.-]*", "", label.upper())
