"""Electrode names and positions, and the parsing of channel labels and units.

Labels are classified together, because one alone can be ambiguous: `C3` is a scalp electrode, but
also the third contact of a depth shaft called C.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

from eegops.recordings.recording import Channel, Kind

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
_REFERENCES = {"": "REF", "AV": "AVG", "AR": "AVG", "CAR": "AVG", "AVERAGE": "AVG"}
_UV_PER_UNIT = {"nv": 1e-3, "uv": 1.0, "mv": 1e3, "v": 1e6}
_OTHER_SIGNAL = re.compile(
    r"e[ck]g|экг|crc|emg|eog|s[ap]o2|resp|pulse|plet|photic|status|trig|mark|event|annot|flow|"
    r"snore|heart|cardi|thora|abdom|accel|batter|position|etco2|\$a[12]\b|"
    r"(?<![a-z])(mk|vns|dc|ibi|stim?|bursts|suppr|gyro|ppg|gsr|eda|chin|osat|label|class)(?![a-z])",
    re.IGNORECASE,
)
# These are not EEG either, unless numbered: LOC1 to LOC8 lie over the left occipital cortex.
_OTHER_SIGNAL_OR_SHAFT = re.compile(r"(?<![a-z])(hr|loc|roc|temp|acc)(?![a-z])", re.IGNORECASE)
_LIMB_LEAD = re.compile(r"(lead ?|ml)?iii?|lead ?i|av[rlf]", re.IGNORECASE)
_ECG_LEAD = re.compile(rf"{_LIMB_LEAD.pattern}|i|v[1-6]", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"%|bpm|mmhg|cmh2o|(deg|°) ?[cf]?|m?g|l/(s|min)|k?ohms?", re.IGNORECASE)
_MIN_SHAFT_CONTACTS = 4
_MIN_FULL_CAP_ELECTRODES = 15

_CONTACT = re.compile(r"([^\W\d_][^\d]*?)[ _-]?0*(\d+)(?!\d)")
_AUXILIARY_INPUTS = re.compile(r"X|EXG|AUX|BP|BN|NA|DC|POL|MISC|BIP|E[CKMO]G.*|TRIG.*|MARK.*|STI.*")
# A sleep study has one or two of each. E1 and E2 are the eyes.
_SLEEP_LEADS = re.compile(r"E|[LR]?[ _-]?(LEG|ARM)|[LR]AT|REF")
# The numbers that each row has on the scalp.
_SCALP_ROW_NUMBERS = {
    **dict.fromkeys(("F", "P", "AF", "PO", "T"), range(1, 11)),
    **dict.fromkeys(("C", "FC", "CP"), range(1, 7)),
    **dict.fromkeys(("FT", "TP"), range(7, 11)),
    **dict.fromkeys(("FP", "I", "A", "M"), range(1, 3)),
    "O": (1, 2, 9, 10),
}
_TEN_TWENTY = frozenset(name.upper() for name in (*ELECTRODES, *OLD_NAMES))
_MIN_LATERAL_ELECTRODES = 4
_MIN_MIDLINE_ELECTRODES = 3
_MAX_SCALP_RUN = 4


def canonical_name(label: str) -> str:
    """Normalise a label: `EEG FP1-REF` to `Fp1`, `T3-T5` to `T7-P7`. Others are only trimmed."""
    return _normalise_label(label, _SPELLINGS)


def is_electrode(label: str) -> bool:
    """Check whether a label names a scalp electrode or a bipolar pair."""
    return _is_on_scalp(canonical_name(label))


def channel_reference(channel: Channel) -> str:
    """Return a channel's reference: an electrode, `LE`, `AVG`, or `REF` if unstated."""
    return channel.name.partition("-")[2] or _parse_label(channel.label, _SPELLINGS)[1]


def make_channel(index: int, label: str, rate_hz: float, unit: str = "uV") -> Channel:
    """Build the channel at `index`, counted from 0. An unknown unit is taken as µV."""
    name = canonical_name(label) if any(c.isalnum() for c in label) else f"#{index + 1}"
    return Channel(label, name, rate_hz, unit, uv_per_unit(unit) or 1.0)


def make_channels(columns: Iterable[tuple[str, float, str]]) -> tuple[Channel, ...]:
    """Build a recording's channels from (label, rate_hz, unit), and infer their kinds."""
    columns = list(columns)
    labels = [label for label, _, _ in columns]
    has_ecg_leads = any(_LIMB_LEAD.fullmatch(label) for label in labels)
    channels = []
    for index, n_contacts in enumerate(_shaft_sizes(labels)):
        label, rate_hz, unit = columns[index]
        channel = make_channel(index, label, rate_hz, unit)
        if has_ecg_leads and _ECG_LEAD.fullmatch(label) and n_contacts <= 6:
            channel = with_kind(channel, "other")
        elif n_contacts >= (_MIN_SHAFT_CONTACTS if _OTHER_SIGNAL_OR_SHAFT.search(label) else 1):
            channel = with_kind(channel, "contact") if _is_voltage(channel) else channel
        channels.append(channel)
    return tuple(channels)


def with_kind(channel: Channel, kind: Kind) -> Channel:
    """Set the channel's kind, unless its label contradicts that."""
    # Converters call every channel EEG unless they are told otherwise, the ECG among them.
    if kind != "other" and (_OTHER_SIGNAL.search(channel.label) or _is_placeholder(channel)):
        return channel
    if kind == "eeg" and (channel.kind or _OTHER_SIGNAL_OR_SHAFT.search(channel.label)):
        return channel
    if kind in ("contact", "intracranial") and channel.label:
        # On a shaft, T3 and T7 are two contacts.
        channel = replace(channel, name=_normalise_label(channel.label, _LITERAL_SPELLINGS))
    return replace(channel, kind=kind)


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
        return [0] if lone and not _OTHER_UNIT.fullmatch(channels[0].unit) else others
    ears = [i for i in others if channels[i].kind == "eeg" and channels[i].name in EARS]
    known = [index for index in others if channels[index].kind and index not in ears]
    electrodes = {electrode for index in scalp for electrode in channels[index].name.split("-")}
    is_full_cap = len(electrodes.intersection(ELECTRODES)) >= _MIN_FULL_CAP_ELECTRODES
    if is_full_cap and len(known) <= len(scalp):
        # Beside a whole cap, a few numbered channels are sphenoidal leads or spare inputs.
        known = [index for index in known if channels[index].kind == "intracranial"]
    return sorted(scalp + known)


def possible_eeg_channels(channels: Sequence[Channel]) -> list[int]:
    """Return the indices of `eeg_channels`, and of any channel not known to be another signal."""
    eeg = set(eeg_channels(channels))
    return [i for i, c in enumerate(channels) if i in eeg or _is_on_scalp(c.name) or _may_be_eeg(c)]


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
    return _is_placeholder(channel) or _names_other_signal(channel.label)


def _is_placeholder(channel: Channel) -> bool:
    return bool(channel.label.strip()) and not any(c.isalnum() for c in channel.label)


def _is_voltage(channel: Channel) -> bool:
    unit = channel.unit
    return not unit or uv_per_unit(unit) is not None or (len(unit) <= 4 and unit[-1] in "Vv")


def _names_other_signal(label: str) -> bool:
    return bool(_OTHER_SIGNAL.search(label) or _OTHER_SIGNAL_OR_SHAFT.search(label))


def _normalise_label(label: str, spellings: dict[str, str]) -> str:
    electrode, reference = _parse_label(label, spellings)
    if electrode is None:
        return " ".join(label.split())
    is_contact = spellings is _LITERAL_SPELLINGS and re.fullmatch(r"[A-Z]+\d+", reference)
    return f"{electrode}-{reference}" if is_contact or reference.upper() in spellings else electrode


def _parse_label(label: str, spellings: dict[str, str]) -> tuple[str | None, str]:
    """Split a label into its electrode, or None if it names none, and its reference."""
    text = _strip_signal_type(label)
    words = re.findall(r"[^\W_]+", text)
    if not words or words[0] not in spellings or _names_other_signal(text):
        return None, "REF"
    # MNE numbers a repeated label when it exports: T8-P8-0, T8-P8-1.
    if len(words) > 1 and len(words[-1]) == 1 and words[-1].isdigit():
        words.pop()
    reference = "".join(word for word in words[1:] if word != "EEG")
    return spellings[words[0]], (spellings | _REFERENCES).get(reference, reference)


def _strip_signal_type(label: str) -> str:
    """Upper-case a label, and strip the signal type that some programs put in front."""
    return re.sub(r"^\W*(S?EEG|ECOG|POL)(?![A-Z]{3})[\s_:.-]*", "", label.upper())


def _shaft_sizes(labels: Sequence[str]) -> list[int]:
    """Count the contacts on each label's shaft or grid, giving 0 if it names no contact."""
    texts = [_strip_signal_type(label) for label in labels]
    numbers: dict[str, set[int]] = defaultdict(set)
    for text in texts:
        for end in (text, text.partition("-")[2]):
            if contact := _CONTACT.match(end):
                numbers[contact[1]].add(int(contact[2]))
    words = {word for text in texts for word in re.findall(r"\w+", text)}
    shafts = _shafts_named_like_scalp_rows(numbers, words)
    shafts |= {
        stem
        for stem, used in numbers.items()
        if stem not in _SCALP_ROW_NUMBERS and not _AUXILIARY_INPUTS.fullmatch(stem)
        if len(used) > 1 and not (used == {1, 2} and _SLEEP_LEADS.fullmatch(stem))
    }
    stems = [contact[1] if (contact := _CONTACT.match(text)) else "" for text in texts]
    return [len(numbers[stem]) if stem in shafts else 0 for stem in stems]


def _shafts_named_like_scalp_rows(numbers: dict[str, set[int]], words: set[str]) -> set[str]:
    """Find the scalp row names, such as C or F, that name shafts in this recording."""
    rows = {stem: used for stem, used in numbers.items() if stem in _SCALP_ROW_NUMBERS}
    impossible = {stem for stem, used in rows.items() if not used <= set(_SCALP_ROW_NUMBERS[stem])}
    consecutive = {stem for stem, used in rows.items() if _is_consecutive(used)}
    suspect = impossible | consecutive
    others = [word for word in words & _TEN_TWENTY if word.rstrip("0123456789") not in suspect]
    midline = {row for row in _SCALP_ROW_NUMBERS if f"{row}Z" in words}
    lateral = sum(not word.endswith("Z") for word in others)
    has_midline = len(midline) >= _MIN_MIDLINE_ELECTRODES and not impossible
    if lateral >= _MIN_LATERAL_ELECTRODES or has_midline:
        # A dense cap counts F1, F2, F3 as well, and some go on to F11.
        return (impossible & consecutive) - midline
    return suspect


def _is_consecutive(numbers: set[int]) -> bool:
    runs = ({*range(first, first + _MAX_SCALP_RUN + 1)} for first in numbers)
    return numbers >= {1, 2, 3} or any(run <= numbers for run in runs)
