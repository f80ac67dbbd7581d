"""What is expected of recordings and of windows. A failure stops the pipeline."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from eegops.datasets.catalogue import CATALOGUE
from eegops.datasets.dataset import Dataset
from eegops.datasets.splits import SETS
from eegops.datasets.task import GRID_WINDOW_S
from eegops.datasets.validation.expectations import Rule
from eegops.recordings import quality
from eegops.recordings.limits import RATE_TOLERANCE

_LARGEST_PEAK_UV = 20_000
_MOST_TIMES_WEAKER = 20
_SMALLEST_CLASS = 0.2
# Twice the 40 Hz up to which the models look.
_LOWEST_RATE_HZ = 80


class Expectation(NamedTuple):
    name: str
    arguments: Mapping[str, Any]

    def or_warn(self, expected: str, finding: str, detail: str = "") -> Rule:
        return Rule(self.name, self.arguments, expected, finding, detail, fails=False)

    def or_fail(self, expected: str, finding: str, detail: str = "") -> Rule:
        return Rule(self.name, self.arguments, expected, finding, detail, fails=True)


def between(column: str, low: float | None, high: float | None) -> Expectation:
    bounds = {"column": column, "min_value": low, "max_value": high}
    return Expectation("ExpectColumnValuesToBeBetween", bounds)


def smallest(column: str, low: float) -> Expectation:
    return Expectation("ExpectColumnMinToBeBetween", {"column": column, "min_value": low})


def among(column: str, values: Sequence[Any]) -> Expectation:
    return Expectation("ExpectColumnValuesToBeInSet", {"column": column, "value_set": list(values)})


def covers(column: str, values: Sequence[Any]) -> Expectation:
    arguments = {"column": column, "value_set": list(values)}
    return Expectation("ExpectColumnDistinctValuesToContainSet", arguments)


def distinct(column: str, fewest: int) -> Expectation:
    arguments = {"column": column, "min_value": fewest}
    return Expectation("ExpectColumnUniqueValueCountToBeBetween", arguments)


def row_count(low: int, high: int | None = None) -> Expectation:
    return Expectation("ExpectTableRowCountToBeBetween", {"min_value": low, "max_value": high})


_COMMON_RULES = (
    row_count(1).or_fail("There are recordings.", "The data set has no recordings."),
    among("readable", [True]).or_fail("Every recording can be read.", "cannot be read", "{error}"),
    among("finite", [True]).or_fail(
        "Every sample is a finite number.", "has samples that are not finite numbers"
    ),
    between("live_channels", 1, None).or_fail("No recording is wholly flat.", "is wholly flat"),
    between("copies_in_other_groups", 0, 0).or_fail(
        "No signal is in two groups.",
        "is a duplicate across groups",
        "its signal is that of {copies_across}.",
    ),
    between("copies_in_own_group", 0, 0).or_warn(
        "No signal is in a group twice.",
        "The same signal is in one group twice",
        "as {copies_within}",
    ),
    distinct("group", len(SETS)).or_warn(
        "There are groups enough for training, validation and test.",
        "To split it for training takes 3 groups, and the data set has {observed}.",
    ),
    between("std_uv", *quality.PLAUSIBLE_STD_UV).or_warn(
        "The typical channel's standard deviation is plausible for EEG in µV.",
        "The amplitude is implausible for EEG, so check the unit",
        "standard deviation {std_uv:.3g} µV",
    ),
    between("peak_uv", None, _LARGEST_PEAK_UV).or_warn(
        f"Samples stay within {_LARGEST_PEAK_UV // 1000} mV of zero.",
        "Samples are beyond the range of EEG",
        "{peak_uv_in}, {peak_uv:.0f} µV",
    ),
    between("flat_fraction", None, quality.FLAT_FRACTION).or_warn(
        f"No channel is flat for over {quality.FLAT_FRACTION:.0%} of the time.",
        "A channel is flat",
        "{flat_fraction_in}, {flat_fraction:.0%} of the time",
    ),
    between("times_weaker", None, _MOST_TIMES_WEAKER).or_warn(
        f"No channel is over {_MOST_TIMES_WEAKER} times weaker than the typical one.",
        "A channel is nearly flat",
        "{times_weaker_in}",
    ),
    between("saturated_fraction", None, quality.SATURATED_FRACTION).or_warn(
        f"No channel is saturated in over {quality.SATURATED_FRACTION:.0%} of its samples.",
        "A channel is saturated",
        "{saturated_fraction_in}, {saturated_fraction:.0%} of samples",
    ),
    between("mains_share", None, quality.MAINS_SHARE).or_warn(
        f"Mains noise is at most {quality.MAINS_SHARE:.0%} of any channel's power.",
        "Mains noise is strong",
        "{mains_share_in}, {mains_share:.0%} of the power",
    ),
    between("missing_channels", 0, 0).or_warn(
        "Every recording has the channels that most have.",
        "Channels that most recordings have are missing",
        "{missing_channels_in}",
    ),
    between("unused_channels", 0, 0).or_warn(
        "A model can use every channel that may be EEG.",
        "No model uses some channels",
        "{unused_channels_in}",
    ),
    between("oddities", 0, 0).or_warn(
        "Every file is read without a repair or a guess.", "Some files are odd", "{oddities_in}"
    ),
)
_CONTINUOUS_RULES = (
    between("events_outside", 0, 0).or_fail(
        "Every seizure lies within its recording.",
        "has a seizure outside the recording",
        "{events_outside_in}, and the recording ends at {end_s:g} s.",
    ),
    between("uncertain_s", 0, 0).or_warn(
        "Every label is understood.",
        "Some time is uncertain, and is left out; see 'eegops data labels'",
        "{uncertain_s:g} s",
    ),
    among("all_seizure", [False]).or_warn(
        "No long recording is nearly all seizure.",
        "Seizures cover nearly all of a long recording, so check its labels",
    ),
    distinct("group_with_seizures", len(SETS)).or_warn(
        "Training, validation and test can each have a group with seizures.",
        "To train on it alone takes 3 groups with seizures, and the data set has {observed}.",
    ),
    between("duration_s", GRID_WINDOW_S, None).or_warn(
        f"Every recording holds a window of {GRID_WINDOW_S} s.",
        "Some recordings are shorter than one window",
        "{duration_s:g} s",
    ),
    between("rate_hz", _LOWEST_RATE_HZ, None).or_warn(
        f"The sampling rate is at least {_LOWEST_RATE_HZ} Hz.",
        "The sampling rate is low",
        "{rate_hz:g} Hz",
    ),
    between("unknown_units", 0, 0).or_warn(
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
        rules.append(row_count(count, count).or_warn(f"There are {count} recordings.", finding))
    if source and source.samples:
        rules.append(
            between("samples", source.samples, source.samples).or_fail(
                f"Every recording has {source.samples} samples.",
                "has the wrong length",
                f"{{samples}} samples, not {source.samples}.",
            )
        )
    return rules


def _short_rules(dataset: Dataset) -> list[Rule]:
    rules = [
        among("label", dataset.labels).or_fail(
            "Every label is one of the data set's.",
            "has a bad label",
            "{label!r} is not one of the data set's.",
        ),
        distinct("label", 2).or_warn(
            "There are two labels or more.",
            "All recordings have the same label, so there is nothing to tell apart.",
        ),
        between("class_size", _SMALLEST_CLASS, None).or_warn(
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
        between("rate_hz", rate_hz * (1 - RATE_TOLERANCE), rate_hz * (1 + RATE_TOLERANCE)).or_warn(
            f"The sampling rate is {rate_hz:g} Hz.",
            f"Some recordings will be resampled to {rate_hz:g} Hz",
            "{rate_hz:g} Hz",
        ),
        between("duration_s", max(window_s * (1 - RATE_TOLERANCE), 1), None).or_warn(
            "Every recording lasts a segment, and a second or more.",
            "Some recordings are very short",
            "{duration_s:.3g} s",
        ),
    ]


def window_rules(samples: int, channels: int, classes: Sequence[str]) -> list[Rule]:
    return [
        row_count(1).or_fail("There are windows.", "No recording holds a window."),
        between("samples", samples, samples).or_fail(
            f"Every window has {samples} samples.",
            "has windows of the wrong length",
            f"{{samples}} samples, not {samples}.",
        ),
        between("channels", channels, channels).or_fail(
            "Every window has the same number of channels.",
            "has windows of another shape",
            f"{{channels}} channels, not {channels}.",
        ),
        among("finite", [True]).or_fail(
            "Every sample is a finite number.", "has windows that are not finite"
        ),
        among("label", classes).or_fail(
            "Every label is a class of the task.",
            "has a bad label",
            "{label!r} is not a class of the task.",
        ),
        among("side", SETS).or_fail(
            "Every window is in a set of the split.", "is in no set of the split"
        ),
        between("sides_of_group", 1, 1).or_fail(
            "No group is in two sets of the split.",
            "leaks across the split",
            "its group {group} is in {sides}.",
        ),
        covers("train_label", classes).or_fail(
            "Training has windows of every class.",
            "Training has no window of the class {lacking}. Add recordings of it, or choose "
            "another task or split.seed.",
        ),
        between("windows", 1, None).or_warn(
            "Every recording gives a window.", "Some recordings give no window"
        ),
        smallest("class_size", _SMALLEST_CLASS).or_warn(
            f"In training, every class has {_SMALLEST_CLASS:.0%} as many windows as the largest.",
            "The classes are imbalanced: in training, the smallest has {observed:.1%} as many "
            "windows as the largest.",
        ),
    ]
