"""San-Segundo, Gil-Martín, D'Haro and Pardo (2019): five inputs on UCI and Bern-Barcelona."""

from collections import defaultdict

import numpy as np
from scipy.signal import welch

from eegops.datasets.sources.download import DownloadError
from eegops.datasets.task import Task
from eegops.errors import EegopsError
from eegops.evaluation import plots
from eegops.evaluation.intervals import binomial_interval
from eegops.evaluation.metrics import measure
from eegops.models.transform_cnn import INPUTS
from eegops.workflows.papers.lab import Budget, Lab
from eegops.workflows.papers.results import PaperResults, ResultRow, compare

TITLE = "San-Segundo, Gil-Martín, D'Haro and Pardo (2019): transform-cnn on UCI and Bern-Barcelona"
BUDGET = Budget(folds=5, repeats=3)

_MODEL, _BERN = "transform-cnn", "Bern-Barcelona"
_UCI = {
    "Z-S": (99.0, 99.1, 99.5, 99.8, 99.8),
    "ZONF-S": (98.8, 98.8, 99.2, 99.4, 99.5),
    "Z-N-S": (89.2, 92.1, 94.4, 96.3, 96.5),
    "Z-F-S": (89.4, 91.3, 92.5, 95.6, 95.7),
    "N-F": (None,) * 5,
}
_BERN_ACCURACY = (98.6, 98.9, 97.4, 95.5, 98.9)
_BERN_RECORDINGS = 7500


def reproduce(lab: Lab) -> PaperResults:
    found = PaperResults(
        notes=[
            "The paper splits segments at random, so pieces of one record lie on both sides.",
            "It picks the number of epochs on a validation fold. We train a fixed number of steps.",
            "For UCI N-F it gives only 'around 70%'.",
        ]
    )
    for name, published in _UCI.items():
        if any(lab.wants(f"UCI {name}", kind) for kind in INPUTS):
            _inputs(lab, lab.task("uci", name), f"UCI {name}", published, found)
    if found.rows:
        found.plots["UCI: mean spectra"] = _mean_spectra(lab.task("uci", "Z-O-N-F-S"), "UCI")
    if any(lab.wants(_BERN, kind) for kind in INPUTS):
        try:
            task = lab.task((*lab.datasets, "bern")[0])
        except DownloadError as error:
            found.notes.append(f"{_BERN} was left out. {str(error).splitlines()[0]}")
        else:
            if task.dataset.continuous:
                raise EegopsError(
                    "For this paper, --dataset takes a folder of Bern-Barcelona files."
                )
            _inputs(lab, task, _BERN, _BERN_ACCURACY, found)
            found.plots[f"{_BERN}: mean spectra"] = _mean_spectra(task, _BERN)
    return found


def _inputs(
    lab: Lab, task: Task, table: str, published: tuple[float | None, ...], found: PaperResults
) -> None:
    curves = {}
    for kind, paper in zip(INPUTS, published, strict=True):
        if not lab.wants(table, kind):
            continue
        theirs, ours = (
            lab.run(_MODEL, task, leaky, input=kind, overlap=0.0).predictions
            for leaky in (True, False)
        )
        if table == _BERN and len(task.entries) < _BERN_RECORDINGS:
            note = f"It ran, on {len(task.entries)} of 7,500 files: too few for an accuracy."
            found.rows.append(
                ResultRow(table, kind, "accuracy", paper, None, None, None, True, note=note)
            )
            continue
        segments = len(theirs) // lab.budget.repeats
        low, high = binomial_interval(measure(theirs)["accuracy"], segments)
        note = f"The paper's formula gives {100 * low:.1f} to {100 * high:.1f}."
        found.rows.append(
            compare(table, kind, "accuracy", paper, theirs, ours, leaky=True, note=note)
        )
        curves[kind] = ours
    if curves:
        heading = f"{table}, records held out: {task.classes[task.positive]} against the rest"
        found.plots[f"{table}: ROC"] = plots.roc_comparison(curves, heading)


def _mean_spectra(task: Task, name: str) -> object:
    spectra = defaultdict(list)
    for entry in task.entries:
        signal = entry.open().read([0])[0]
        at_hz, power = welch(signal, task.dataset.rate_hz, nperseg=256)
        spectra[task.classes[task.class_of[entry.label or ""]]].append(power)
    means = {label: np.mean(own, axis=0) for label, own in spectra.items()}
    return plots.spectra(at_hz, means, f"{name}: the mean spectrum of each class")
