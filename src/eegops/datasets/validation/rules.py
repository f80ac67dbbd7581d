"""What is expected of recordings and of windows. A rule that `fails` stops the pipeline."""

from collections.abc import Sequence

from eegops.datasets.catalogue import CATALOGUE
from eegops.datasets.dataset import Dataset
from eegops.datasets.splits import SETS
from eegops.datasets.task import GRID_WINDOW_S
from eegops.datasets.validation.expectations import (
    Rule,
    among,
    between,
    covers,
    distinct,
    row_count,
)
from eegops.recordings import quality
from eegops.recordings.limits import RATE_TOLERANCE

_LARGEST_PEAK_UV = 20_000
_MOST_TIMES_WEAKER = 20
_SMALLEST_CLASS = 0.2
# Twice the 40 Hz up to which the models look.
_LOWEST_RATE_HZ = 80

_COMMON_RULES = (
    Rule(*row_count(1), "There are recordings.", "The data set has no recordings.", fails=True),
    Rule(
        *among("readable", [True]),
        "Every recording can be read.",
        "cannot be read",
        "{error}",
        fails=True,
    ),
    Rule(
        *among("finite", [True]),
        "Every sample is a finite number.",
        "has samples that are not finite numbers",
        fails=True,
    ),
    Rule(
        *between("live_channels", 1, None),
        "No recording is wholly flat.",
        "is wholly flat",
        fails=True,
    ),
    Rule(
        *between("copies_in_other_groups", 0, 0),
        "No signal is in two groups.",
        "is a duplicate across groups",
        "its signal is that of {copies_across}.",
        fails=True,
    ),
    Rule(
        *between("copies_in_own_group", 0, 0),
        "No signal is in a group twice.",
        "The same signal is in one group twice",
        "as {copies_within}",
    ),
    Rule(
        *distinct("group", len(SETS)),
        "There are groups enough for training, validation and test.",
        "A split by group needs 3 groups, and the data set has {observed}.",
    ),
    Rule(
        *between("std_uv", *quality.PLAUSIBLE_STD_UV),
        "The typical channel's standard deviation is plausible for EEG in µV.",
        "The amplitude is implausible for EEG, so check the unit",
        "standard deviation {std_uv:.3g} µV",
    ),
    Rule(
        *between("peak_uv", None, _LARGEST_PEAK_UV),
        f"Samples stay within {_LARGEST_PEAK_UV // 1000} mV of zero.",
        "Samples are beyond the range of EEG",
        "{peak_uv_in}, {peak_uv:.0f} µV",
    ),
    Rule(
        *between("flat_fraction", None, quality.FLAT_FRACTION),
        f"No channel is flat for over {quality.FLAT_FRACTION:.0%} of the time.",
        "A channel is flat",
        "{flat_fraction_in}, {flat_fraction:.0%} of the time",
    ),
    Rule(
        *between("times_weaker", None, _MOST_TIMES_WEAKER),
        f"No channel is over {_MOST_TIMES_WEAKER} times weaker than the typical one.",
        "A channel is nearly flat",
        "{times_weaker_in}",
    ),
    Rule(
        *between("saturated_fraction", None, quality.SATURATED_FRACTION),
        f"No channel is saturated in over {quality.SATURATED_FRACTION:.0%} of its samples.",
        "A channel is saturated",
        "{saturated_fraction_in}, {saturated_fraction:.0%} of samples",
    ),
    Rule(
        *between("mains_share", None, quality.MAINS_SHARE),
        f"Mains noise is at most {quality.MAINS_SHARE:.0%} of any channel's power.",
        "Mains noise is strong",
        "{mains_share_in}, {mains_share:.0%} of the power",
    ),
    Rule(
        *between("missing_channels", 0, 0),
        "Every recording has the channels that most have.",
        "Channels that most recordings have are missing",
        "{missing_channels_in}",
    ),
    Rule(
        *between("unused_channels", 0, 0),
        "A model can use every channel that may be EEG.",
        "No model uses some channels",
        "{unused_channels_in}",
    ),
    Rule(
        *between("oddities", 0, 0),
        "Every file is read without a repair or a guess.",
        "Some files are odd",
        "{oddities_in}",
    ),
)
_CONTINUOUS_RULES = (
    Rule(
        *between("events_outside", 0, 0),
        "Every seizure lies within its recording.",
        "has a seizure outside the recording",
        "{events_outside_in}, and the recording ends at {end_s:g} s.",
        fails=True,
    ),
    Rule(
        *distinct("group_with_seizures", len(SETS)),
        "Training, validation and test can each have a group with seizures.",
        "To train on it alone takes 3 groups with seizures, and the data set has {observed}.",
    ),
    Rule(
        *between("duration_s", GRID_WINDOW_S, None),
        f"Every recording holds a window of {GRID_WINDOW_S} s.",
        "Some recordings are shorter than one window",
        "{duration_s:g} s",
    ),
    Rule(
        *between("rate_hz", _LOWEST_RATE_HZ, None),
        f"The sampling rate is at least {_LOWEST_RATE_HZ} Hz.",
        "The sampling rate is low",
        "{rate_hz:g} Hz",
    ),
    Rule(
        *between("unknown_units", 0, 0),
        "Every EEG channel states a unit of voltage.",
        "The unit is blank or unknown, and is taken as µV",
        "{unknown_units_in}",
    ),
)


def recording_rules(dataset: Dataset) -> list[Rule]:
    rules = [*_COMMON_RULES, *(_CONTINUOUS_RULES if dataset.continuous else _short_rules(dataset))]
    source = None if dataset.further_references else CATALOGUE.get(dataset.reference)
    if source and source.recordings:
        count = source.recordings
        finding = f"The data set has {{observed}} of the {count} published recordings."
        rules.append(Rule(*row_count(count, count), f"There are {count} recordings.", finding))
    if source and source.samples:
        rules.append(
            Rule(
                *between("samples", source.samples, source.samples),
                f"Every recording has {source.samples} samples.",
                "has the wrong length",
                f"{{samples}} samples, not {source.samples}.",
                fails=True,
            )
        )
    return rules


def _short_rules(dataset: Dataset) -> list[Rule]:
    rules = [
        Rule(
            *among("label", dataset.labels),
            "Every label is one of the data set's.",
            "has a bad label",
            "{label!r} is not one of the data set's.",
            fails=True,
        ),
        Rule(
            *distinct("label", 2),
            "There are two labels or more.",
            "All recordings have the same label, so there is nothing to tell apart.",
        ),
        Rule(
            *between("class_size", _SMALLEST_CLASS, None),
            f"Every class has at least {_SMALLEST_CLASS:.0%} as many recordings as the largest.",
            "The classes are imbalanced, or a label is misspelt",
            "{label}",
        ),
    ]
    if not (rate_hz := dataset.rate_hz):
        return rules
    window_s = (dataset.segment_samples or 0) / rate_hz
    return [
        *rules,
        Rule(
            *between("rate_hz", rate_hz * (1 - RATE_TOLERANCE), rate_hz * (1 + RATE_TOLERANCE)),
            f"The sampling rate is {rate_hz:g} Hz.",
            f"Some recordings will be resampled to {rate_hz:g} Hz",
            "{rate_hz:g} Hz",
        ),
        Rule(
            *between("duration_s", max(window_s * (1 - RATE_TOLERANCE), 1), None),
            "Every recording lasts a segment, and a second or more.",
            "Some recordings are very short",
            "{duration_s:.3g} s",
        ),
    ]


def window_rules(samples: int, channels: int, classes: Sequence[str]) -> list[Rule]:
    return [
        Rule(*row_count(1), "There are windows.", "No recording holds a window.", fails=True),
        Rule(
            *between("samples", samples, samples),
            f"Every window has {samples} samples.",
            "has windows of the wrong length",
            f"{{samples}} samples, not {samples}.",
            fails=True,
        ),
        Rule(
            *between("channels", channels, channels),
            "Every window has the same number of channels.",
            "has windows of another shape",
            f"{{channels}} channels, not {channels}.",
            fails=True,
        ),
        Rule(
            *among("finite", [True]),
            "Every sample is a finite number.",
            "has windows that are not finite",
            fails=True,
        ),
        Rule(
            *among("label", classes),
            "Every label is a class of the task.",
            "has a bad label",
            "{label!r} is not a class of the task.",
            fails=True,
        ),
        Rule(
            *among("side", SETS),
            "Every window is on a side of the split.",
            "is on no side of the split",
            fails=True,
        ),
        Rule(
            *between("sides_of_group", 1, 1),
            "No group is on two sides of the split.",
            "leaks across the split",
            "its group {group} is in {sides}.",
            fails=True,
        ),
        Rule(
            *covers("train_label", classes),
            "Training has windows of every class.",
            "Training has no window of the class {lacking}. Add recordings of it, or choose "
            "another task or split.seed.",
            fails=True,
        ),
        Rule(
            *between("windows", 1, None),
            "Every recording gives a window.",
            "Some recordings give no window",
        ),
        Rule(
            "ExpectColumnMinToBeBetween",
            {"column": "class_size", "min_value": _SMALLEST_CLASS},
            f"In training, every class has {_SMALLEST_CLASS:.0%} as many windows as the largest.",
            "The classes are imbalanced: in training, the smallest has {observed:.1%} as many "
            "windows as the largest.",
        ),
    ]
