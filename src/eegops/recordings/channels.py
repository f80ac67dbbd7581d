"""Channel labels and units as files spell them, and what they mean."""

import re
from collections.abc import Sequence

from eegops.recordings.recording import Channel

ELECTRODES = (
    *("Fp1", "F3", "C3", "P3", "O1", "F7", "T7", "P7", "Fz", "Cz", "Pz"),
    *("Fp2", "F4", "C4", "P4", "O2", "F8", "T8", "P8"),
)
DOUBLE_BANANA = (
    *("Fp1-F7", "F7-T7", "T7-P7", "P7-O1", "Fp1-F3", "F3-C3", "C3-P3", "P3-O1"),
    *("Fp2-F4", "F4-C4", "C4-P4", "P4-O2", "Fp2-F8", "F8-T8", "T8-P8", "P8-O2"),
    *("Fz-Cz", "Cz-Pz"),
)

_ROWS = ("Fp", "AF", "F", "FT", "FC", "C", "TP", "CP", "P", "PO", "O", "I")
_SCALP = frozenset(
    [f"{row}{place}" for row in _ROWS for place in ("z", *range(1, 11))]
    + ["T1", "T2", "T7", "T8", "T9", "T10", "Nz"]
)
EARS = ("A1", "A2", "M1", "M2")
_SPELLINGS = {name.upper(): name for name in (*_SCALP, *EARS)} | {
    **{"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"},
    **{"01": "O1", "02": "O2", "0Z": "Oz"},
}
_REFERENCES = {"": "REF", "AV": "AVG", "AR": "AVG", "CAR": "AVG", "AVERAGE": "AVG"}
_UV_PER_UNIT = {"nv": 1e-3, "uv": 1.0, "mv": 1e3, "v": 1e6}
_OTHER_SIGNAL = re.compile(
    r"e[ck]g|crc|emg|eog|s[ap]o2|resp|pulse|pleth|photic|status|trig|mark|event|annot|flow|snore|"
    r"(?<![a-z])(hr|mk|vns|dc|ibi|loc|roc|temp|stim?|bursts|suppr|acc|gyro)(?![a-z])",
    re.IGNORECASE,
)


def canonical_name(label: str) -> str:
    """`Fp1` for `EEG FP1-REF`, `T7-P7` for `T3-T5`. Any other label is only trimmed."""
    electrode, reference = _parse(label)
    if electrode is None:
        return " ".join(label.split())
    return f"{electrode}-{reference}" if reference.upper() in _SPELLINGS else electrode


def is_electrode(label: str) -> bool:
    """Whether a label names a scalp electrode or a pair."""
    return _on_scalp(canonical_name(label))


def reference_of(channel: Channel) -> str:
    """What a channel was measured against: an electrode, `LE`, `AVG`, or `REF` if unstated."""
    return channel.name.partition("-")[2] or _parse(channel.label)[1]


def make_channel(index: int, label: str, rate_hz: float, unit: str = "uV") -> Channel:
    """The channel at a position counted from 0. An unknown unit is taken as µV."""
    name = canonical_name(label) if any(c.isalnum() for c in label) else f"#{index + 1}"
    return Channel(label, name, rate_hz, unit, uv_per_unit(unit) or 1.0)


def uv_per_unit(unit: str) -> float | None:
    """The µV in one `unit`, or None if that is not a voltage."""
    plain = re.sub(r"[\s.]", "", unit).lower()
    plain = re.sub("^(µ|μ|micro)", "u", plain).replace("milli", "m").replace("nano", "n")
    return _UV_PER_UNIT.get(re.sub("volts?$", "v", plain))


def scalp_channels(channels: Sequence[Channel]) -> list[int]:
    """The positions of the channels that are named for a scalp electrode or a pair."""
    # In a numbered bank (C1 to C32 on a BioSemi cap or a grid), C3 is not the electrode C3.
    banks = {c.name[0] for c in channels if re.fullmatch(r"[A-Z]1[12]", c.name)}
    numbered = re.compile(r"[A-Z]\d+")
    return [
        index
        for index, name in enumerate(channel.name for channel in channels)
        if _on_scalp(name)
        and not (numbered.fullmatch(name) and (name[0] in banks or banks >= {"A", "B", "C"}))
    ]


def eeg_channels(channels: Sequence[Channel]) -> list[int]:
    """The positions of the scalp channels or, if there are none, of all that may be EEG."""
    return scalp_channels(channels) or [i for i, c in enumerate(channels) if _may_be_eeg(c)]


def _on_scalp(name: str) -> bool:
    ends = name.split("-")
    return all(end in _SCALP or end in EARS for end in ends) and not _SCALP.isdisjoint(ends)


def _may_be_eeg(channel: Channel) -> bool:
    placeholder = channel.label.strip() and not any(c.isalnum() for c in channel.label)
    if placeholder or _OTHER_SIGNAL.search(channel.label):
        return False
    voltage = not channel.unit or uv_per_unit(channel.unit) is not None
    return voltage or "EEG" in channel.label.upper()


def _parse(label: str) -> tuple[str | None, str]:
    """The electrode of a label, if it names one, and its reference."""
    text = re.sub(r"^\W*(EEG|POL)[\s_:.-]*", "", label.upper())
    words = re.findall(r"[^\W_]+", text)
    if not words or words[0] not in _SPELLINGS or _OTHER_SIGNAL.search(text):
        return None, "REF"
    # MNE numbers a repeated label when it exports: T8-P8-0, T8-P8-1.
    if len(words) > 1 and len(words[-1]) == 1 and words[-1].isdigit():
        words.pop()
    reference = "".join(word for word in words[1:] if word != "EEG")
    return _SPELLINGS[words[0]], (_SPELLINGS | _REFERENCES).get(reference, reference)
