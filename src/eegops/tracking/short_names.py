"""Look up what a user may type for a model or a run: a registered name, or the start of an id."""

import re
from collections.abc import Collection
from typing import Any

from eegops.errors import EegopsError, unknown
from eegops.tracking.registry import MODEL_ID, has_champion, model_versions, models_by_name
from eegops.tracking.runs import (
    ModelRun,
    best_on_validation,
    model_run,
    model_runs,
    rankable_runs,
    runs_with_prefix,
    short_id,
)
from eegops.tracking.store import CHAMPION, Store


def find_uri(store: Store, text: str) -> str | None:
    """Return the MLflow URI for an id, `NAME`, `NAME@ALIAS` or `NAME/VERSION`, or else None."""
    name, separator, selector = _parse_name(text)
    if model := models_by_name(store).get(name):
        _refuse_ambiguous(store, text)
        if text == name and not has_champion(model):
            raise EegopsError(
                f"{name} has no champion. Name a version, as in {name}/latest, or a run. "
                "'eegops registry' lists them."
            )
        return f"models:/{name}{separator}{selector}"
    if runs_with_prefix(store, text):
        return f"runs:/{model_run(store, text).run_id}"
    if model_runs(store, text):
        raise EegopsError(
            f"{text} has runs, but no champion. Name a run from 'eegops compare', or promote the "
            f"best: eegops promote {text}"
        )
    return f"models:/{text}" if MODEL_ID.fullmatch(text) else None


def find_run(store: Store, text: str, budget: float, others: Collection[str] = ()) -> ModelRun:
    """Return the run for an id or its start, a model's URI, `NAME@ALIAS` or `NAME/VERSION`.

    A bare `NAME` gives that task's best run on validation, at `budget` false alarms a day.
    `others` are further names for an error to offer.
    """
    text = re.sub("^runs:/|^models:/|/model/?$", "", text)
    runs = model_runs(store)
    if task_runs := [run for run in runs if run.registered_name == text and not run.leaky]:
        _refuse_ambiguous(store, text)
        return best_on_validation(task_runs, budget)
    for run in runs:
        if run.model_id == text:
            return run
    name, separator, selector = _parse_name(text)
    if model := models_by_name(store).get(name):
        _refuse_ambiguous(store, text)
        return model_run(store, _run_id_of_version(store, model, separator, selector))
    if (runs or others) and not re.fullmatch("[0-9a-fA-F]*", text):
        known = {*(run.registered_name for run in runs), *others}
        raise EegopsError(f"{unknown('run or model', text, known)} Or give a run's id.")
    return model_run(store, text)


def find_task_runs(store: Store, text: str, budget: float) -> list[ModelRun]:
    """Return all the runs of the task that a name or a run's id belongs to, newest first."""
    return rankable_runs(store, model_runs(store, find_run(store, text, budget).registered_name))


def _parse_name(text: str) -> tuple[str, str, str]:
    """Split `NAME@ALIAS` or `NAME/VERSION` in three. A bare `NAME` means `NAME@champion`."""
    if match := re.search("[@/]", text):
        return text.partition(match[0])
    return text, "@", CHAMPION


def _run_id_of_version(store: Store, model: Any, separator: str, selector: str) -> str:
    versions = {
        str(number): version for number, version in model_versions(store, model.name).items()
    }
    number = selector
    if separator == "@":
        number = str(model.aliases.get(selector, selector))
    elif selector == "latest":
        number = max(versions, key=int, default="")
    if number not in versions:
        raise EegopsError(
            f"There is no model {model.name}{separator}{selector}. 'eegops registry' lists the "
            "versions."
        )
    return str(versions[number].run_id)


def _refuse_ambiguous(store: Store, name: str) -> None:
    if runs := runs_with_prefix(store, name):
        choices = [f"models:/{name}@{CHAMPION}", *(short_id(run.info.run_id) for run in runs)]
        raise EegopsError(
            f"'{name}' is both a model's name and the start of a run's id. Choose from: "
            f"{', '.join(choices)}."
        )
