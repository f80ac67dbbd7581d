"""The labels, units and declared types by which files tell other signals from EEG."""

import re

from eegops.recordings.recording import Kind

OTHER_SIGNAL = re.compile(
    r"e[ck]g|экг|crc|emg|eog|s[ap]o2|resp|pulse|plet|photic|status|trig|mark|event|annot|flow|"
    r"snore|heart|cardi|thora|abdom|accel|batter|position|etco2|\$a[12]\b|"
    r"(?<![a-z])(aeeg|mk|vns|dc|ibi|stim?|bursts|suppr|gyro|ppg|gsr|eda|chin|osat|label|class)(?![a-z])",
    re.IGNORECASE,
)
# These are not EEG either, unless numbered: LOC1 to LOC8 lie over the left occipital cortex.
OTHER_SIGNAL_OR_SHAFT = re.compile(r"(?<![a-z])(hr|loc|roc|temp|acc)(?![a-z])", re.IGNORECASE)
LIMB_LEAD = re.compile(r"(lead ?|ml)?iii?|lead ?i|av[rlf]", re.IGNORECASE)
ECG_LEAD = re.compile(rf"{LIMB_LEAD.pattern}|i|v[1-6]", re.IGNORECASE)
OTHER_UNIT = re.compile(
    r"%|bpm|(1|beats|breaths|m?l)?/(s|min)|mm ?hg|cm ?h2o|[hk]?pa|mbar|[km]? ?(ohms?|Ω)|[uµ]s|"
    r"(deg(rees?)?|[°º]) ?[cf]?|celsius|m?g|m/s\^?[2²]|hz|db|lux|bool(ean)?|[uµm]?v\^?[2²](/hz)?",
    re.IGNORECASE,
)
_OTHER_TYPES = (
    *("ECG", "EKG", "EMG", "EOG", "HEOG", "VEOG", "MISC", "OTHER", "TRIG", "REF", "RESP", "PPG"),
    *("GSR", "TEMP", "AUDIO", "EYEGAZE", "PUPIL", "PD", "SYSCLOCK", "ADC", "DAC", "ACCEL", "GYRO"),
    *("STIM", "ERG", "MEG", "MCG", "LIGHT", "SOUND", "THERMISTOR", "IMPEDANCE"),
)
_KINDS: dict[str, Kind] = {"EEG": "eeg", **dict.fromkeys(("SEEG", "ECOG", "DBS"), "intracranial")}
_KINDS |= dict.fromkeys(_OTHER_TYPES, "other")
# EDF+ puts the type in front of the label. The others of its types are in `OTHER_SIGNAL`.
_TYPE_PREFIX = re.compile(r"(SEEG|ECOG|ERG|MEG|MCG|MISC|LIGHT|SOUND)(?: |$)", re.IGNORECASE)


def kind_of_type(text: str) -> Kind | None:
    """Return the kind for a declared type, such as `HEOG` or `ECG electrode`, if it is known."""
    return _KINDS.get(re.sub(r" (ELECTRODE|CHANNEL|SENSOR|LEAD)S?$", "", text.strip().upper()))


def names_other_signal(label: str) -> bool:
    return bool(OTHER_SIGNAL.search(label) or OTHER_SIGNAL_OR_SHAFT.search(label))


def kind_of_prefix(label: str) -> Kind | None:
    """Return the kind for the type in front of an EDF+ label, as in `ECoG G1`, if it has one."""
    prefix = _TYPE_PREFIX.match(label)
    return kind_of_type(prefix[1]) if prefix else None
