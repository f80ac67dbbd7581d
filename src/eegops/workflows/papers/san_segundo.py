"""San-Segundo, Gil-Martín, D'Haro and Pardo (2019): five inputs on UCI and Bern-Barcelona."""

from collections import defaultdict

import numpy as np
from scipy.signal import welch

from eegops.datasets.sources.download import DownloadError
from eegops.datasets.task import Task
from eegops.errors import EegopsError
from eegops.evaluation import plots
from eegops.evaluation.intervals import binomial_interval
from eegops.evaluation.metrics import compute_metrics
from eegops.models.transform_cnn import INPUTS
from eegops.reporting import argument
from eegops.workflows.papers.report import PaperResults, ResultRow, result_row
from eegops.workflows.papers.runner import Budget, ExperimentRunner

TITLE = "San-Segundo, Gil-Martín, D'Haro and Pardo (2019): transform-cnn on UCI and Bern-Barcelona"
BUDGET = Budget(folds=5, repeats=3)

_FAMILY_NAME, _BERN = "transform-cnn", "Bern-Barcelona"
# The published accuracies of each table, in the order of `INPUTS`.
_ACCURACY = {
    "UCI Z-S": (99.0, 99.1, 99.5, 99.8, 99.8),
    "UCI ZONF-S": (98.8, 98.8, 99.2, 99.4, 99.5),
    "UCI Z-N-S": (89.2, 92.1, 94.4, 96.3, 96.5),
    "UCI Z-F-S": (89.4, 91.3, 92.5, 95.6, 95.7),
    "UCI N-F": (None,) * 5,
    _BERN: (98.6, 98.9, 97.4, 95.5, 98.9),
}
_BERN_RECORDINGS = 7500


def reproduce(runner: ExperimentRunner) -> PaperResults:
    results = PaperResults(
        notes=[
            "The paper splits segments at random, so pieces of one record lie on both sides.",
            "It picks the number of epochs on a validation fold. We train a fixed number of steps.",
            "For UCI N-F it gives only 'around 70%'.",
        ]
    )
    tables = [t for t in _ACCURACY if any(runner.is_selected(t, transform) for transform in INPUTS)]
    for table in tables:
        if table != _BERN:
            _compare_inputs(runner, runner.task("uci", table.removeprefix("UCI ")), table, results)
    if results.rows:
        _add_mean_spectra(runner.task("uci", "Z-O-N-F-S"), "UCI", results)
    if _BERN in tables:
        try:
            task = runner.task(runner.datasets[0] if runner.datasets else "bern")
        except DownloadError as error:
            results.notes.append(f"{_BERN} was left out. {str(error).splitlines()[0]}")
        else:
            if task.dataset.continuous:
                raise EegopsError(
                    f"For this paper, {argument('dataset')} takes a folder of Bern-Barcelona files."
                )
            _compare_inputs(runner, task, _BERN, results)
            _add_mean_spectra(task, _BERN, results)
    return results


def _compare_inputs(
    runner: ExperimentRunner, task: Task, table: str, results: PaperResults
) -> None:
    """Add a row for each input transform, and their ROC curves."""
    curves = {}
    for transform, paper in zip(INPUTS, _ACCURACY[table], strict=True):
        if not runner.is_selected(table, transform):
            continue
        paper_protocol, held_out = (
            runner.run(_FAMILY_NAME, task, leaky, input=transform, overlap=0.0).predictions
            for leaky in (True, False)
        )
        published = table, transform, "accuracy", paper
        if table == _BERN and len(task.entries) < _BERN_RECORDINGS:
            note = f"It ran, on {len(task.entries)} of 7,500 files: too few for an accuracy."
            results.rows.append(ResultRow(*published, None, None, None, leaky=True, note=note))
            continue
        n_segments = len(paper_protocol) // runner.budget.repeats
        low, high = binomial_interval(compute_metrics(paper_protocol)["accuracy"], n_segments)
        note = f"The paper's formula gives {100 * low:.1f} to {100 * high:.1f}."
        results.rows.append(result_row(*published, paper_protocol, held_out, leaky=True, note=note))
        curves[transform] = held_out
    if curves:
        title = f"{table}, records held out: {task.classes[task.positive]} against the rest"
        results.plots[f"{table}: ROC"] = plots.roc_comparison(curves, title)


def _add_mean_spectra(task: Task, name: str, results: PaperResults) -> None:
    spectra = defaultdict(list)
    for entry in task.entries:
        signal = entry.open().read([0])[0]
        frequencies_hz, power = welch(signal, task.dataset.rate_hz, nperseg=256)
        spectra[task.classes[task.class_of[entry.label or ""]]].append(power)
    means = {label: np.mean(powers, axis=0) for label, powers in spectra.items()}
    title = f"{name}: the mean spectrum of each class"
    results.plots[f"{name}: mean spectra"] = plots.spectra(frequencies_hz, means, title)
