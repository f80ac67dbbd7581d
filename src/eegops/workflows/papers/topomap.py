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
from eegops.workflows.papers.report import PaperResults, mark_simulated, paired_gain, result_row
from eegops.workflows.papers.runner import Budget, ExperimentRunner

TITLE = "An ensemble of CNNs on topographic maps: topomap-ensemble"
BUDGET = Budget(folds=10)

_FAMILY = TopomapEnsemble()
_STUDIES = {
    1: {"background": "random", "overlap": 0.8},
    2: {"background": "before-seizures", "overlap": 0.98},
}
_METRICS = ("accuracy", "sensitivity", "specificity")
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

_Patients = Collection[tuple[Entry, ...]]
_Runs = tuple[ScoredSet, ScoredSet]
_StudyRunner = Callable[..., _Runs]


def reproduce(runner: ExperimentRunner) -> PaperResults:
    results = PaperResults(
        notes=[
            "The paper's one patient is from EPILEPSIAE, which is not public, so the data differs.",
            "The paper tested on the seizures that it trained on. Under its protocol, each patient "
            "here has models of their own, on folds of their overlapping windows. Every window of "
            "every recording is scored.",
            "On its balanced random sample, the paper's first ensemble has an accuracy of 96.24.",
        ]
    )
    for dataset in runner.datasets or ("simulated-scalp",):
        task = runner.task(dataset)
        patients = runner.patients_with_both_classes(task)
        run_study = partial(_run_study, runner, task, patients.values())
        if lacking := sorted({entry.group for entry in task.entries} - patients.keys()):
            results.notes.append(
                f"In '{task.dataset.name}', these have too little seizure or background for models "
                "of their own, so one leaky model of all patients scores them: "
                f"{', '.join(lacking)}."
            )
        name = mark_simulated(task.dataset.name, task.dataset.simulated)
        for study in _STUDIES:
            if runner.is_selected(table := f"Study {study} on {name}"):
                _add_study(run_study(study), study, table, results)
        _add_ablations(runner, task, run_study, f"What gives 96.7 on {name}", results)
    return results


def _run_study(
    runner: ExperimentRunner, task: Task, patients: _Patients, study: int, **changes: Any
) -> _Runs:
    """Run under the paper's protocol, and with patients held out. Both score every patient."""
    fixed = _STUDIES[study] | changes
    per_patient = runner.run_per_subset(_FAMILY.name, task, patients, **fixed)
    return per_patient, runner.run(_FAMILY.name, task, leaky=False, **fixed)


def _add_study(runs: _Runs, study: int, table: str, results: PaperResults) -> None:
    paper_protocol, held_out = map(_FAMILY.voters, runs)
    simulated = runs[0].task.dataset.simulated
    for voter, maf5 in held_out:
        case = f"{voter}, MAF5" if maf5 else voter
        published = _PUBLISHED.get((study, voter, maf5), (None,) * 3)
        pair = paper_protocol[voter, maf5].predictions, held_out[voter, maf5].predictions
        results.rows += [
            result_row(table, case, metric, paper, *pair, leaky=True, simulated=simulated)
            for metric, paper in (*zip(_METRICS, published, strict=True), ("auroc", None))
        ]
    curves = {
        "the paper's protocol (leaky)": paper_protocol[_HEADLINE].predictions,
        "patients held out": held_out[_HEADLINE].predictions,
    }
    leaky_scores, held_out_scores = map(by_group, curves.values())
    results.tables[f"{table}: each patient's accuracy, with MAF5"] = [
        {
            "patient": patient,
            "windows": scores["units"],
            "the paper's protocol (leaky)": round(100 * scores["accuracy"], 1),
            "held out": round(100 * held_out_scores[patient]["accuracy"], 1),
        }
        for patient, scores in leaky_scores.items()
    ]
    results.plots[f"{table}: ROC"] = plots.roc_comparison(curves, f"{table}, with MAF5")
    if offsets_s := false_alarm_offsets(held_out[_HEADLINE].event_pairs):
        title = f"{table}, patients held out, with MAF5"
        results.plots[f"{table}: false alarms"] = plots.false_alarm_timing(offsets_s, title)


def _add_ablations(
    runner: ExperimentRunner, task: Task, run_study: _StudyRunner, table: str, results: PaperResults
) -> None:
    """Add rows that each change one thing about the first study's ensemble with MAF5."""
    changed = {
        case: run_study(1, map_size=size)
        for size in _MAP_SIZES
        if runner.is_selected(table, case := f"maps of {size} by {size}")
    }
    if runner.is_selected(table, case := "one model for all patients"):
        changed[case] = (
            runner.run(_FAMILY.name, task, leaky=True, **_STUDIES[1]),
            runner.run(_FAMILY.name, task, leaky=False, **_STUDIES[1]),
        )
    baseline = _headline_predictions(run_study(1)) if changed else []
    row = partial(result_row, leaky=True, simulated=task.dataset.simulated)
    for case, runs in changed.items():
        pair = _headline_predictions(runs)
        for metric, paper in (("accuracy", _PUBLISHED[1, *_HEADLINE][0]), ("auroc", None)):
            leaky, held_out = map(partial(paired_gain, metric=metric), pair, baseline)
            note = f"The change gains {leaky} where leaky, and {held_out} held out, paired."
            results.rows.append(row(table, case, metric, paper, *pair, note=note))


def _headline_predictions(runs: _Runs) -> list[Predictions]:
    return [_FAMILY.voters(run)[_HEADLINE].predictions for run in runs]
