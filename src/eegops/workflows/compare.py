"""`eegops compare`: the runs of a task, ranked on validation."""

from typing import Any

from eegops.datasets.catalogue import Reference
from eegops.settings import Settings
from eegops.tracking.defaults import existing_store, meant_runs
from eegops.tracking.runs import ModelRun
from eegops.tracking.short_names import runs_named
from eegops.tracking.store import store_errors

_MEASURES = (
    *("accuracy", "sensitivity", "specificity", "f1", "auroc"),
    *("event_sensitivity", "false_alarms_per_day", "pooled_false_alarms_per_day"),
)


def compare(
    dataset: Reference | None, task: str | None, settings: Settings, name: str | None = None
) -> list[dict[str, Any]]:
    """One row a run. Each version of the data and split is ranked apart, the newest first.

    `name`, a registered name or a run's id, stands for a data set and task.
    """
    store = existing_store(settings, "There is no run to compare.")
    rows, budget = [], settings.train.false_alarms_per_day
    with store_errors():
        if name:
            runs = runs_named(store, name, budget)
        else:
            runs = meant_runs(store, settings, dataset, task, "compare")
    for scored_on in dict.fromkeys(run.scored_on for run in runs):
        peers = [run for run in runs if run.scored_on == scored_on]
        ranked = sorted(peers, key=lambda run: run.merit(budget), reverse=True)
        rows += [run_row(run, rank, budget) for rank, run in enumerate(ranked, start=1)]
    return rows


def run_row(run: ModelRun, rank: int, budget: float) -> dict[str, Any]:
    metrics = run.metrics
    return {
        "rank": rank,
        "run_id": run.run_id,
        "name": run.name,
        "registered_name": run.registered_name,
        "model": run.params["model"],
        "seed": int(run.params["seed"]),
        "model_uri": run.model_uri,
        "data_sha256": run.scored_on[0],
        "split_sha256": run.scored_on[1],
        "simulated": run.tags["simulated"] == "true",
        "validation_f1": metrics.get("validation_f1"),
        "validation_curve_score": run.curve_score(budget),
        "metrics": {m: metrics[f"test_{m}"] for m in _MEASURES if f"test_{m}" in metrics},
        "intervals": {
            m: [metrics[f"test_{m}_low"], metrics[f"test_{m}_high"]]
            for m in _MEASURES
            if f"test_{m}_low" in metrics
        },
        "parameters": int(metrics["parameters"]),
        "latency_ms": metrics["latency_ms"],
    }
