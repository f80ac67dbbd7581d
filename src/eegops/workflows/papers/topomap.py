"""The topographic-map ensemble: both studies, each band and their vote, with and without MAF5."""

from eegops.datasets.task import Task
from eegops.evaluation import plots
from eegops.evaluation.event_scores import false_alarm_offsets
from eegops.models.topomap_ensemble import TopomapEnsemble
from eegops.workflows.papers.findings import Findings, compare
from eegops.workflows.papers.lab import Budget, Lab

TITLE = "An ensemble of CNNs on topographic maps: topomap-ensemble"
BUDGET = Budget(folds=10)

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


def reproduce(lab: Lab) -> Findings:
    found = Findings(
        notes=[
            "The paper's one patient is from EPILEPSIAE, which is not public, so the data differs.",
            "The paper tested on the seizures that it trained on. Windows split at random stand "
            "for that here. Every window of every recording is scored.",
            "On its balanced random sample, the paper's first ensemble has an accuracy of 96.24.",
        ]
    )
    for dataset in lab.datasets or ("simulated-scalp",):
        task = lab.task(dataset)
        name = task.dataset.name + " (simulated EEG)" * task.dataset.simulated
        for study in _STUDIES:
            if lab.wants(table := f"Study {study} on {name}"):
                _study(lab, task, study, table, found)
    return found


def _study(lab: Lab, task: Task, study: int, table: str, found: Findings) -> None:
    family = TopomapEnsemble()
    theirs, ours = (
        family.voters(lab.run(family.name, task, leaky, **_STUDIES[study]))
        for leaky in (True, False)
    )
    for voter, maf5 in ours:
        case, published = voter + ", MAF5" * maf5, _PUBLISHED.get((study, voter, maf5), (None,) * 3)
        pair = theirs[voter, maf5].predictions, ours[voter, maf5].predictions
        found.rows += [
            compare(table, case, name, paper, *pair, leaky=True, simulated=task.dataset.simulated)
            for name, paper in zip(_MEASURES, published, strict=True)
        ]
    if offsets_s := false_alarm_offsets(ours["ensemble", True].pairs):
        heading = f"{table}, patients held out, with MAF5"
        found.plots[f"{table}: false alarms"] = plots.false_alarm_timing(offsets_s, heading)
