"""Ullah, Hussain, Qazi and Aboalsamh (2018): Tables 3 and 8, and what might give their 99.1."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from eegops.datasets.task import Task
from eegops.dsp.steps import apply_steps
from eegops.evaluation import plots
from eegops.evaluation.figures import new_figure
from eegops.evaluation.predictions import Predictions
from eegops.evaluation.scored_set import ScoredSet
from eegops.models.p1dcnn import VARIANTS
from eegops.workflows.papers.report import PaperResults, ResultRow, mark_simulated, result_row
from eegops.workflows.papers.runner import Budget, ExperimentRunner

TITLE = "Ullah, Hussain, Qazi and Aboalsamh (2018): p1dcnn on Bonn"
BUDGET = Budget(folds=10)

_FAMILY_NAME, _MAIN_TASK = "p1dcnn", "AB-CD-E"
_TABLE_8 = {
    **{_MAIN_TASK: 99.1, "AB-CD": 99.9, "AB-E": 99.8, "A-E": 100, "B-E": 99.8, "CD-E": 99.7},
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
# The paper's training steps, by how many of Bonn's sets a task uses.
_STEPS_BY_SETS = {2: 50_000, 3: 150_000, 4: 300_000, 5: 300_000}
_PAPER_TRAINING = {
    "learning_rate": 2e-5,
    "schedule": "constant",
    "flip_sign": False,
    "weight_decay": 0.0,
}
_ABLATION_STEPS_FACTOR = 20

_Runs = tuple[ScoredSet, ScoredSet]


def reproduce(runner: ExperimentRunner) -> PaperResults:
    results = PaperResults()
    results.notes.append("The paper holds out whole records, so its protocol is not leaky.")
    results.notes.append(
        "With a reduced number of steps the paper's rate of 2e-5 would learn nothing, so both "
        "columns show our training."
        if runner.budget.steps
        else "Under the paper's protocol the training is the paper's too; held out, it is ours."
    )
    dataset = runner.datasets[0] if runner.datasets else "bonn"
    main_task = runner.task(dataset, _MAIN_TASK)
    for case, accuracy in _TABLE_8.items():
        if runner.is_selected("Table 8", case):
            runs = _run_protocols(runner, runner.task(dataset, case))
            results.rows += _accuracy_rows("Table 8", case, (None, accuracy), runs)
    for scheme, published in _TABLE_3.items():
        for variant, *accuracies in zip(VARIANTS, *published, strict=True):
            if runner.is_selected("Table 3", case := f"{variant}, scheme {scheme}"):
                runs = _run_protocols(runner, main_task, variant=variant, scheme=scheme)
                results.rows += _accuracy_rows("Table 3", case, accuracies, runs)
    _add_ablations(runner, main_task, results)
    if runner.is_selected("Table 8", _MAIN_TASK):
        title = mark_simulated(f"M5 on {dataset} {_MAIN_TASK}", main_task.dataset.simulated)
        voted = runner.run(_FAMILY_NAME, main_task, leaky=False).predictions
        results.plots["Confusion matrix, voted"] = plots.confusion_matrix(voted, title)
        activations = _plot_activations(runner, main_task, title)
        results.plots["Activations of each convolution"] = activations
    return results


def _run_protocols(runner: ExperimentRunner, task: Task, **fixed: Any) -> _Runs:
    """Run with the paper's training and with ours. With a reduced budget, both are ours."""
    held_out = runner.run(_FAMILY_NAME, task, leaky=False, **fixed)
    if runner.budget.steps:
        return held_out, held_out
    training = _PAPER_TRAINING | {"steps": _STEPS_BY_SETS[len(task.class_of)]}
    return runner.run(_FAMILY_NAME, task, leaky=False, **fixed, **training), held_out


def _accuracy_rows(
    table: str, case: str, published: Sequence[float | None], runs: _Runs, leaky: bool = False
) -> list[ResultRow]:
    """Score the accuracy per window, then voted. `published` has the paper's, in that order."""
    paper_protocol, held_out = runs
    simulated = held_out.task.dataset.simulated
    row = partial(result_row, table, case, "accuracy", leaky=leaky, simulated=simulated)
    windows = _per_window(held_out)
    paper_windows = windows if paper_protocol is held_out else _per_window(paper_protocol)
    return [
        replace(row(published[0], paper_windows, windows), measure="accuracy per window"),
        row(published[1], paper_protocol.predictions, held_out.predictions),
    ]


def _add_ablations(runner: ExperimentRunner, task: Task, results: PaperResults) -> None:
    """Add rows that each change one thing about M5, paired with M5 at our defaults."""
    table, paper = "What gives 99.1", (_TABLE_3[1][0][4], _TABLE_8[_MAIN_TASK])
    max_steps = _STEPS_BY_SETS[5]
    steps = min(_ABLATION_STEPS_FACTOR * (runner.budget.steps or max_steps), max_steps)
    changes: dict[str, dict[str, Any]] = {
        "a z-score of each window": {"normalisation": "window"},
        f"{steps:,} steps of 32 at 2e-5": {**_PAPER_TRAINING, "steps": steps, "batch_size": 32},
        "segments split at random": {},
    }
    for case, fixed in changes.items():
        if runner.is_selected(table, case):
            leaky = not fixed  # the random split is the one change that is no hyperparameter
            changed = runner.run(_FAMILY_NAME, task, leaky, **fixed)
            baseline = runner.run(_FAMILY_NAME, task, leaky=False)
            results.rows += _accuracy_rows(table, case, paper, (changed, baseline), leaky)
    if runner.is_selected(table, case := "a vote over the whole record"):
        held_out = runner.run(_FAMILY_NAME, task, leaky=False).predictions
        pair, simulated = (_vote_by_record(held_out), held_out), task.dataset.simulated
        results.rows.append(
            result_row(table, case, "accuracy", paper[1], *pair, leaky=False, simulated=simulated)
        )
    results.notes.append(f"In '{table}', the middle column makes the change that the row names.")


def _per_window(scored: ScoredSet) -> Predictions:
    """Score each input window by itself, before the vote."""
    votes = scored.trace.votes
    rows = scored.predictions.select(np.repeat(np.arange(len(votes)), votes.shape[1]))
    probabilities = votes.reshape(len(rows), -1).astype(np.float64)
    return replace(rows, probabilities=probabilities, decided=probabilities.argmax(axis=1))


def _vote_by_record(segments: Predictions) -> Predictions:
    """Give each segment the class with the highest total probability over its record."""
    _, record = np.unique(segments.recording, return_inverse=True)
    totals = np.zeros((record.max() + 1, len(segments.classes)))
    np.add.at(totals, record, segments.probabilities)
    return replace(segments, decided=totals.argmax(axis=1)[record])


def _plot_activations(runner: ExperimentRunner, task: Task, title: str) -> Any:
    """Plot a training window of each class, and each ReLU's output for it, filter by filter."""
    from eegops.training.backend import keras
    from eegops.training.fit import fit

    problem = runner.problems(_FAMILY_NAME, task, leaky=False)[0]
    fitted = fit(problem, problem.family.parts[0], problem.params())
    data = problem.windowed_data(fitted.params, runner.workers)
    table = data.training.in_set(task, problem.split, "train")
    windows = data.batch(table.start[np.unique(table.label, return_index=True)[1]])
    values = apply_steps(fitted.front_end.steps, windows, data.signal.layout)
    network = problem.family.network(fitted.params, values.shape[1:], len(task.classes))
    network.set_weights(fitted.weights)

    figure = new_figure(title, 10, 7)
    top, *rows = figure.subplots(4, len(task.classes), sharey="row")
    for axes, window, name in zip(top, windows, task.classes, strict=True):
        axes.plot(window[0], linewidth=0.7)
        axes.set(title=name, xmargin=0)
    top[0].set_ylabel("Input")
    for layer in network.layers:
        values = np.asarray(layer(values))
        if isinstance(layer, keras.layers.ReLU):
            row, highest = rows.pop(0), np.quantile(values, 0.99) + 1e-6
            for axes, activation in zip(row, values, strict=True):
                axes.imshow(activation[0].T, aspect="auto", vmin=0, vmax=highest)
            row[0].set_ylabel(f"Convolution {3 - len(rows)}, filter")
    return figure
