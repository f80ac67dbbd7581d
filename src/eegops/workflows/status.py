"""`eegops status`: a workspace's data, best run and champion, and what to do next."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from eegops.datasets.catalogue import CATALOGUE, list_dataset, open_dataset
from eegops.datasets.defaults import UsedDataset, last_use, typed
from eegops.errors import EegopsError
from eegops.settings import Settings, load_settings
from eegops.tracking.defaults import DEMO_PREFIX, data_of, existing_store
from eegops.tracking.runs import ModelRun, best_of, model_runs, short_id
from eegops.tracking.short_names import runs_named
from eegops.tracking.store import Store, open_store, store_errors, store_exists
from eegops.workflows.compare import run_row
from eegops.workflows.registry import describe_registry


@dataclass(frozen=True)
class Data:
    """Only a user's folders are counted, since a named data set might have to be downloaded.

    `changed` says that its files or labels are no longer those of the newest run.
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
class NextStep:
    why: str
    command: str


@dataclass(frozen=True)
class Status:
    """`best_run` is a row of `eegops compare`. `others` names the other tasks that have runs."""

    workspace: str
    next: NextStep
    data: Data | None = None
    name: str | None = None
    runs: int = 0
    best_run: dict[str, Any] | None = None
    champion: dict[str, Any] | None = None
    others: list[str] = field(default_factory=list)


def workspace_status(name: str | None, settings: Settings) -> Status:
    """Of the task that was trained last, unless another is named. It downloads nothing."""
    workspace = settings.workspace
    if absence := workspace.absence():
        raise EegopsError(absence)
    use = last_use(workspace)
    if not name and not store_exists(workspace):
        return _untrained(use, settings)
    store = (
        existing_store(settings, f"There is no model {name}.") if name else open_store(workspace)
    )
    with store_errors():
        runs = [run for run in model_runs(store) if not run.leaky]
        known = sorted({run.registered_name for run in runs})
        if name:
            own = runs_named(store, name, settings.train.false_alarms_per_day)
        elif not runs or _has_turned_to_own_data(use, runs):
            champion = _champion_without_runs(use, known, settings)
            return replace(_untrained(use, settings), champion=champion, others=known)
        else:
            own = [run for run in runs if run.registered_name == runs[0].registered_name]
        status = _trained(store, own, settings)
    return replace(status, others=[other for other in known if other != status.name])


def _has_turned_to_own_data(use: UsedDataset | None, runs: Sequence[ModelRun]) -> bool:
    """As after the demo. A second folder of one's own is more likely new EEG to read."""
    return bool(use and use.own) and all(run.params["dataset"] in CATALOGUE for run in runs)


def _untrained(use: UsedDataset | None, settings: Settings) -> Status:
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
    data = Data(use.name, use.references, use.continuous)
    if use.own:
        try:
            listed = [item for one in use.references for item in list_dataset(one, settings)[1]]
            data = _counted(data, listed)
        except (EegopsError, OSError) as error:
            data = replace(data, problem=str(error))
    else:
        sources = [CATALOGUE[one] for one in use.references if one in CATALOGUE]
        data = replace(data, simulated=any(source.simulated for source in sources))
    step = NextStep("Train a first model.", use.training_command)
    if use.own and use.continuous and not data.seizures:
        step = NextStep("Mark the seizures.", f"eegops review {typed(use.references[0])}")
    return Status(root, step, data)


def _trained(store: Store, runs: Sequence[ModelRun], settings: Settings) -> Status:
    name, budget = runs[0].registered_name, settings.train.false_alarms_per_day
    best, data = best_of(runs, budget), _data(store, runs[0])
    models = {model["name"]: model for model in describe_registry(settings=settings)}
    model = models.get(name) or models.get(DEMO_PREFIX + name) or {"versions": []}
    champion = _champion(model)
    tried = {one["run_id"]: one["checks"] for one in model["versions"] if one["checks"]}
    step = _next_step(data, best, champion, tried.get(best.run_id))
    row = run_row(best, 1, budget)
    return Status(str(store.workspace.root), step, data, name, len(runs), row, champion)


def _champion(model: dict[str, Any]) -> dict[str, Any] | None:
    return next(
        (
            {"name": model["name"], **{key: one[key] for key in ("version", "model", "run_id")}}
            for one in model["versions"]
            if one["status"] == "champion"
        ),
        None,
    )


def _champion_without_runs(
    use: UsedDataset | None, trained: Sequence[str], settings: Settings
) -> dict[str, Any] | None:
    """A champion outlives its deleted runs. Of several, that of the data used last."""
    found = [
        champion
        for model in describe_registry(settings=settings)
        if model["name"].removeprefix(DEMO_PREFIX) not in trained and (champion := _champion(model))
    ]
    own = [champion for champion in found if use and champion["name"].startswith(f"{use.name}-")]
    return next(iter(own or found), None)


def _data(store: Store, run: ModelRun) -> Data:
    simulated, continuous = run.tags["simulated"] == "true", "threshold" in run.params
    data = Data(run.params["dataset"], (), continuous, run.params["task"], simulated)
    try:
        references, then = data_of(run, store)
        data = replace(data, references=references)
        if not CATALOGUE.keys().isdisjoint(references):
            return data
        dataset = open_dataset(references, load_settings(base=then))
    except (EegopsError, OSError) as error:
        return replace(data, problem=str(error))
    return replace(_counted(data, dataset.entries), changed=dataset.digest != run.scored_on[0])


def _counted(data: Data, recordings: Sequence[Any]) -> Data:
    return replace(
        data,
        recordings=len(recordings),
        groups=len({one.group for one in recordings}),
        seizures=sum(len(one.events) for one in recordings) if data.continuous else None,
    )


def _next_step(
    data: Data, best: ModelRun, champion: dict[str, Any] | None, checks: list[dict[str, Any]] | None
) -> NextStep:
    """`checks` are the gate's of the best run, if it has been there."""
    run = short_id(best.run_id)
    if data.changed:
        use = UsedDataset(data.name, data.references, data.continuous)
        train = use.training_command
        if (family := best.params["model"]) not in ("scalpnet", "ensemble"):
            train = f"eegops train --model {shlex.quote(family)} {use.flags}"
        if data.task not in ("seizure", "labels"):
            train += f" --task {shlex.quote(str(data.task))}"
        return NextStep("The recordings or labels have changed since the last training.", train)
    failed = ", ".join(check["name"] for check in checks or () if not check["passed"])
    if not (champion and champion["run_id"] == best.run_id):
        if checks is None or not (champion or failed):
            return NextStep("Put the best run through the gate.", f"eegops promote {run}")
        if not champion:
            why = f"The gate refused the best run for {failed}. Add data, or try another family."
            return NextStep(why, "eegops models")
    assert champion
    model = f"--model {shlex.quote(champion['name'])}"
    if data.continuous:
        return NextStep("Find seizures in new recordings.", f"eegops detect FOLDER {model}")
    return NextStep("Serve the champion.", f"eegops serve {model}")
