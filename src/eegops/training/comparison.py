"""`eegops compare`: the runs of a task, ranked on validation."""

from typing import Any

from eegops.datasets.catalogue import Reference
from eegops.errors import EegopsError
from eegops.registry.references import experiment_name
from eegops.registry.runs import ModelRun, model_runs
from eegops.registry.store import open_store, store_errors, store_exists
from eegops.settings import Settings

_MEASURES = (
    *("accuracy", "sensitivity", "specificity", "f1", "auroc"),
    *("event_sensitivity", "false_alarms_per_day", "pooled_false_alarms_per_day"),
)


def compare(
    dataset: Reference | None, task: str | None, settings: Settings
) -> list[dict[str, Any]]:
    """One row a run. Each version of the data and split is ranked apart, the newest first."""
    name, runs = experiment_name(settings, dataset, task), []
    if store_exists(settings.workspace):
        with store_errors():
            runs = model_runs(open_store(settings.workspace), name)
    if not runs:
        raise EegopsError(
            f"There is no finished run of {name}. Make one with 'eegops train --model NAME', or "
            "name another with --dataset and --task."
        )
    rows, budget = [], settings.train.false_alarms_per_day
    for scored_on in dict.fromkeys(run.scored_on for run in runs):
        peers = [run for run in runs if run.scored_on == scored_on]
        ranked = sorted(peers, key=lambda run: run.merit(budget), reverse=True)
        rows += [_row(run, rank, budget) for rank, run in enumerate(ranked, start=1)]
    return rows


def _row(run: ModelRun, rank: int, budget: float) -> dict[str, Any]:
    metrics = run.metrics
    return {
        "rank": rank,
        "run_id": run.run_id,
        "name": run.name,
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
