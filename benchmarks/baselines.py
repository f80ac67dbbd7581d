"""MiniRocket and gradient boosting on the folds and windows of `eegops evaluate`.

python -m benchmarks.baselines --dataset bonn --task AB-CD-E --folds 10 --seeds 1 2 3
"""

import argparse
from dataclasses import replace

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import StandardScaler

from eegops.datasets.splits import group_folds
from eegops.datasets.windows.store import WindowStore
from eegops.datasets.windows.tables import scored_windows
from eegops.dsp.features.handcrafted import features
from eegops.dsp.features.spectral import band_powers
from eegops.dsp.windows import Framing
from eegops.inference.decisions import smooth
from eegops.models.ictalnet import IctalNet
from eegops.parallel import Workers
from eegops.settings import load_settings
from eegops.training.problem import open_task
from eegops.training.suitability import choose_preparation

_PENALTIES = np.logspace(-1, 5, 13)


def minirocket(windows, labels, train, layout, seed):
    """aeon's transform, then a ridge whose penalty is chosen by leaving out one training row."""
    from aeon.transformations.collection.convolution_based import MiniRocket
    from sklearn.linear_model import RidgeClassifierCV

    values = MiniRocket(random_state=seed).fit(windows[train]).transform(windows)
    values = StandardScaler(with_mean=False).fit(values[train]).transform(values)
    ridge = RidgeClassifierCV(_PENALTIES).fit(values[train], labels[train])
    scores = ridge.decision_function(values[~train])
    return scores if scores.ndim > 1 else np.column_stack([-scores, scores])


def boosting(windows, labels, train, layout, seed):
    """Band powers, variance, line length and spectral entropy: the mean and the top channel."""
    names = ("variance", "line_length", "spectral_entropy")
    each = np.concatenate([band_powers(windows, layout), features(windows, layout, names)], axis=2)
    values = np.concatenate([each.mean(axis=1), each.max(axis=1)], axis=1)
    trees = HistGradientBoostingClassifier(early_stopping=False, random_state=seed)
    return trees.fit(values[train], labels[train]).predict_proba(values[~train])


def amplitude(windows, labels, train, layout, seed):
    """Nothing is trained: the log deviation, averaged over channels."""
    size = np.log(windows[~train].std(axis=2) + 0.1).mean(axis=1)
    return np.column_stack([-size, size])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dataset", required=True)
    parser.add_argument("--task")
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--only", nargs="+", choices=["amplitude", "boosting", "minirocket"])
    options, settings = parser.parse_args(), load_settings()
    task = open_task(settings, options.dataset, options.task)
    preparation = replace(choose_preparation(IctalNet(), task, settings), any_channels=False)
    store = WindowStore(settings.workspace, task.dataset.name)
    signal = store.signal(task.entries, preparation, Workers())
    unit, step = task.grid(preparation.rate_hz)
    table = scored_windows(task, signal, Framing(unit, step, unit, unit))
    windows, groups = signal.windows(table.start, unit), np.array([e.group for e in task.entries])

    def figures(method, seed):
        scores = np.empty((len(table), len(task.classes)))
        seeded = settings.split.model_copy(update={"seed": seed})
        for split in group_folds(task, options.folds, seeded, with_validation=False):
            train = np.isin(groups[table.entry], split.train)
            scores[~train] = method(windows, table.label, train, signal.layout, seed)
        if not task.dataset.continuous:
            return {"accuracy": (scores.argmax(axis=1) == table.label).mean()}
        # Also with the context that ictalnet's decision has.
        files = np.split(scores, np.flatnonzero(np.diff(table.entry)) + 1)
        steps = IctalNet.decision.smoothing_steps
        smoothed = np.concatenate([smooth(own, steps, "mean") for own in files])
        both = {"auroc": scores, "smoothed auroc": smoothed}
        return {name: roc_auc_score(table.label, own[:, 1]) for name, own in both.items()}

    for method in [amplitude] * task.dataset.continuous + [boosting, minirocket]:
        if not options.only or method.__name__ in options.only:
            runs = [figures(method, seed) for seed in options.seeds]
            for name in runs[0]:
                values = np.array([one[name] for one in runs])
                print(method.__name__, name, f"{values.mean():.4f}", values.round(4), flush=True)


if __name__ == "__main__":
    main()
