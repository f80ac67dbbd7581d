"""The files that show how a model did: plots and tables for MLflow, metrics and plots for DVC."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import roc_curve

from eegops.evaluation import plots
from eegops.evaluation.event_scoring import false_alarm_offsets
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.tables import SITE_COLUMNS, site_rows, write_csv
from eegops.files import write_json
from eegops.models.family import RunReport


def held_out_report(
    test: ScoredSet,
    summary: Mapping[str, Any],
    title: str,
    validation: Mapping[str, Any] | None = None,
) -> RunReport:
    """Make the plots and tables of a test set. The scores are from `compute_scores`."""
    predictions = test.predictions
    figures = {
        "confusion_matrix": plots.confusion_matrix(predictions, title),
        "roc": plots.roc_curves(predictions, title),
    }
    if test.event_pairs and (offsets_s := false_alarm_offsets(test.event_pairs)):
        figures["false_alarm_timing"] = plots.false_alarm_timing(offsets_s, title)
    patients = summary["events"]["by_patient"] if summary["events"] else {}
    rows = [{"group": group, **metrics} for group, metrics in summary["by_group"].items()]
    for row in rows:
        if patient := patients.get(row["group"]):
            row |= {f"event_{name}": value for name, value in patient["event"].items()}
            row["detection_delay_s"] = patient["detection_delay_s"]
    tables = {"scores_by_group": rows}
    sets = {"validation": validation and validation["events"], "held out": summary["events"]}
    if with_curve := {name: events for name, events in sets.items() if events and events["curve"]}:
        figures["seizures_against_false_alarms"] = plots.event_curves(with_curve, title)
        tables["seizures_against_false_alarms"] = [
            {"side": set_name, **point}
            for set_name, events in with_curve.items()
            for point in events["curve"]
        ]
    if events := summary["events"]:
        tables["scores_by_site"] = [
            dict(zip(SITE_COLUMNS, row, strict=True)) for row in site_rows(events)
        ]
    return RunReport(figures, tables)


def write_report(folder: Path, report: RunReport) -> None:
    for name, figure in report.figures.items():
        (folder / "plots").mkdir(parents=True, exist_ok=True)
        figure.savefig(folder / "plots" / f"{name}.png")
    for name, rows in report.tables.items():
        write_csv(folder / "tables" / f"{name}.csv", rows)


def write_dvc_report(folder: Path, test: ScoredSet, scores: Mapping[str, Any]) -> None:
    """Write `metrics.json` and the tables of DVC's plots, with nothing that varies between runs."""
    predictions = test.predictions
    metrics = {}
    for set_name in ("validation", "test"):
        values, events = scores[set_name]["metrics"], scores[set_name]["events"]
        metrics[set_name] = {name: round(value, 4) for name, value in values.items()}
        if events and (rate := events["event"]["false_alarms_per_day"]) is not None:
            metrics[set_name]["false_alarms_per_day"] = round(rate, 2)
    if events := scores["test"]["events"]:
        # Without a curve, DVC still needs the file that its stage declares.
        empty = dict.fromkeys(("threshold", "sensitivity", "false_alarms_per_day"))
        write_csv(folder / "curve.csv", events["curve"] or [empty])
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
