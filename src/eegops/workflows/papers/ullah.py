"""Ullah, Hussain, Qazi and Aboalsamh (2018): Tables 3 and 8, and what might give their 99.1."""

from dataclasses import replace
from typing import Any

import numpy as np

from eegops.datasets.task import Task
from eegops.dsp.steps import apply_steps
from eegops.evaluation import plots
from eegops.evaluation.figures import new_figure
from eegops.evaluation.predictions import Predictions
from eegops.evaluation.scored_set import ScoredSet
from eegops.models.p1dcnn import VARIANTS
from eegops.workflows.papers.lab import Budget, Lab
from eegops.workflows.papers.results import PaperResults, compare

TITLE = "Ullah, Hussain, Qazi and Aboalsamh (2018): p1dcnn on Bonn"
BUDGET = Budget(folds=10)

_MODEL, _MAIN = "p1dcnn", "AB-CD-E"
_TABLE_8 = {
    **{_MAIN: 99.1, "AB-CD": 99.9, "AB-E": 99.8, "A-E": 100, "B-E": 99.8, "CD-E": 99.7},
    **{"C-E": 99.1, "D-E": 99.4, "BCD-E": 99.3, "BC-E": 99.5, "BD-E": 99.6, "AC-E": 99.7},
    **{"ABCD-E": 99.7, "AB-CDE": 99.5, "ABC-E": 99.97, "ACD-E": 99.8},
}
# By scheme: the accuracy of M1 to M8 per window, then voted.
_TABLE_3 = {
    1: (
        (96.23, 96.00, 96.03, 95.92, 96.27, 96.18, 96.12, 96.45),
        (99.10, 98.95, 98.95, 99.15, 99.10, 98.95, 99.05, 98.75),
    ),
    2: (
        (94.88, 95.78, 95.10, 95.55, 94.95, 95.67, 95.28, 96.00),
        (98.85, 98.90, 99.00, 98.85, 99.00, 99.05, 98.85, 98.95),
    ),
}
_STEPS_BY_SETS = {2: 50_000, 3: 150_000, 4: 300_000, 5: 300_000}
_SLOW = {"learning_rate": 2e-5, "schedule": "constant", "flip_sign": False, "weight_decay": 0.0}
_SLOW_FACTOR = 20
_PER_WINDOW = "accuracy per window"


def reproduce(lab: Lab) -> PaperResults:
    found = PaperResults(notes=["The paper holds out whole records, so its protocol is not leaky."])
    found.notes.append(
        "With a reduced number of steps the paper's rate of 2e-5 would learn nothing, so both "
        "columns show our training."
        if lab.budget.steps
        else "Under the paper's protocol the training is the paper's too; held out, it is ours."
    )
    dataset = (*lab.datasets, "bonn")[0]
    main = lab.task(dataset, _MAIN)
    for case, accuracy in _TABLE_8.items():
        if lab.wants("Table 8", case):
            _add(found, "Table 8", case, (None, accuracy), *_both(lab, lab.task(dataset, case)))
    for scheme, published in _TABLE_3.items():
        for variant, *accuracies in zip(VARIANTS, *published, strict=True):
            if lab.wants("Table 3", case := f"{variant}, scheme {scheme}"):
                runs = _both(lab, main, variant=variant, scheme=scheme)
                _add(found, "Table 3", case, accuracies, *runs)
    _investigate(lab, main, found)
    if lab.wants("Table 8", _MAIN):
        heading = f"M5 on {dataset} {_MAIN}" + " (simulated EEG)" * main.dataset.simulated
        voted = lab.run(_MODEL, main, False).predictions
        found.plots["Confusion matrix, voted"] = plots.confusion_matrix(voted, heading)
        found.plots["Activations of each convolution"] = _activations(lab, main, heading)
    return found


def _both(lab: Lab, task: Task, **fixed: Any) -> tuple[ScoredSet, ScoredSet]:
    ours = lab.run(_MODEL, task, False, **fixed)
    if lab.budget.steps:
        return ours, ours
    steps = _STEPS_BY_SETS[len(task.class_of)]
    return lab.run(_MODEL, task, False, **fixed, **_SLOW, steps=steps), ours


def _add(
    found: PaperResults,
    table: str,
    case: str,
    paper: Any,
    theirs: ScoredSet,
    ours: ScoredSet,
    **marks: Any,
) -> None:
    marks = {"leaky": False, "simulated": ours.task.dataset.simulated} | marks
    windows = _per_window(ours)
    pair = (windows if theirs is ours else _per_window(theirs)), windows
    row = compare(table, case, "accuracy", paper[0], *pair, **marks)
    found.rows += [
        replace(row, measure=_PER_WINDOW),
        compare(table, case, "accuracy", paper[1], theirs.predictions, ours.predictions, **marks),
    ]


def _investigate(lab: Lab, task: Task, found: PaperResults) -> None:
    """Each row changes one thing about M5, and is paired with M5 at our defaults."""
    table, paper = "What gives 99.1", (_TABLE_3[1][0][4], _TABLE_8[_MAIN])
    steps = min(_SLOW_FACTOR * (lab.budget.steps or _STEPS_BY_SETS[5]), _STEPS_BY_SETS[5])
    changes: dict[str, dict[str, Any]] = {
        "a z-score of each window": {"normalisation": "window"},
        f"{steps:,} steps of 32 at 2e-5": {**_SLOW, "steps": steps, "batch_size": 32},
        "segments split at random": {},
    }
    for case, fixed in changes.items():
        if lab.wants(table, case):
            runs = lab.run(_MODEL, task, not fixed, **fixed), lab.run(_MODEL, task, False)
            _add(found, table, case, paper, *runs, leaky=not fixed)
    if lab.wants(table, case := "a vote over the whole record"):
        ours = lab.run(_MODEL, task, False).predictions
        pair, simulated = (_by_record(ours), ours), task.dataset.simulated
        found.rows.append(
            compare(table, case, "accuracy", paper[1], *pair, leaky=False, simulated=simulated)
        )
    found.notes.append(f"In '{table}', the middle column makes the change that the row names.")


def _per_window(scored: ScoredSet) -> Predictions:
    votes = scored.trace.votes
    rows = scored.predictions.select(np.repeat(np.arange(len(votes)), votes.shape[1]))
    single = votes.reshape(len(rows), -1).astype(np.float64)
    return replace(rows, probabilities=single, decided=single.argmax(axis=1))


def _by_record(segments: Predictions) -> Predictions:
    _, record = np.unique(segments.recording, return_inverse=True)
    totals = np.zeros((record.max() + 1, len(segments.classes)))
    np.add.at(totals, record, segments.probabilities)
    return replace(segments, decided=totals.argmax(axis=1)[record])


def _activations(lab: Lab, task: Task, heading: str) -> Any:
    """A training window of each class, and each ReLU's output for it, filter by filter."""
    from eegops.training.backend import keras
    from eegops.training.fit import fit

    problem = lab.problems(_MODEL, task, False)[0]
    fitted = fit(problem, problem.family.parts[0], problem.params())
    examples = problem.examples(fitted.params, lab.workers)
    table = examples.training.in_set(task, problem.split, "train")
    windows = examples.batch(table.start[np.unique(table.label, return_index=True)[1]])
    values = apply_steps(fitted.front_end.steps, windows, examples.signal.layout)
    network = problem.family.network(fitted.params, values.shape[1:], len(task.classes))
    network.set_weights(fitted.weights)

    figure = new_figure(heading, 10, 7)
    top, *rows = figure.subplots(4, len(task.classes), sharey="row")
    for axes, window, name in zip(top, windows, task.classes, strict=True):
        axes.plot(window[0], linewidth=0.7)
        axes.set(title=name, xmargin=0)
    top[0].set_ylabel("Input")
    for layer in network.layers:
        values = np.asarray(layer(values))
        if isinstance(layer, keras.layers.ReLU):
            row = rows.pop(0)
            for axes, own in zip(row, values, strict=True):
                axes.imshow(own[0].T, aspect="auto", vmin=0, vmax=np.quantile(values, 0.99) + 1e-6)
            row[0].set_ylabel(f"Convolution {3 - len(rows)}, filter")
    return figure
