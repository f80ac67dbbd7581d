"""`Comparison`: the result of comparing runs from their stored predictions."""

import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields
from functools import cached_property
from operator import index
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from eegops.datasets.dataset import names_patients
from eegops.datasets.sources.raw_folder import recording_hashes
from eegops.datasets.task import SEIZURE_TASK
from eegops.errors import EegopsError, some, unknown
from eegops.evaluation import plots
from eegops.evaluation.error_list import DetectionError, find_errors
from eegops.evaluation.event_scoring import background_shortfall, review_note
from eegops.evaluation.paired import tables
from eegops.evaluation.paired.differences import PairedDifference, PairedScores
from eegops.evaluation.paired.pairing import pair_sets
from eegops.evaluation.paired.plots import error_picture, patient_scores
from eegops.evaluation.paired.raters import score_raters
from eegops.evaluation.paired.summary import ModelScores, conclusions
from eegops.evaluation.stored_predictions import RunPredictions
from eegops.evaluation.tables import format_hours
from eegops.workspace import Workspace

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_TABLES = ("models", "differences", "patients", "errors", "breakdown", "raters")
_PLOTS = ("curves", "patients")


class Comparison:
    """Models scored on the same recordings, with their differences paired by patient.

    Attributes
    ----------
    models : list of ModelScores
        Each model's scores, in the order given.
    differences : list of PairedDifference
        For each pair of models and each measure: the difference, and whether the data can tell.
    conclusions : list of str
        Those verdicts in words.
    raters : list of RaterScores
        Where several raters made the labels, each one's scores beside the models'.
    notes : list of str
        What was left out or could not be measured, and what limits the scores.
    dataset : str
        The name of the data set.
    task : str
        The classes that were told apart.
    simulated : bool
        Whether the data, or any model's training data, was simulated EEG.
    continuous : bool
        Whether the recordings are continuous, and so scored by events.
    patients : int
        The number of patients or, where those are unknown, of recordings.
    recordings : int
        The number of recordings that every model was scored on.
    left_out : dict of str to list of str
        By model, the recordings of its run that the others lack or label differently.
    """

    def __init__(
        self, runs: Mapping[str, RunPredictions], run_ids: Mapping[str, str], workspace: Workspace
    ) -> None:
        paired = pair_sets({name: run.scored for name, run in runs.items()})
        self._sets, self._workspace = paired.sets, workspace
        self._scores, self._first = PairedScores(paired.sets), next(iter(paired.sets.values()))
        task = self._first.task
        self.dataset, self.task = task.dataset.name, task.name
        self.simulated = any(run.simulated for run in runs.values())
        self.continuous = task.dataset.continuous
        self.patients = len({entry.group for entry in self._first.entries})
        self.recordings, self.left_out = len(self._first.entries), paired.left_out
        self.models = [
            ModelScores(name, run_ids[name], runs[name].held_out, own.metrics, own.intervals)
            for name, own in self._scores.models.items()
        ]
        self.differences = self._scores.differences()
        self.conclusions = list(conclusions(list(runs), self.differences, self.continuous))
        self.raters = list(score_raters(paired.sets))
        cautions = [f"{name}: {text}" for name, run in runs.items() for text in run.cautions]
        self.notes = [*paired.notes, *cautions, *self._limits()]

    def __repr__(self) -> str:
        names = some(self._sets, 6)
        return "\n".join([f"<Comparison | {names} | {self.description}>", *self.conclusions[-5:]])

    @property
    def description(self) -> str:
        """What the models were scored on, in a line."""
        whose = f" of {self.patients} patient(s)" if names_patients(self._first.entries) else ""
        parts = [f"{self.recordings} recording(s){whose}"]
        if events := next(iter(self._scores.models.values())).events:
            totals = events["totals"]
            parts += [
                f"{totals['seizures']} seizure(s)",
                f"{format_hours(totals['hours'])} of background",
            ]
        return f"{self._title}: {', '.join(parts)}"

    def to_dataframe(self, table: str = "models") -> "DataFrame":
        """Give one of the tables that the report has as CSV files.

        Parameters
        ----------
        table : {"models", "differences", "patients", "errors", "breakdown", "raters"}, optional
            Each model's scores; their paired differences; each patient's scores; every missed
            seizure and false alarm; their counts by patient, site, seizure length and type; or
            each rater's scores beside the models'. The default is the first.

        Returns
        -------
        pandas.DataFrame
            The table. That of the models is indexed by their names.
        """
        from pandas import DataFrame

        columns, rows = self._table(table)
        frame = DataFrame(rows, columns=columns)
        return frame.set_index("model") if table == "models" else frame

    def plot(self, kind: str = "curves") -> Figure:
        """Plot all the models together.

        Parameters
        ----------
        kind : {"curves", "patients"}, default "curves"
            Seizures found against false alarms a day, or ROC curves where there is too little
            background for that; or a row for each patient.

        Returns
        -------
        matplotlib.figure.Figure
            The picture, which a notebook shows and `savefig` saves.
        """
        if kind not in _PLOTS:
            raise unknown("plot", str(kind), _PLOTS)
        if kind == "patients":
            return patient_scores(self._table("patients")[1], self._title)
        if self._scores.has_curves:
            curves = {
                name: {**(one.events or {}), "curve": one.counts and one.counts.curve().points()}
                for name, one in self._scores.models.items()
            }
            return plots.event_curves(curves, self._title)
        with_classes = {
            name: scored.predictions
            for name, scored in self._sets.items()
            if "auroc" in self._scores.models[name].metrics
        }
        return plots.roc_comparison(with_classes, self._title)

    def plot_error(self, row: "int | Series") -> Figure:
        """Plot the EEG at a missed seizure or a false alarm, under each model's probability.

        Parameters
        ----------
        row : int or pandas.Series
            A row of `to_dataframe("errors")`, or its index.

        Returns
        -------
        matplotlib.figure.Figure
            The picture. It needs the recording, unchanged and where the run found it.
        """
        number: Any = getattr(row, "name", row)
        if not hasattr(number, "__index__") or not 0 <= index(number) < len(self._errors):
            raise EegopsError(
                f"There is no error {reprlib.repr(number)}. Give a row of to_dataframe('errors'), "
                f"which has {len(self._errors)} row(s)."
            )
        error = self._errors[number]
        entry, path = error.entry, error.entry.path
        if not (entry.sha256 and path.is_file()):
            raise EegopsError(
                f"The recording of {path} is not at hand. Put it where the run read it."
            )
        if recording_hashes(path.parent, [path.name], self._workspace)[path.name] != entry.sha256:
            raise EegopsError(f"{path} has changed since the run. Restore it, or evaluate again.")
        at = self._first.entries.index(entry)
        detections = {name: scored.detections[at] for name, scored in self._sets.items()}
        return error_picture(error, entry.open(), detections, self._mark)

    def save_report(self, folder: str | PathLike[str]) -> Path:
        """Write a page that stands alone, the tables as CSV and LaTeX, and vector figures.

        Parameters
        ----------
        folder : str or path
            Where to write them. An earlier report's files are replaced.

        Returns
        -------
        pathlib.Path
            The page, `index.html`.
        """
        from eegops.evaluation.paired.report import write_report

        if not isinstance(folder, str | PathLike):
            raise EegopsError(f"The report's folder is a path, not {folder!r}.")
        named_tables = {name: self._table(name) for name in _TABLES}
        return write_report(Path(folder), self, named_tables, self._errors)

    @property
    def _mark(self) -> str:
        return " (simulated EEG)" if self.simulated else ""

    @property
    def _title(self) -> str:
        task = "" if self.task == SEIZURE_TASK else f" {self.task}"
        return f"{self.dataset}{task}{self._mark}"

    @cached_property
    def _errors(self) -> list[DetectionError]:
        return find_errors(self._sets)

    def _table(self, name: str) -> tuple[list[str], list[tables.Row]]:
        """Give a table's columns, which an empty one has too, and its rows."""
        columns: list[str] = []
        if name == "models":
            rows = [self._model_row(model) for model in self.models]
        elif name == "differences":
            columns = [field.name for field in fields(PairedDifference)]
            rows = [asdict(one) for one in self.differences]
        elif name == "patients":
            rows = tables.patient_rows(self._sets, self._scores)
        elif name == "errors":
            columns, rows = (
                list(tables.ERROR_COLUMNS),
                tables.error_rows(self._errors, list(self._sets)),
            )
        elif name == "breakdown":
            rows = tables.breakdown_rows(self._sets, self._errors)
        elif name == "raters":
            columns, rows = ["rater", "against", "scored"], tables.rater_rows(self.raters)
        else:
            raise unknown("table", str(name), _TABLES)
        if self.simulated:
            rows = [row | {"simulated": True} for row in rows]
        return list(dict.fromkeys([*columns, *(key for row in rows for key in row)])), rows

    def _model_row(self, model: ModelScores) -> tables.Row:
        row: dict[str, Any] = {
            "model": model.name,
            "run_id": model.run_id,
            "held_out": model.held_out,
        }
        for key in dict.fromkeys(key for one in self.models for key in one.metrics):
            row[key] = model.metrics.get(key)
            if any(key in one.intervals for one in self.models):
                row[f"{key}_low"], row[f"{key}_high"] = model.intervals.get(key, (None, None))
        others = tuple(f"{one.name}: " for one in self.models if one is not model)
        return row | {"notes": " ".join(n for n in self.notes if not n.startswith(others))}

    def _limits(self) -> Iterator[str]:
        pairs, scores = self._first.event_pairs, self._scores
        if self.simulated:
            yield "Simulated EEG says nothing about real patients."
        if note := review_note(pairs):
            yield note
        if prompted := [one.rater for one in self.raters if one.prompted]:
            yield f"{some(prompted)} did not read blind, which favours raters and what they saw."
        if not names_patients(self._first.entries):
            yield (
                "The data names no patients, so each recording counts as one. If several are of "
                "one person, the intervals are too narrow and the differences too sure."
            )
        if len(self._first.task.classes) > 2:
            yield "F1 and AUROC are means over the classes."
        if self.continuous and not scores.has_curves:
            cause = background_shortfall(pairs) or "hold no seizure"
            yield f"There is no curve of seizures against false alarms: the recordings {cause}."
        if rates := scores.untested_rates:
            yield (
                f"In {format_hours(24 * scores.days.sum())} of background, a rate of "
                f"{' or '.join(map(str, rates))} a day allows no false alarm at all. Those figures "
                "are of the lowest threshold with none, and their differences are not tested."
            )
        if any(one.counts for one in scores.models.values()):
            yield (
                "Reading a curve picks the threshold on these same recordings. That compares "
                "models fairly, but only the score at a model's own threshold is one to expect. "
                "That score may lie off the curve, which takes one threshold for all folds, and "
                "the best for each rate."
            )
            if points := [name for name, one in scores.models.items() if not one.counts]:
                yield (
                    f"{some(points)}: events alone give no curve, so the others' curves are read "
                    "at the same rate of false alarms."
                )
        if self.differences and scores.has_too_few_patients:
            yield (
                f"It takes {scores.fewest_patients} patients to tell {len(self.models)} models "
                "apart, and for sensitivity as many with seizures. Fewer may all favour one by "
                "chance."
            )
        if any(one.p_value is None for one in self.differences):
            yield "A difference that rests on one patient has no interval."
