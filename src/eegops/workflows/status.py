"""`eegops status`: report a workspace's data, best run and champion, and what to do next."""

import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from eegops.datasets.catalogue import CATALOGUE, list_dataset, open_dataset
from eegops.datasets.defaults import UsedDataset, last_use, shell_reference
from eegops.datasets.split_store import keep_shared_splits
from eegops.errors import EegopsError
from eegops.reporting import warn
from eegops.settings import Settings, load_settings
from eegops.tracking.check_results import Check
from eegops.tracking.defaults import DEMO_PREFIX, open_existing_store, run_data_and_settings
from eegops.tracking.runs import ModelRun, best_on_validation, model_runs, rankable_runs, short_id
from eegops.tracking.short_names import find_run
from eegops.tracking.store import Store, store_errors
from eegops.workflows.compare import RankedRun, ranked_run
from eegops.workflows.registry import ModelSummary, describe_registry


@dataclass(frozen=True)
class DatasetStatus:
    """The data set in use. `changed` says that its files or labels differ from the newest run's.

    Only a user's folders are counted, since a named data set might have to be downloaded.
    """

    name: str
    references: tuple[str, ...]
    continuous: bool
    task: str | None = None
    simulated: bool = False
    recordings: int | None = None
    groups: int | None = None
    seizures: int | None = None
    changed: bool = False
    problem: str | None = None


@dataclass(frozen=True)
class ChampionWatcher:
    name: str
    version: int
    model: str | None
    run_id: str | None


@dataclass(frozen=True)
class NextStep:
    why: str
    command: str


@dataclass(frozen=True)
class Status:
    """The state of the task registered as `name`. `others` names the other tasks with runs.

    `imported` gives the name of each imported model by its run, newest first.
    """

    workspace: str
    next: NextStep
    data: DatasetStatus | None = None
    name: str | None = None
    runs: int = 0
    best_run: RankedRun | None = None
    champion: ChampionWatcher | None = None
    others: list[str] = field(default_factory=list)
    imported: dict[str, str] = field(default_factory=dict)


def workspace_status(name: str | None, settings: Settings) -> Status:
    """Report on the task named, or else on the one trained last. Nothing is downloaded."""
    workspace = settings.workspace
    if absence := workspace.absence():
        raise EegopsError(absence)
    keep_shared_splits(workspace)
    use = last_use(workspace)
    if not name and not workspace.has_store:
        return _status_without_runs(use, settings)
    store = open_existing_store(settings, f"There is no model {name}.")
    with store_errors():
        all_runs = model_runs(store)
        runs = [run for run in all_runs if run.scored and not run.leaky]
        imports = [run for run in all_runs if run.imported]
        known = sorted({run.registered_name for run in runs})
        runs, task_runs = [run for run in runs if not run.calibrated_for_patient], []
        if name:
            named = find_run(store, name, settings.train.false_alarms_per_day)
            task_runs = [] if named.imported else model_runs(store, named.registered_name)
            imports.sort(key=lambda run: run.run_id != named.run_id)
        elif runs and not _moved_on_to_own_data(use, runs):
            task_runs = [run for run in runs if run.registered_name == runs[0].registered_name]
        if ranked := _rankable_if_any(store, task_runs):
            status = _status_of_runs(store, ranked, settings)
        else:
            trained = [] if task_runs else known
            status = _status_without_runs(use, settings)
            status = replace(status, champion=_champion_without_runs(use, trained, settings))
            if imports:
                status = replace(status, next=_step_for_import(imports[0], status.champion, use))
    return replace(
        status,
        others=[other for other in known if other != status.name],
        imported={run.run_id: run.params["model"] for run in imports},
    )


def _rankable_if_any(store: Store, runs: Sequence[ModelRun]) -> list[ModelRun]:
    with suppress(EegopsError):  # each run that is left out has had its warning
        return rankable_runs(store, runs)
    return []


def _step_for_import(
    run: ModelRun, champion: ChampionWatcher | None, use: UsedDataset | None
) -> NextStep:
    if champion and champion.run_id == run.run_id:
        model = shlex.quote(champion.name)
        return NextStep("Find seizures in new recordings.", f"eegops detect FOLDER --model {model}")
    data = use.flags if use and use.continuous else "--dataset FOLDER"
    why = f"Score the imported {run.params['model']}. 'eegops promote' takes the same data."
    return NextStep(why, f"eegops evaluate --model {short_id(run.run_id)} {data}")


def _moved_on_to_own_data(use: UsedDataset | None, runs: Sequence[ModelRun]) -> bool:
    """Tell whether a user's folder was used last, and all runs are on public data, as a demo's are.

    With runs on a user's folder, a second folder is more likely new EEG to read than to train on.
    """
    return bool(use and use.is_user_data) and all(
        run.params["dataset"] in CATALOGUE for run in runs
    )


def _status_without_runs(use: UsedDataset | None, settings: Settings) -> Status:
    root = str(settings.workspace.root)
    if use is None:
        if settings.names_data:
            why = "Train on the data set of params.yaml."
            return Status(root, NextStep(why, "eegops train --model ictalnet"))
        why = (
            "Label a folder of your scalp EEG. If it has labels, read them with 'eegops data "
            "labels FOLDER'. Or see the whole loop with 'eegops demo'."
        )
        return Status(root, NextStep(why, "eegops review FOLDER"))
    data = DatasetStatus(use.name, use.references, use.continuous)
    if use.is_user_data:
        try:
            listed = [item for part in use.references for item in list_dataset(part, settings)[1]]
            data = _with_counts(data, listed)
        except (EegopsError, OSError) as error:
            data = replace(data, problem=str(error))
    else:
        sources = [CATALOGUE[part] for part in use.references if part in CATALOGUE]
        data = replace(data, simulated=any(source.simulated for source in sources))
    step = NextStep("Train a first model.", use.training_command)
    if use.is_user_data and use.continuous and not data.seizures:
        step = NextStep("Mark the seizures.", f"eegops review {shell_reference(use.references[0])}")
    return Status(root, step, data)


def _status_of_runs(store: Store, runs: Sequence[ModelRun], settings: Settings) -> Status:
    name, budget = runs[0].registered_name, settings.train.false_alarms_per_day
    best, data = best_on_validation(runs, budget), _dataset_of_run(store, runs[0])
    models = {model.name: model for model in describe_registry(settings=settings)}
    model = models.get(name) or models.get(DEMO_PREFIX + name)
    champion, versions = (_champion(model), model.versions) if model else (None, [])
    checks = {version.run_id: version.checks for version in versions if version.checks}
    step = _next_step(data, best, champion, checks.get(best.run_id))
    row = ranked_run(best, 1, budget)
    return Status(str(store.workspace.root), step, data, name, len(runs), row, champion)


def _champion(model: ModelSummary) -> ChampionWatcher | None:
    for version in model.versions:
        if version.status == "champion":
            if version.problem:
                warn(f"The champion of {model.name} will not load. {version.problem}")
            return ChampionWatcher(model.name, version.version, version.model, version.run_id)
    return None


def _champion_without_runs(
    use: UsedDataset | None, trained: Sequence[str], settings: Settings
) -> ChampionWatcher | None:
    """Find a champion with no scored runs. Of several, prefer that of the data used last."""
    champions = [
        champion
        for model in describe_registry(settings=settings)
        if model.name.removeprefix(DEMO_PREFIX) not in trained and (champion := _champion(model))
    ]
    for champion in champions:
        if use and champion.name.startswith(f"{use.name}-"):
            return champion
    return champions[0] if champions else None


def _dataset_of_run(store: Store, run: ModelRun) -> DatasetStatus:
    simulated, continuous = run.tags["simulated"] == "true", "threshold" in run.params
    data = DatasetStatus(run.params["dataset"], (), continuous, run.params["task"], simulated)
    try:
        references, run_settings = run_data_and_settings(run, store)
        data = replace(data, references=references)
        if not CATALOGUE.keys().isdisjoint(references):
            return data
        dataset = open_dataset(references, load_settings(base=run_settings))
    except (EegopsError, OSError) as error:
        return replace(data, problem=str(error))
    return replace(
        _with_counts(data, dataset.entries), changed=dataset.digest != run.data_and_split[0]
    )


def _with_counts(data: DatasetStatus, recordings: Sequence[Any]) -> DatasetStatus:
    return replace(
        data,
        recordings=len(recordings),
        groups=len({recording.group for recording in recordings}),
        seizures=sum(len(item.events) for item in recordings) if data.continuous else None,
    )


def _next_step(
    data: DatasetStatus,
    best: ModelRun,
    champion: ChampionWatcher | None,
    checks: Sequence[Check] | None,
) -> NextStep:
    """Choose what to suggest. `checks` are None if the best run has not been through the gate."""
    run = short_id(best.run_id)
    if data.changed:
        use = UsedDataset(data.name, data.references, data.continuous)
        train = use.training_command
        if (family := best.params["model"]) not in ("scalpnet", "ensemble"):
            train = f"eegops train --model {shlex.quote(family)} {use.flags}"
        if data.task not in ("seizure", "labels"):
            train += f" --task {shlex.quote(str(data.task))}"
        return NextStep("The recordings or labels have changed since the last training.", train)
    failed = ", ".join(check.name for check in checks or () if not check.passed)
    promote = NextStep("Put the best run through the gate.", f"eegops promote {run}")
    if not champion and checks and not failed and data.continuous:
        why = "The best run was rolled back, so the pretrained detector is in use again."
        return NextStep(why, "eegops detect FOLDER --model pretrained")
    if not champion:
        why = f"The gate refused the best run for {failed}. Add data, or try another family."
        return NextStep(why, "eegops models") if failed else promote
    if checks is None and champion.run_id != best.run_id:
        return promote
    model = f"--model {shlex.quote(champion.name)}"
    if data.continuous:
        return NextStep("Find seizures in new recordings.", f"eegops detect FOLDER {model}")
    return NextStep("Serve the champion.", f"eegops serve {model}")
