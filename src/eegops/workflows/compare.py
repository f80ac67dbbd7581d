"""`eegops compare`: compare runs from their stored predictions, or rank a task's on validation."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from eegops.datasets.catalogue import DatasetReference
from eegops.errors import EegopsError
from eegops.evaluation.paired.comparison import Comparison
from eegops.settings import Settings
from eegops.tracking.defaults import choose_runs, open_existing_store
from eegops.tracking.run_predictions import find_predictions
from eegops.tracking.runs import ModelRun, short_id
from eegops.tracking.short_names import find_task_runs
from eegops.tracking.store import store_errors

_METRICS = (
    *("accuracy", "sensitivity", "specificity", "f1", "auroc"),
    *("event_sensitivity", "false_alarms_per_day", "pooled_false_alarms_per_day"),
)


@dataclass(frozen=True)
class RankedRun:
    """A run, and its `rank` among those that were scored on the same data and split.

    `metrics` and their 95% `intervals` are on the test set. The ranking goes by
    `validation_curve_score` where there is one, else by `validation_f1`.
    """

    rank: int
    run_id: str
    name: str
    registered_name: str
    model: str
    seed: int
    model_uri: str
    data_sha256: str
    split_sha256: str
    simulated: bool
    validation_f1: float | None
    validation_curve_score: float | None
    metrics: dict[str, float]
    intervals: dict[str, list[float]]
    parameters: int
    latency_ms: float


def compare_predictions(runs: Sequence[str], settings: Settings) -> Comparison:
    """Compare runs on the held-out recordings that they share. Nothing is run again."""
    store = open_existing_store(settings, "There is no run to compare.")
    with store_errors():
        found = [find_predictions(store, run, settings.train.false_alarms_per_day) for run in runs]
    if len({run.run_id for run in found}) < len(found):
        raise EegopsError(f"Two of {', '.join(runs)} are the same run. Name each run once.")
    counts = Counter(run.predictions.model for run in found)
    named = {}
    for run in found:
        model = run.predictions.model
        named[model if counts[model] == 1 else f"{model} {short_id(run.run_id)}"] = run
    predictions = {name: run.predictions for name, run in named.items()}
    run_ids = {name: run.run_id for name, run in named.items()}
    return Comparison(predictions, run_ids, settings.workspace)


def rank_runs(
    dataset: DatasetReference | None, task: str | None, settings: Settings, name: str | None = None
) -> list[RankedRun]:
    """Rank the runs of each version of the data and split separately, the newest version first.

    `name`, a registered name or a run's id, takes the place of `dataset` and `task`.
    """
    store = open_existing_store(settings, "There is no run to compare.")
    rows, budget = [], settings.train.false_alarms_per_day
    with store_errors():
        if name:
            runs = find_task_runs(store, name, budget)
        else:
            runs = choose_runs(store, settings, dataset, task, "compare")
    for data_and_split in dict.fromkeys(run.data_and_split for run in runs):
        peers = [run for run in runs if run.data_and_split == data_and_split]
        ranked = sorted(peers, key=lambda run: run.rank_key(budget), reverse=True)
        rows += [ranked_run(run, rank, budget) for rank, run in enumerate(ranked, start=1)]
    return rows


def ranked_run(run: ModelRun, rank: int, budget: float) -> RankedRun:
    """Summarise a run. `budget` is the false alarms a day that its curve score is taken at."""
    metrics = run.metrics
    return RankedRun(
        rank=rank,
        run_id=run.run_id,
        name=run.name,
        registered_name=run.registered_name,
        model=run.params["model"],
        seed=int(run.params["seed"]),
        model_uri=run.model_uri,
        data_sha256=run.data_and_split[0],
        split_sha256=run.data_and_split[1],
        simulated=run.tags["simulated"] == "true",
        validation_f1=metrics.get("validation_f1"),
        validation_curve_score=run.curve_score(budget),
        metrics={m: metrics[f"test_{m}"] for m in _METRICS if f"test_{m}" in metrics},
        intervals={
            m: [metrics[f"test_{m}_low"], metrics[f"test_{m}_high"]]
            for m in _METRICS
            if f"test_{m}_low" in metrics
        },
        parameters=int(metrics["parameters"]),
        latency_ms=metrics["latency_ms"],
    )
