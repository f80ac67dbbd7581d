"""Score gradient boosting on the inputs of `topomap-ensemble`, with no maps, as a baseline.

It takes the folds and windows of `eegops reproduce topomap`, and the same moving majority.

python -m benchmarks.scalp_maps --dataset siena-17ch/ --folds 5
"""

import argparse
from dataclasses import replace

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score

from eegops.datasets.windows.store import WindowStore
from eegops.datasets.windows.tables import scored_windows
from eegops.dsp.features.spectral import band_powers
from eegops.inference.decisions import smooth
from eegops.models.topomap_ensemble import TopomapEnsemble
from eegops.parallel import Workers
from eegops.settings import load_settings
from eegops.workflows.papers.runner import Budget, ExperimentRunner

FAMILY = TopomapEnsemble()


def relative_powers(windows, layout):
    return band_powers(windows, layout).reshape(len(windows), -1)


def with_amplitude(windows, layout):
    return np.hstack([relative_powers(windows, layout), np.log(windows.std(axis=2) + 0.1)])


def out_of_fold(runner, task, leaky, inputs):
    """Return each window's class and smoothed probability of a seizure, as (2, n_windows)."""
    problems = runner.problems(FAMILY.name, task, leaky)
    framing = problems[0].windowed_data(problems[0].params(), runner.workers).framing
    store = WindowStore(runner.settings.workspace, task.dataset.name)
    signal = store.signal(task.entries, problems[0].preparation, runner.workers)
    table = scored_windows(task, signal, framing)
    values = inputs(signal.windows(table.start, framing.window), signal.layout)
    probabilities = np.full((len(table), 2), np.nan)
    for problem in problems:
        train, test = (
            np.isin(table.start, table.in_set(task, problem.split, set_name).start)
            for set_name in ("train", "test")
        )
        trees = HistGradientBoostingClassifier(
            early_stopping=False, class_weight="balanced", random_state=0
        )
        probabilities[test] = trees.fit(values[train], table.label[train]).predict_proba(
            values[test]
        )
    files, rule = np.split(probabilities, np.flatnonzero(np.diff(table.entry)) + 1), FAMILY.decision
    smoothed = [smooth(file, rule.smoothing_steps, rule.smoothing_rule) for file in files]
    return np.stack([table.label, np.concatenate(smoothed)[:, 1]])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dataset", required=True)
    parser.add_argument("--folds", type=int, default=10)
    options = parser.parse_args()
    runner = ExperimentRunner(load_settings(), Workers(), Budget(options.folds))
    task = runner.task(options.dataset)
    patients = [
        replace(task, entries=entries)
        for entries in runner.patients_with_both_classes(task).values()
    ]
    if lacking := len({entry.group for entry in task.entries}) - len(patients):
        print(f"The leaky rows leave out {lacking} patients who lack seizures or background.\n")
    print("| inputs | protocol | accuracy | AUROC |\n|---|---|---|---|")
    for name, inputs in (("relative powers", relative_powers), ("and amplitude", with_amplitude)):
        for protocol, tasks in (("one patient (leaky)", patients), ("held out", [task])):
            truth, probability = np.hstack(
                [out_of_fold(runner, subset, subset is not task, inputs) for subset in tasks]
            )
            scores = np.mean((probability >= 0.5) == truth), roc_auc_score(truth, probability)
            print(f"| {name} | {protocol} | {100 * scores[0]:.1f} | {100 * scores[1]:.1f} |")


if __name__ == "__main__":
    main()
