"""Channel labels and units as files spell them, and what they mean.

The third contact of a shaft called C is `C3` too. Only the other labels show which it is.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

from eegops.recordings.electrodes import CHAINS, EARS, ELECTRODES, OLD_NAMES, SCALP
from eegops.recordings.recording import Channel, Kind

DOUBLE_BANANA = tuple(f"{front}-{back}" for chain in CHAINS for front, back in pairwise(chain))

_OWN_SPELLINGS = {name.upper(): name for name in (*SCALP, *EARS)}
_SPELLINGS = _OWN_SPELLINGS | OLD_NAMES | {"01": "O1", "02": "O2", "0Z": "Oz"}
_REFERENCES = {"": "REF", "AV": "AVG", "AR": "AVG", "CAR": "AVG", "AVERAGE": "AVG"}
_UV_PER_UNIT = {"nv": 1e-3, "uv": 1.0, "mv": 1e3, "v": 1e6}
_OTHER_SIGNAL = re.compile(
    r"e[ck]g|экг|crc|emg|eog|s[ap]o2|resp|pulse|plet|photic|status|trig|mark|event|annot|flow|"
    r"snore|heart|cardi|thora|abdom|accel|batter|position|etco2|\$a[12]\b|"
    r"(?<![a-z])(mk|vns|dc|ibi|stim?|bursts|suppr|gyro|ppg|gsr|eda|chin|osat|label|class)(?![a-z])",
    re.IGNORECASE,
)
# Other signals too, unless they are numbered: LOC1 to LOC8 lie over the left occipital cortex.
_OTHER_SIGNAL_OR_SHAFT = re.compile(r"(?<![a-z])(hr|loc|roc|temp|acc)(?![a-z])", re.IGNORECASE)
_LIMB_LEAD = re.compile(r"(lead ?|ml)?iii?|lead ?i|av[rlf]", re.IGNORECASE)
_HEART_LEAD = re.compile(rf"{_LIMB_LEAD.pattern}|i|v[1-6]", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"%|bpm|mmhg|cmh2o|(deg|°) ?[cf]?|m?g|l/(s|min)|k?ohms?", re.IGNORECASE)
_FEWEST_ON_A_SHAFT = 4
_FEWEST_OF_A_WHOLE_CAP = 15


def canonical_name(label: str) -> str:
    """`Fp1` for `EEG FP1-REF`, `T7-P7` for `T3-T5`. Any other label is only trimmed."""
    return _name(label, _SPELLINGS)


def is_electrode(label: str) -> bool:
    """Whether a label names a scalp electrode or a pair."""
    return _on_scalp(canonical_name(label))


def reference_of(channel: Channel) -> str:
    """What a channel was measured against: an electrode, `LE`, `AVG`, or `REF` if unstated."""
    return channel.name.partition("-")[2] or _parse(channel.label, _SPELLINGS)[1]


def make_channel(index: int, label: str, rate_hz: float, unit: str = "uV") -> Channel:
    """The channel at a position counted from 0. An unknown unit is taken as µV."""
    name = canonical_name(label) if any(c.isalnum() for c in label) else f"#{index + 1}"
    return Channel(label, name, rate_hz, unit, uv_per_unit(unit) or 1.0)


def make_channels(columns: Iterable[tuple[str, float, str]]) -> tuple[Channel, ...]:
    """A recording's channels from each one's label, rate and unit, judged together."""
    columns = list(columns)
    labels = [label for label, _, _ in columns]
    heart = any(_LIMB_LEAD.fullmatch(label) for label in labels)
    channels = []
    for index, contacts in enumerate(shaft_sizes(labels)):
        label, rate_hz, unit = columns[index]
        channel = make_channel(index, label, rate_hz, unit)
        if heart and _HEART_LEAD.fullmatch(label) and contacts <= 6:
            channel = of_kind(channel, "other")
        elif contacts >= (_FEWEST_ON_A_SHAFT if _OTHER_SIGNAL_OR_SHAFT.search(label) else 1):
            channel = of_kind(channel, "contact") if _is_voltage(channel) else channel
        channels.append(channel)
    return tuple(channels)


def of_kind(channel: Channel, kind: Kind) -> Channel:
    """The channel as what a file says that it is."""
    # Converters call every channel EEG unless they are told otherwise, the ECG among them.
    if kind != "other" and (_OTHER_SIGNAL.search(channel.label) or _is_placeholder(channel)):
        return channel
    if kind == "eeg" and (channel.kind or _OTHER_SIGNAL_OR_SHAFT.search(channel.label)):
        return channel
    if kind in ("contact", "intracranial") and channel.label:
        # On a shaft, T3 and T7 are two contacts.
        channel = replace(channel, name=_name(channel.label, _OWN_SPELLINGS))
    return replace(channel, kind=kind)


def uv_per_unit(unit: str) -> float | None:
    """The µV in one `unit`, or None if that is not a voltage, or is garbled as in `.V`."""
    plain = re.sub(r"\s|(?<=\w)\.", "", unit).lower()
    plain = re.sub("^(µ|μ|micro)", "u", plain).replace("milli", "m").replace("nano", "n")
    return _UV_PER_UNIT.get(re.sub("volts?$", "v", plain))


def channel_warnings(channels: Sequence[Channel]) -> list[str]:
    eeg = [channels[index] for index in eeg_channels(channels)]
    first = {channel.name: channel for channel in reversed(eeg)}
    found = {
        "The unit is blank or unknown, and is taken as µV, in": [
            channel.name for channel in eeg if uv_per_unit(channel.unit) is None
        ],
        "A label is repeated, and the first is used": [
            channel.name for channel in eeg if first[channel.name] is not channel
        ],
    }
    return [f"{text}: {', '.join(dict.fromkeys(names))}." for text, names in found.items() if names]


def scalp_channels(channels: Sequence[Channel]) -> list[int]:
    """The positions of the channels that are scalp electrodes or pairs of them."""
    return [i for i, c in enumerate(channels) if c.kind in ("", "eeg") and _on_scalp(c.name)]


def eeg_channels(channels: Sequence[Channel]) -> list[int]:
    """The positions of the scalp channels and contacts, or else of all that may be EEG."""
    scalp = scalp_channels(channels)
    others = [i for i, c in enumerate(channels) if i not in scalp and _may_be_eeg(c)]
    if not scalp:
        # A lone channel in "counts" or "a.u." is what the user has brought to be read.
        lone = len(channels) == 1 and not _is_other_signal(channels[0])
        return [0] if lone and not _OTHER_UNIT.fullmatch(channels[0].unit) else others
    ears = [i for i in others if channels[i].kind == "eeg" and channels[i].name in EARS]
    known = [index for index in others if channels[index].kind and index not in ears]
    ends = {end for index in scalp for end in channels[index].name.split("-")}
    if len(ends.intersection(ELECTRODES)) >= _FEWEST_OF_A_WHOLE_CAP and len(known) <= len(scalp):
        # Beside a whole cap, a few numbered channels are sphenoidal leads or spare inputs.
        known = [index for index in known if channels[index].kind == "intracranial"]
    return sorted(scalp + known)


def possible_eeg(channels: Sequence[Channel]) -> list[int]:
    """The positions of `eeg_channels`, and of those that nothing shows to be another signal."""
    eeg = set(eeg_channels(channels))
    return [i for i, c in enumerate(channels) if i in eeg or _on_scalp(c.name) or _may_be_eeg(c)]


def _on_scalp(name: str) -> bool:
    ends = name.split("-")
    return all(end in SCALP or end in EARS for end in ends) and not SCALP.isdisjoint(ends)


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


def _name(label: str, spellings: dict[str, str]) -> str:
    electrode, reference = _parse(label, spellings)
    if electrode is None:
        return " ".join(label.split())
    if spellings is _OWN_SPELLINGS and re.fullmatch(r"[A-Z]+\d+", reference):
        return f"{electrode}-{reference}"
    return f"{electrode}-{reference}" if reference.upper() in spellings else electrode


def _parse(label: str, spellings: dict[str, str]) -> tuple[str | None, str]:
    """The electrode of a label, if it names one, and its reference."""
    text = bare(label)
    words = re.findall(r"[^\W_]+", text)
    if not words or words[0] not in spellings or _names_other_signal(text):
        return None, "REF"
    # MNE numbers a repeated label when it exports: T8-P8-0, T8-P8-1.
    if len(words) > 1 and len(words[-1]) == 1 and words[-1].isdigit():
        words.pop()
    reference = "".join(word for word in words[1:] if word != "EEG")
    return spellings[words[0]], (spellings | _REFERENCES).get(reference, reference)


_CONTACT = re.compile(r"([^\W\d_][^\d]*?)[ _-]?0*(\d+)(?!\d)")
_INPUTS = re.compile(r"X|EXG|AUX|BP|BN|NA|DC|POL|MISC|BIP|E[CKMO]G.*|TRIG.*|MARK.*|STI.*")
# A sleep study has one or two of each: E1 and E2 are the eyes.
_SLEEP_LEADS = re.compile(r"E|[LR]?[ _-]?(LEG|ARM)|[LR]AT|REF")
# The numbers that each row has on the scalp.
_ON_SCALP = {
    **dict.fromkeys(("F", "P", "AF", "PO", "T"), range(1, 11)),
    **dict.fromkeys(("C", "FC", "CP"), range(1, 7)),
    **dict.fromkeys(("FT", "TP"), range(7, 11)),
    **dict.fromkeys(("FP", "I", "A", "M"), range(1, 3)),
    "O": (1, 2, 9, 10),
}
_TEN_TWENTY = frozenset(name.upper() for name in (*ELECTRODES, *OLD_NAMES))
_FEWEST_OF_A_CAP, _FEWEST_ON_THE_MIDLINE, _LONGEST_SCALP_RUN = 4, 3, 4


def bare(label: str) -> str:
    """A label in capitals, without the signal type that some programs put in front."""
    return re.sub(r"^\W*(S?EEG|ECOG|POL)(?![A-Z]{3})[\s_:.-]*", "", label.upper())


def shaft_sizes(labels: Sequence[str]) -> list[int]:
    """For each label, how many contacts its shaft or grid has, or 0 if it names no contact."""
    texts = [bare(label) for label in labels]
    numbers: dict[str, set[int]] = defaultdict(set)
    for text in texts:
        for end in (text, text.partition("-")[2]):
            if contact := _CONTACT.match(end):
                numbers[contact[1]].add(int(contact[2]))
    shafts = _look_alikes(numbers, {end for text in texts for end in re.findall(r"\w+", text)})
    shafts |= {
        stem
        for stem, own in numbers.items()
        if stem not in _ON_SCALP and len(own) > 1 and not _INPUTS.fullmatch(stem)
        if not (own == {1, 2} and _SLEEP_LEADS.fullmatch(stem))
    }
    stems = [contact[1] if (contact := _CONTACT.match(text)) else "" for text in texts]
    return [len(numbers[stem]) if stem in shafts else 0 for stem in stems]


def _look_alikes(numbers: dict[str, set[int]], words: set[str]) -> set[str]:
    """The rows of the scalp whose names are those of shafts here."""
    rows = {stem: own for stem, own in numbers.items() if stem in _ON_SCALP}
    impossible = {stem for stem, own in rows.items() if not own <= set(_ON_SCALP[stem])}
    counted = {stem for stem, own in rows.items() if _counts_up(own)}
    suspect = impossible | counted
    others = [word for word in words & _TEN_TWENTY if word.rstrip("0123456789") not in suspect]
    midline = {word[:-1] for word in words if word.endswith("Z") and word[:-1] in _ON_SCALP}
    lateral = sum(not word.endswith("Z") for word in others)
    if lateral >= _FEWEST_OF_A_CAP or (len(midline) >= _FEWEST_ON_THE_MIDLINE and not impossible):
        # A dense cap counts F1, F2, F3 as well, and some go on to F11.
        return (impossible & counted) - midline
    return suspect


def _counts_up(numbers: set[int]) -> bool:
    runs = ({*range(first, first + _LONGEST_SCALP_RUN + 1)} for first in numbers)
    return numbers >= {1, 2, 3} or any(run <= numbers for run in runs)
