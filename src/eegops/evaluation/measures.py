"""The one name of each score, which says what it counts and how patients are joined."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

EVENT_SENSITIVITY = "event_sensitivity"
FALSE_ALARMS = "pooled_false_alarms_per_day"
AT_EQUAL_FALSE_ALARMS = "event_sensitivity_at_equal_false_alarms"
DELAY = "detection_delay_s"

_MEAN_FALSE_ALARMS = "false_alarms_per_day"
_WITH_CANDIDATES, _ITEMS = "sensitivity_with_candidates", "items_per_day"
_AT_RATE = "event_sensitivity_at_"
_EVENT_LABELS = {
    EVENT_SENSITIVITY: "event sensitivity, mean over patients",
    FALSE_ALARMS: "false alarms a day, pooled",
    _MEAN_FALSE_ALARMS: "false alarms per recorded day, mean over patients",
    _WITH_CANDIDATES: "seizures among events and candidates, mean over patients",
    _ITEMS: "other items to review a day, pooled",
    DELAY: "detection delay in s, median",
    "event_precision": "event precision, mean over patients",
    "event_f1": "event F1, mean over patients",
    AT_EQUAL_FALSE_ALARMS: "event sensitivity at equal false alarms",
}
_SPELLINGS = {
    "f1": "F1",
    "auroc": "AUROC",
    "g_mean": "G-mean",
    "window_accuracy": "accuracy of the network's raw output",
}


@dataclass(frozen=True)
class Score:
    """A score by its `key` in JSON, with its 95% interval if it has one."""

    key: str
    label: str
    value: float | None
    interval: Sequence[float] | None = None

    @property
    def is_share(self) -> bool:
        return self.key not in (FALSE_ALARMS, _MEAN_FALSE_ALARMS, _ITEMS, DELAY)

    @property
    def is_of_events(self) -> bool:
        return self.key in _EVENT_LABELS or self.is_read_off_curve

    @property
    def is_read_off_curve(self) -> bool:
        return self.key.startswith(_AT_RATE)

    def __str__(self) -> str:
        return with_interval(self.value, self.interval, 3 if self.is_share else 1)


def at_rate(false_alarms_per_day: int) -> str:
    """Give the key of the event sensitivity that is read off the curve at this rate."""
    return f"{_AT_RATE}{false_alarms_per_day}"


def label_of(key: str, continuous: bool) -> str:
    if key in _EVENT_LABELS:
        return _EVENT_LABELS[key]
    if key.startswith(_AT_RATE):
        rate = key.removeprefix(_AT_RATE)
        return f"event sensitivity at {rate} false alarm{'' if rate == '1' else 's'} a day"
    name = _SPELLINGS.get(key, key)
    return f"window {name}" if continuous else name


def list_scores(
    metrics: Mapping[str, float],
    intervals: Mapping[str, Sequence[float]],
    events: Mapping[str, Any] | None,
) -> list[Score]:
    """List the results of `compute_scores` as they are shown: events first, then windows."""
    values = list(_event_scores(events)) if events else []
    values += [(k, v, intervals.get(k)) for k, v in metrics.items() if k not in _EVENT_LABELS]
    return [
        Score(key, label_of(key, bool(events)), value, interval)
        for key, value, interval in values
        if value is not None
    ]


def with_interval(value: float | None, interval: Sequence[float] | None, digits: int = 3) -> str:
    if value is None:
        return "n/a"
    bounds = f" ({interval[0]:.{digits}f}-{interval[1]:.{digits}f})" if interval else ""
    return f"{value:.{digits}f}{bounds}"


def _event_scores(events: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    rate, bounds = "false_alarms_per_day", events.get("intervals", {})
    yield EVENT_SENSITIVITY, events["event"]["sensitivity"], bounds.get("sensitivity")
    if totals := events.get("totals"):
        yield FALSE_ALARMS, totals[rate], totals["intervals"][rate]
    else:  # a bundle of the first release
        yield _MEAN_FALSE_ALARMS, events["event"][rate], bounds.get(rate)
    if listed := events.get("with_candidates"):
        yield _WITH_CANDIDATES, listed["sensitivity"], listed["interval"]
        yield _ITEMS, listed[_ITEMS], None
    yield DELAY, events[DELAY], None
    for name in ("precision", "f1"):
        yield f"event_{name}", events["event"][name], None
    for point in events.get("sensitivity_at") or ():
        yield at_rate(point["false_alarms_per_day"]), point["sensitivity"], point["interval"]
