"""Boonyakitanont, Lek-uthai, Chomtho and Songsiri (2019): the feature ranking, ANN against CNN."""

from dataclasses import replace

import numpy as np

from eegops.datasets.task import Task
from eegops.dsp.features.selection import FeatureRank, rank_features, select_features
from eegops.errors import EegopsError
from eegops.evaluation import plots
from eegops.evaluation.predictions import Predictions
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference.manifest import Decision
from eegops.reporting import argument
from eegops.workflows.papers.report import PaperResults, mark_simulated, paired_gain, result_row
from eegops.workflows.papers.runner import Budget, ExperimentRunner

TITLE = "Boonyakitanont, Lek-uthai, Chomtho and Songsiri (2019): feature-ann and multichannel-cnn"
BUDGET = Budget(folds=10)

RECORDS = (
    *("chb01_04", "chb01_16", "chb02_16+", "chb02_19", "chb03_03", "chb03_35", "chb04_08"),
    *("chb04_28", "chb05_06", "chb05_13", "chb06_01", "chb06_04", "chb07_13", "chb07_19"),
    *("chb08_02", "chb08_05", "chb09_06", "chb09_08", "chb10_38", "chb10_89", "chb23_06"),
    *("chb23_09", "chb24_04", "chb24_11"),
)
_METRICS = ("sensitivity", "specificity", "accuracy", "f1")
_TABLE_IV = {"ANN": (82.05, 98.92, 98.62, 77.04), "CNN": (66.76, 99.63, 99.07, 65.69)}
_TABLE_III = {
    "variance": (7.76, 5.07),
    "energy": (7.76, 5.06),
    "nonlinear_energy": (9.49, 8.69),
    "shannon_entropy": (0.31, 5.85),
}
_FAMILIES = {"ANN": ("feature-ann", {"features": "paper"}), "CNN": ("multichannel-cnn", {})}
_RECORDS_PER_PATIENT = 2
_MAX_RANKED_WINDOWS = 20_000


def reproduce(runner: ExperimentRunner) -> PaperResults:
    results = PaperResults(
        notes=[
            "The paper trains a model for each record, on folds of its overlapping windows. It "
            "averages over records, and we pool their windows. No decision is smoothed."
        ]
    )
    task = _choose_task(runner, results)
    simulated, held_out_by_case = task.dataset.simulated, {}
    for case, (model, fixed) in _FAMILIES.items():
        if not runner.is_selected("Table IV", case):
            continue
        records = [(entry,) for entry in task.entries]
        paper_protocol = _unsmoothed(runner.run_per_subset(model, task, records, **fixed))
        held_out = _unsmoothed(runner.run(model, task, leaky=False, **fixed))
        held_out_by_case[case], pair = held_out, (paper_protocol, held_out)
        results.rows += [
            result_row("Table IV", case, metric, paper, *pair, leaky=True, simulated=simulated)
            for metric, paper in zip(_METRICS, _TABLE_IV[case], strict=True)
        ]
    if len(held_out_by_case) == 2:
        gap = paired_gain(held_out_by_case["ANN"], held_out_by_case["CNN"], "f1")
        results.notes.append(
            f"With patients held out, the ANN's F1 less the CNN's is {gap.value:.1f} points "
            f"(paired 95% interval {gap.low:.1f} to {gap.high:.1f})."
        )
    if runner.is_selected("Table III", "feature ranking"):
        _add_feature_ranking(runner, task, results)
    return results


def _choose_task(runner: ExperimentRunner, results: PaperResults) -> Task:
    """Open the paper's records of CHB-MIT, or two of each patient from the user's data."""
    if not runner.datasets:
        data = runner.settings.data.model_copy(update={"recordings": RECORDS})
        settings = runner.settings.model_copy(update={"data": data})
        return replace(runner, settings=settings).task("chbmit")
    task = runner.task(runner.datasets[0])
    usable = [entry for entry in task.entries if runner.has_both_classes([entry])]
    groups = sorted({entry.group for entry in usable})
    if len(groups) < 2:
        raise EegopsError(
            f"'{task.dataset.name}' lacks two patients with a recording that holds both a seizure "
            "and background, which folds inside a record need. "
            f"Give another {argument('dataset')}."
        )
    by_patient = ([entry for entry in usable if entry.group == group] for group in groups)
    entries = tuple(entry for records in by_patient for entry in records[:_RECORDS_PER_PATIENT])
    results.notes.append(
        f"The data differs from the paper's: {len(entries)} recordings of '{task.dataset.name}', "
        f"the first two of each of {len(groups)} patients that hold a seizure and background."
    )
    return replace(task, entries=entries)


def _unsmoothed(scored: ScoredSet) -> Predictions:
    votes = np.concatenate([d.trace.votes[:, 0] for d in scored.detections if len(d.trace)])
    return scored.with_probabilities(votes.astype(np.float64), Decision(threshold=0.5)).predictions


def _add_feature_ranking(runner: ExperimentRunner, task: Task, results: PaperResults) -> None:
    """Rank the features on all the data, as the paper does. No model is built on this ranking."""
    problem = runner.problems("feature-ann", task, leaky=False, features="selected")[0]
    data = problem.windowed_data(problem.params(), runner.workers)
    table = data.subsampled[:: len(data.subsampled) // _MAX_RANKED_WINDOWS + 1]
    values = data.batch(table.start)
    ranking = rank_features(values, table.label, problem.preparation.channels)
    selected = select_features(ranking, values)
    results.tables["Feature ranking: improvement rates in per cent"] = [
        _ranking_row(rank, rank.name in selected) for rank in ranking
    ]
    title = mark_simulated(f"Features on {task.dataset.name}", task.dataset.simulated)
    rates = {rank.name + (" *" if rank.name in selected else ""): rank.rate for rank in ranking}
    label = "Improvement rate on the better side (* selected)"
    results.plots["Feature ranking"] = plots.bars(rates, label, title)


def _ranking_row(rank: FeatureRank, selected: bool) -> dict[str, object]:
    paper_left, paper_right = _TABLE_III.get(rank.name, (None, None))
    return {
        "feature": rank.name,
        "left": round(100 * rank.left, 1),
        "right": round(100 * rank.right, 1),
        "selected": selected,
        "paper, left": paper_left,
        "paper, right": paper_right,
    }
