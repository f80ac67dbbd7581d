"""The topographic-map ensemble: both studies, each band and their vote, with and without MAF5."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from eegops.datasets.dataset import Entry
from eegops.datasets.task import Task
from eegops.evaluation import plots
from eegops.evaluation.event_scoring import false_alarm_offsets
from eegops.evaluation.metrics import by_group
from eegops.evaluation.predictions import Predictions
from eegops.evaluation.scored_set import ScoredSet
from eegops.models.topomap_ensemble import TopomapEnsemble
from eegops.workflows.papers.lab import Budget, Lab
from eegops.workflows.papers.results import PaperResults, compare, compare_change

TITLE = "An ensemble of CNNs on topographic maps: topomap-ensemble"
BUDGET = Budget(folds=10)

_FAMILY = TopomapEnsemble()
_STUDIES = {
    1: {"background": "random", "overlap": 0.8},
    2: {"background": "before-seizures", "overlap": 0.98},
}
_MEASURES = ("accuracy", "sensitivity", "specificity")
# By study, voter and MAF5: Table 4 for the bands, Tables 5 and 6 for the ensemble.
_PUBLISHED = {
    (1, "delta", False): (86.02, 86.02, 86.02),
    (1, "theta", False): (95.16, 95.70, 94.62),
    (1, "alpha", False): (87.10, 91.40, 82.80),
    (1, "beta", False): (88.71, 92.47, 84.95),
    (1, "gamma", False): (89.25, 86.02, 92.47),
    (1, "ensemble", False): (90.99, 99.65, 89.88),
    (1, "ensemble", True): (96.68, 92.56, 97.23),
    (2, "ensemble", False): (85.34, 98.96, 84.99),
    (2, "ensemble", True): (99.20, 96.48, 99.27),
}
_HEADLINE = "ensemble", True
_MAP_SIZES = (32, 64)

_Runs = tuple[ScoredSet, ScoredSet]


def reproduce(lab: Lab) -> PaperResults:
    found = PaperResults(
        notes=[
            "The paper's one patient is from EPILEPSIAE, which is not public, so the data differs.",
            "The paper tested on the seizures that it trained on. Under its protocol, each patient "
            "here has models of their own, on folds of their overlapping windows. Every window of "
            "every recording is scored.",
            "On its balanced random sample, the paper's first ensemble has an accuracy of 96.24.",
        ]
    )
    for dataset in lab.datasets or ("simulated-scalp",):
        task = lab.task(dataset)
        patients = lab.patients_with_both(task)
        both = partial(_both, lab, task, patients.values())
        if lacking := sorted({entry.group for entry in task.entries} - patients.keys()):
            found.notes.append(
                f"In '{task.dataset.name}', these have too little seizure or background for models "
                "of their own, so one leaky model of all patients scores them: "
                f"{', '.join(lacking)}."
            )
        name = task.dataset.name + " (simulated EEG)" * task.dataset.simulated
        for study in _STUDIES:
            if lab.wants(table := f"Study {study} on {name}"):
                _study(both(study), study, table, found)
        _investigate(lab, task, both, f"What gives 96.7 on {name}", found)
    return found


def _both(
    lab: Lab, task: Task, patients: Collection[tuple[Entry, ...]], study: int, **changes: Any
) -> _Runs:
    """Under the paper's protocol, and with patients held out. Both score every patient."""
    fixed = _STUDIES[study] | changes
    inside = lab.run_inside(_FAMILY.name, task, patients, **fixed)
    return inside, lab.run(_FAMILY.name, task, False, **fixed)


def _study(runs: _Runs, study: int, table: str, found: PaperResults) -> None:
    theirs, ours = map(_FAMILY.voters, runs)
    simulated = runs[0].task.dataset.simulated
    for voter, maf5 in ours:
        case, published = voter + ", MAF5" * maf5, _PUBLISHED.get((study, voter, maf5), (None,) * 3)
        pair = theirs[voter, maf5].predictions, ours[voter, maf5].predictions
        found.rows += [
            compare(table, case, name, paper, *pair, leaky=True, simulated=simulated)
            for name, paper in (*zip(_MEASURES, published, strict=True), ("auroc", None))
        ]
    inside, held_out = (by_group(own[_HEADLINE].predictions) for own in (theirs, ours))
    found.tables[f"{table}: each patient's accuracy, with MAF5"] = [
        {
            "patient": patient,
            "windows": own["units"],
            "the paper's protocol (leaky)": round(100 * own["accuracy"], 1),
            "held out": round(100 * held_out[patient]["accuracy"], 1),
        }
        for patient, own in inside.items()
    ]
    curves = {
        "the paper's protocol (leaky)": theirs[_HEADLINE].predictions,
        "patients held out": ours[_HEADLINE].predictions,
    }
    found.plots[f"{table}: ROC"] = plots.roc_comparison(curves, f"{table}, with MAF5")
    if offsets_s := false_alarm_offsets(ours[_HEADLINE].pairs):
        heading = f"{table}, patients held out, with MAF5"
        found.plots[f"{table}: false alarms"] = plots.false_alarm_timing(offsets_s, heading)


def _investigate(
    lab: Lab, task: Task, both: Callable[..., _Runs], table: str, found: PaperResults
) -> None:
    """Each row changes one thing about the first study's ensemble with MAF5."""
    changed = {
        case: both(1, map_size=size)
        for size in _MAP_SIZES
        if lab.wants(table, case := f"maps of {size} by {size}")
    }
    if lab.wants(table, case := "one model for all patients"):
        changed[case] = (
            lab.run(_FAMILY.name, task, True, **_STUDIES[1]),
            lab.run(_FAMILY.name, task, False, **_STUDIES[1]),
        )
    usual = _voted(both(1)) if changed else []
    for case, runs in changed.items():
        found.rows += [
            compare_change(table, case, name, paper, _voted(runs), usual, task.dataset.simulated)
            for name, paper in (("accuracy", _PUBLISHED[1, *_HEADLINE][0]), ("auroc", None))
        ]


def _voted(runs: _Runs) -> list[Predictions]:
    return [_FAMILY.voters(run)[_HEADLINE].predictions for run in runs]
