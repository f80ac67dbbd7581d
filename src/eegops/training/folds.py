"""Which folds a cross-validation gets."""

from dataclasses import dataclass

from eegops.datasets.splits import Split, group_folds, leaky_window_folds, site_folds
from eegops.datasets.task import Task
from eegops.errors import EegopsError
from eegops.evaluation.event_scores import false_alarm_note
from eegops.evaluation.predictions import EventPair, gaps_of
from eegops.recordings.spans import spans_of, stretches_without
from eegops.settings import SplitSettings

HOLD_OUTS = ("patient", "site")
DEFAULT_FOLDS = 5


@dataclass(frozen=True)
class FoldPlan:
    """`hold_out` is one of `HOLD_OUTS`, or `window`, which leaks. `tuned` folds run trials."""

    hold_out: str = "patient"
    folds: int | None = None
    tuned: bool = False

    def splits(self, task: Task, settings: SplitSettings, validated: bool) -> list[Split]:
        """With `validated`, each fold sets validation groups aside."""
        if self.hold_out == "site":
            return site_folds(task, self.folds, settings, validated)
        folds = DEFAULT_FOLDS if self.folds is None else self.folds
        if self.hold_out == "window":
            return leaky_window_folds(task, folds, settings.seed, validated)
        return group_folds(task, folds, settings, validated)


def make_folds(plan: FoldPlan, task: Task, settings: SplitSettings) -> list[Split]:
    """Untuned folds get validation groups too, if these can choose an operating point."""
    plain = plan.splits(task, settings, plan.tuned)
    if plan.tuned or plain[0].leaky or not task.dataset.continuous:
        return plain
    try:
        validated = plan.splits(task, settings, validated=True)
    except EegopsError:
        return plain  # too few patients with seizures to spare one
    pairs = [
        EventPair(entry.id, entry.group, spans_of(read)[-1][1], entry.events, (), gaps_of(read))
        for entry in task.entries
        if (read := stretches_without(entry.open().stretches, entry.reviewed.unread))
    ]
    short = (false_alarm_note([p for p in pairs if p.group in s.validation]) for s in validated)
    return plain if any(short) else validated
