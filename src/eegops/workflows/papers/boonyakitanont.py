"""Boonyakitanont, Lek-uthai, Chomtho and Songsiri (2019): the feature ranking, ANN against CNN."""

from dataclasses import replace

import numpy as np

from eegops.datasets.task import Task
from eegops.dsp.features.selection import FeatureRank, rank_features, select_features
from eegops.errors import EegopsError
from eegops.evaluation import plots
from eegops.evaluation.intervals import paired_difference
from eegops.evaluation.predictions import Predictions
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference.manifest import Decision
from eegops.workflows.papers.lab import Budget, Lab
from eegops.workflows.papers.results import PaperResults, compare

TITLE = "Boonyakitanont, Lek-uthai, Chomtho and Songsiri (2019): feature-ann and multichannel-cnn"
BUDGET = Budget(folds=10)

RECORDS = (
    *("chb01_04", "chb01_16", "chb02_16+", "chb02_19", "chb03_03", "chb03_35", "chb04_08"),
    *("chb04_28", "chb05_06", "chb05_13", "chb06_01", "chb06_04", "chb07_13", "chb07_19"),
    *("chb08_02", "chb08_05", "chb09_06", "chb09_08", "chb10_38", "chb10_89", "chb23_06"),
    *("chb23_09", "chb24_04", "chb24_11"),
)
_MEASURES = ("sensitivity", "specificity", "accuracy", "f1")
_TABLE_IV = {"ANN": (82.05, 98.92, 98.62, 77.04), "CNN": (66.76, 99.63, 99.07, 65.69)}
_TABLE_III = {
    "variance": (7.76, 5.07),
    "energy": (7.76, 5.06),
    "nonlinear_energy": (9.49, 8.69),
    "shannon_entropy": (0.31, 5.85),
}
_FAMILIES = {"ANN": ("feature-ann", {"features": "paper"}), "CNN": ("multichannel-cnn", {})}
_RECORDS_A_PATIENT = 2
_RANKED_WINDOWS = 20_000


def reproduce(lab: Lab) -> PaperResults:
    found = PaperResults(
        notes=[
            "The paper trains a model for each record, on folds of its overlapping windows. It "
            "averages over records, and we pool their windows. No decision is smoothed."
        ]
    )
    task = _task(lab, found)
    simulated, held_out = task.dataset.simulated, {}
    for case, (model, fixed) in _FAMILIES.items():
        if not lab.wants("Table IV", case):
            continue
        theirs = _unsmoothed(lab.run_inside(model, task, [(e,) for e in task.entries], **fixed))
        ours = held_out[case] = _unsmoothed(lab.run(model, task, False, **fixed))
        found.rows += [
            compare("Table IV", case, name, paper, theirs, ours, leaky=True, simulated=simulated)
            for name, paper in zip(_MEASURES, _TABLE_IV[case], strict=True)
        ]
    if len(held_out) == 2:
        gap = paired_difference(held_out["ANN"], held_out["CNN"], "f1")
        found.notes.append(
            f"With patients held out, the ANN's F1 less the CNN's is {100 * gap.value:.1f} points "
            f"(paired 95% interval {100 * gap.low:.1f} to {100 * gap.high:.1f})."
        )
    if lab.wants("Table III", "feature ranking"):
        _ranking(lab, task, found)
    return found


def _task(lab: Lab, found: PaperResults) -> Task:
    if not lab.datasets:
        data = lab.settings.data.model_copy(update={"recordings": RECORDS})
        return replace(lab, settings=lab.settings.model_copy(update={"data": data})).task("chbmit")
    task = lab.task(lab.datasets[0])
    usable = [entry for entry in task.entries if lab.holds_both([entry])]
    groups = sorted({entry.group for entry in usable})
    if len(groups) < 2:
        raise EegopsError(
            f"'{task.dataset.name}' lacks two patients with a recording that holds both a seizure "
            "and background, which folds inside a record need. Give another --dataset."
        )
    own = ([e for e in usable if e.group == group][:_RECORDS_A_PATIENT] for group in groups)
    entries = tuple(entry for records in own for entry in records)
    found.notes.append(
        f"The data differs from the paper's: {len(entries)} recordings of '{task.dataset.name}', "
        f"the first two of each of {len(groups)} patients that hold a seizure and background."
    )
    return replace(task, entries=entries)


def _unsmoothed(scored: ScoredSet) -> Predictions:
    votes = np.concatenate([one.trace.votes[:, 0] for one in scored.detections if len(one.trace)])
    return scored.with_probabilities(votes.astype(np.float64), Decision(threshold=0.5)).predictions


def _ranking(lab: Lab, task: Task, found: PaperResults) -> None:
    """On all the data, as the paper has it. No model is built on this ranking."""
    problem = lab.problems("feature-ann", task, False, features="selected")[0]
    examples = problem.examples(problem.params(), lab.workers)
    table = examples.monitored[:: len(examples.monitored) // _RANKED_WINDOWS + 1]
    values = examples.batch(table.start)
    ranking = rank_features(values, table.label, problem.preparation.channels)
    selected = select_features(ranking, values)
    found.tables["Feature ranking: improvement rates in per cent"] = [
        _ranked(rank, rank.name in selected) for rank in ranking
    ]
    heading = f"Features on {task.dataset.name}" + " (simulated EEG)" * task.dataset.simulated
    rates = {rank.name + " *" * (rank.name in selected): rank.rate for rank in ranking}
    label = "Improvement rate on the better side (* selected)"
    found.plots["Feature ranking"] = plots.bars(rates, label, heading)


def _ranked(rank: FeatureRank, selected: bool) -> dict[str, object]:
    paper_left, paper_right = _TABLE_III.get(rank.name, (None, None))
    return {
        "feature": rank.name,
        "left": round(100 * rank.left, 1),
        "right": round(100 * rank.right, 1),
        "selected": selected,
        "paper, left": paper_left,
        "paper, right": paper_right,
    }
