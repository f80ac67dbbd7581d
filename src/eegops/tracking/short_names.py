"""What a user may type for a model or a run: the start of a run's id, or a registered name."""

import re
from typing import Any

from eegops.errors import EegopsError, unknown
from eegops.tracking.runs import ModelRun, best_of, model_run, model_runs, runs_beginning, short_id
from eegops.tracking.store import CHAMPION, Store, every


def uri_named(store: Store, text: str) -> str | None:
    """The MLflow URI of a run's id, `NAME`, `NAME@ALIAS` or `NAME/VERSION`. None if it is none."""
    name, models = re.split("[@/]", text)[0], _registered(store)
    _refuse_if_both(store, text, name in models)
    if name in models:
        if text == name and CHAMPION not in models[name].aliases:
            raise EegopsError(
                f"{name} has no champion. Name a version, as in {name}/latest, or a run. "
                "'eegops registry' lists them."
            )
        return f"models:/{text}" + f"@{CHAMPION}" * (text == name)
    if runs_beginning(store, text):
        return f"runs:/{model_run(store, text).run_id}"
    if model_runs(store, text):
        raise EegopsError(
            f"{text} has runs, but no champion. Name a run from 'eegops compare', or promote the "
            f"best: eegops promote {text}"
        )
    return f"models:/{text}" if re.fullmatch("m-[0-9a-f]{32}", text) else None


def run_named(store: Store, text: str, budget: float) -> ModelRun:
    """A run by its id or its model's URI. A bare name gives that task's best on validation."""
    text = re.sub("^runs:/|^models:/|/model/?$", "", text)
    runs = model_runs(store)
    if own := [run for run in runs if run.registered_name == text and not run.leaky]:
        _refuse_if_both(store, text, True)
        return best_of(own, budget)
    if logged := [run for run in runs if run.model_id == text]:
        return logged[0]
    name, mark, which = (*re.split("([@/])", text, maxsplit=1), "@", CHAMPION)[:3]
    if model := _registered(store).get(name):
        _refuse_if_both(store, text, True)
        return model_run(store, _run_of_version(store, model, mark, which))
    if runs and not re.fullmatch("[0-9a-fA-F]*", text):
        known = {run.registered_name for run in runs}
        raise EegopsError(f"{unknown('run or model', text, known)} Or give a run's id.")
    return model_run(store, text)


def runs_named(store: Store, text: str, budget: float) -> list[ModelRun]:
    """All the runs of the task that a name or a run's id belongs to, newest first."""
    return model_runs(store, run_named(store, text, budget).registered_name)


def _registered(store: Store) -> dict[str, Any]:
    return {model.name: model for model in every(store.client.search_registered_models)}


def _run_of_version(store: Store, model: Any, mark: str, which: str) -> str:
    from eegops.tracking.registry import versions_of

    versions = {str(number): one for number, one in versions_of(store, model.name).items()}
    latest = {"latest": max(versions, key=int, default="")}
    number = str((model.aliases if mark == "@" else latest).get(which, which))
    if number not in versions:
        raise EegopsError(
            f"There is no model {model.name}{mark}{which}. 'eegops registry' lists the versions."
        )
    return str(versions[number].run_id)


def _refuse_if_both(store: Store, text: str, is_name: bool) -> None:
    if is_name and (runs := runs_beginning(store, text)):
        choices = [f"models:/{text}@{CHAMPION}", *(short_id(run.info.run_id) for run in runs)]
        raise EegopsError(
            f"'{text}' is both a model's name and the start of a run's id. Choose from: "
            f"{', '.join(choices)}."
        )
