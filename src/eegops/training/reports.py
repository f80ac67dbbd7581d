"""The files that show how a model did: plots and tables for MLflow, metrics and plots for DVC."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import roc_curve

from eegops.evaluation import plots
from eegops.evaluation.event_scores import false_alarm_offsets
from eegops.evaluation.scoring import Scored
from eegops.evaluation.tables import write_csv
from eegops.files import write_json
from eegops.models.family import Report


def held_out_report(test: Scored, summary: Mapping[str, Any], title: str) -> Report:
    predictions = test.predictions
    figures = {
        "confusion_matrix": plots.confusion_matrix(predictions, title),
        "roc": plots.roc_curves(predictions, title),
    }
    if test.pairs and (offsets_s := false_alarm_offsets(test.pairs)):
        figures["false_alarm_timing"] = plots.false_alarm_timing(offsets_s, title)
    patients = summary["events"]["by_patient"] if summary["events"] else {}
    rows = [
        {"group": group, **metrics, **_event_columns(patients.get(group))}
        for group, metrics in summary["by_group"].items()
    ]
    return Report(figures, {"scores_by_group": rows})


def write_report(folder: Path, report: Report) -> None:
    for name, figure in report.figures.items():
        (folder / "plots").mkdir(parents=True, exist_ok=True)
        figure.savefig(folder / "plots" / f"{name}.png")
    for name, rows in report.tables.items():
        write_csv(folder / "tables" / f"{name}.csv", rows)


def write_dvc_report(folder: Path, test: Scored, scores: Mapping[str, Any]) -> None:
    """`metrics.json`, `confusion.csv` and `roc.csv`, with nothing that varies between runs."""
    predictions = test.predictions
    metrics = {
        side: {name: round(value, 4) for name, value in scores[side]["metrics"].items()}
        for side in ("validation", "test")
    }
    write_json(folder / "metrics.json", {**metrics, "simulated": test.task.dataset.simulated})
    names = np.array(predictions.classes)
    pairs = zip(names[predictions.truth], names[predictions.decided], strict=True)
    write_csv(folder / "confusion.csv", [{"actual": a, "predicted": b} for a, b in pairs])
    false, true, _ = roc_curve(
        predictions.truth == predictions.positive,
        predictions.probabilities[:, predictions.positive].round(3),
    )
    points = zip(false.round(4), true.round(4), strict=True)
    write_csv(folder / "roc.csv", [{"false_positive_rate": x, "sensitivity": y} for x, y in points])


def _event_columns(patient: Mapping[str, Any] | None) -> dict[str, Any]:
    if not patient:
        return {}
    columns = {f"event_{name}": value for name, value in patient["event"].items()}
    return {**columns, "detection_delay_s": patient["detection_delay_s"]}
