"""Giving a whole store, whichever release filled it, what the MLflow UI shows first.

Only what is missing is added, and only to what eegops made.
"""

from eegops.gate import history
from eegops.tracking.model_description import backfill_version
from eegops.tracking.registry import versions_of
from eegops.tracking.run_summary import backfill_run
from eegops.tracking.saved_view import backfill_experiment
from eegops.tracking.store import BUNDLE_TAG, NOT_A_TRIAL, Store, every, warning_only


def backfill_store(store: Store) -> None:
    client = store.client
    for experiment in every(client.search_experiments):
        with warning_only(f"The experiment {experiment.name} may lack its view of the scores."):
            runs = list(every(client.search_runs, [experiment.experiment_id], NOT_A_TRIAL))
            if runs:
                backfill_experiment(client, experiment)
            for run in runs:
                # One that is running is furnished when it ends.
                if run.info.status != "RUNNING":
                    backfill_run(client, run)
    for name in [model.name for model in every(client.search_registered_models)]:
        with (
            warning_only(f"The versions of {name} may lack their scores."),
            store.workspace.lock(history.LOCK),
        ):
            for version in versions_of(store, name).values():
                if BUNDLE_TAG in version.tags:
                    backfill_version(store, version)
            history.describe(store, name)


def last_experiment(store: Store) -> str | None:
    """The id of the experiment in which eegops last began a run."""
    ids = store.experiment_ids()
    runs = ids and store.client.search_runs(ids, NOT_A_TRIAL, max_results=1)
    return str(runs[0].info.experiment_id) if runs else None
