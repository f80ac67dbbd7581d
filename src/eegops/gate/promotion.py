"""The gate: register a candidate, check it, and move the alias `champion` if it passes."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from eegops.datasets.catalogue import DatasetReference
from eegops.datasets.task import Task
from eegops.errors import EegopsError
from eegops.files import sha256_json
from eegops.gate import history
from eegops.gate.candidate import Candidate, register_candidate
from eegops.gate.checks import LATENCY, LOADS, NOT_LEAKY, CheckResults, run_checks
from eegops.gate.floors import open_seizure_free
from eegops.gate.held_out import HeldOutData, open_held_out_data
from eegops.gate.incumbent import Incumbent
from eegops.parallel import Workers
from eegops.reporting import argument, logger, warn
from eegops.settings import Settings
from eegops.tracking.check_results import INDEPENDENT, Check, load_checks
from eegops.tracking.registry import (
    find_model,
    load_version,
    model_versions,
    save_card,
    save_checks,
)
from eegops.tracking.store import BUNDLE_TAG, Store

if TYPE_CHECKING:
    import pandas as pd

Outcome = Literal["promoted", "forced", "unchanged", "refused", "held back", "skipped"]
Action = Literal["promoted", "forced", "refused"]

_DVC_EXPERIMENT_VARIABLES = ("DVC_EXP_NAME", "DVC_EXP_BASELINE_REV")
_MAX_DETAIL_LENGTH = 400


@dataclass(frozen=True)
class Promotion:
    """The result of putting a model through the gate.

    Attributes
    ----------
    promoted : bool
        Whether `version` is now the champion.
    outcome : {"promoted", "forced", "unchanged", "refused", "held back", "skipped"}
        "forced" overruled failed checks, and "unchanged" was the champion already. A pipeline
        has "held back" a version that someone rolled back. A DVC experiment is "skipped".
    name : str
        The name of the registered model.
    version : int or None
        The candidate's version, or None if it was skipped.
    run_id : str or None
        The candidate's MLflow run, or None for a bundle folder that was skipped.
    champion : int or None
        The version that is now the champion, or None if there is none that loads.
    simulated : bool
        Whether the candidate was trained on simulated EEG or, if imported, judged on it.
    checks : tuple of Check
        The latest checks of this version, each with its `name`, `passed`, `value` and `limit`.
    judged_times : int
        How many verdicts the gate has given on this test set, this one included. Each makes the
        test scores more optimistic.
    message : str
        The reason for the outcome, and what to do next.
    """

    promoted: bool
    outcome: Outcome
    name: str
    version: int | None
    run_id: str | None
    champion: int | None
    simulated: bool
    checks: tuple[Check, ...]
    judged_times: int
    message: str

    def __repr__(self) -> str:
        model = self.name + (f" version {self.version}" if self.version else "")
        simulated = " (simulated EEG)" if self.simulated else ""
        failed = ", ".join(check.name for check in self.checks if not check.passed)
        return f"<Promotion of {model}{simulated}: {self.outcome}{failed and f', failed {failed}'}>"

    def to_dataframe(self) -> "pd.DataFrame":
        """Tabulate the checks.

        Returns
        -------
        pandas.DataFrame
            A row for each check: its `name`, `passed`, `detail`, `value`, `limit`, `bound` and
            `judged`.
        """
        import pandas as pd

        columns = [field.name for field in fields(Check)]
        return pd.DataFrame(map(asdict, self.checks), columns=columns)


def run_gate(
    store: Store,
    name: str,
    candidate: Candidate,
    settings: Settings,
    *,
    dataset: DatasetReference | None = None,
    force_reason: str | None = None,
    pipeline: bool = False,
    workers: Workers | None = None,
) -> Promotion:
    """Decide whether a candidate becomes the champion of the registered model `name`.

    The caller holds `history.REGISTRY_LOCK`. `eegops.workflows.promote.promote` documents the
    keyword arguments.
    """
    # 1. Read the registry. `existing` is the newest version with the candidate's bundle, if any.
    model, versions = find_model(store, name), model_versions(store, name)
    records = history.records(model)
    champion = _load_champion(store, model, versions)
    by_digest = {version.tags.get(BUNDLE_TAG): version for version in versions.values()}
    existing = by_digest.get(candidate.digest)
    result = partial(_build_result, store, name, candidate, champion)

    # 2. Stop early where there is nothing to decide.
    if any(os.environ.get(variable) for variable in _DVC_EXPERIMENT_VARIABLES):
        message = (
            "This is a DVC experiment, so nothing is checked and the champion stays. To "
            "promote it, run 'dvc exp apply' and then 'dvc repro'."
        )
        return result("skipped", None, message)
    history.recover_interrupted(store, model)
    seizure_free = open_seizure_free(settings)
    if champion and champion.detector and champion.detector.manifest.digest == candidate.digest:
        assert champion.version
        message = _unchanged_message(versions[champion.version], seizure_free)
        return result("unchanged", champion.version, message)

    # 3. A pipeline runs unattended, so it neither undoes a rollback nor repeats a refusal.
    retried = int(existing.version) if existing and pipeline and not force_reason else None
    if retried and (rollback := history.rollback_of(records, retried)):
        message = (
            f"{rollback.user} rolled it back at {rollback.time}, so a pipeline leaves it down. To "
            "have it checked again, run 'eegops promote' without --pipeline."
        )
        return result("held back", retried, message)
    bundle = candidate.bundle
    held_out = None
    if bundle:
        held_out = candidate.held_out or open_held_out_data(bundle.manifest, settings, dataset)
    inputs_hash = _hash_inputs(champion, held_out, seizure_free, settings)
    last = history.last_verdict(records, retried) if retried else None
    same_refusal = last and last.action == "refused" and last.case == inputs_hash
    # Latency is the one check that may come out differently on the same inputs.
    if last and same_refusal and LATENCY not in last.failed:
        message = f"Nothing has changed since it was refused for {', '.join(last.failed)}."
        return result("refused", last.version, message)

    # 4. Register the candidate, and check the registered copy, which is what would be served.
    version = register_candidate(store, name, candidate, existing)
    if held_out:
        detector = load_version(store, version)
        logger.info(f"Checking version {version.version} of {name}.")
        checked = run_checks(detector, champion, held_out, settings, seizure_free, workers)
    else:
        checked = CheckResults((Check(LOADS, False, candidate.load_error),))

    # 5. Decide and record. The alias moves last, so a champion always has its card and checks.
    checks = [replace(check, detail=check.detail[:_MAX_DETAIL_LENGTH]) for check in checked.checks]
    action, reason, message = _decide(checks, force_reason)
    if bundle:
        save_card(store, version, bundle, checks)
    save_checks(store, version, checks)
    record = history.Record(
        action=action,
        version=int(version.version),
        previous=champion.version if champion else None,
        reason=reason[: history.MAX_REASON_LENGTH],
        failed=[check.name for check in checks if not check.passed],
        held_out=checked.test_set_hash,
        groups=checked.n_test_groups,
        case=inputs_hash,  # "case" is its name in the stored history
    )
    history.record_action(store, name, record)
    return result(action, record.version, message)


def _load_champion(store: Store, model: Any, versions: dict[int, Any]) -> Incumbent | None:
    if (number := history.champion_version(model)) is None:
        return None
    version = versions[number]
    digest = version.tags.get(BUNDLE_TAG)
    try:
        return Incumbent(number, digest, load_version(store, version))
    except EegopsError as error:
        warn(f"The champion, version {number} of {model.name}, will not load. {error}")
        return Incumbent(number, digest, None, str(error))


def _hash_inputs(
    champion: Incumbent | None,
    held_out: HeldOutData | None,
    seizure_free: Sequence[Task],
    settings: Settings,
) -> str:
    """Hash all that a verdict depends on, apart from the candidate."""
    inputs = [
        [champion.version, champion.detector is not None] if champion else None,
        [held_out.task.dataset.digest, held_out.split.digest] if held_out else None,
        settings.model_dump(mode="json", include={"gate", "prepare"}),
        *(task.dataset.digest for task in seizure_free),
    ]
    return sha256_json(inputs)[:16]


def _decide(checks: Sequence[Check], force_reason: str | None) -> tuple[Action, str, str]:
    """Return the action, the reason to record in the history, and the message for the user."""
    failed, summary = [check for check in checks if not check.passed], _summarise_checks(checks)
    if not failed:
        return "promoted", force_reason or summary, summary
    forceable = all(check.name not in (LOADS, NOT_LEAKY) for check in failed)
    if force_reason and forceable:
        return "forced", force_reason, f"{summary} The reason given: {force_reason}"
    if forceable:
        remedy = f"To overrule the gate, add {argument('force_reason', 'TEXT')}."
    else:
        remedy = "A model that is leaky or will not load cannot be forced."
    reason = " ".join(str(check) for check in failed)
    return "refused", reason, f"{summary} It stays registered with the reasons. {remedy}"


def _summarise_checks(checks: Sequence[Check]) -> str:
    unjudged = _unjudged_note(checks)
    if failed := [check.name for check in checks if check.judged and not check.passed]:
        return f"It failed {', '.join(failed)}. {unjudged}".strip()
    if not all(check.passed for check in checks):
        return f"{unjudged} That is a refusal for a floor, or under gate.require_judged."
    return f"{unjudged} The other checks passed." if unjudged else "Every check passed."


def _unjudged_note(checks: Sequence[Check]) -> str:
    unjudged = [check for check in checks if not check.judged]
    notes = [check.detail for check in unjudged if check.name == INDEPENDENT]
    if names := [check.name for check in unjudged if check.name != INDEPENDENT]:
        notes.append(f"Not judged, for lack of data: {', '.join(names)}.")
    return " ".join(notes)


def _unchanged_message(version: Any, seizure_free: Sequence[Task]) -> str:
    message = "It is the champion already, so nothing was checked again."
    if unjudged := _unjudged_note(load_checks(version)):
        message += f" {unjudged}"
    if seizure_free:
        message += (
            " To count its false alarms in a seizure-free folder: eegops evaluate --model "
            f"models:/{version.name}@champion --dataset FOLDER."
        )
    return message


def _build_result(
    store: Store,
    name: str,
    candidate: Candidate,
    old_champion: Incumbent | None,
    outcome: Outcome,
    number: int | None,
    message: str,
) -> Promotion:
    """Build the `Promotion` from what the registry now holds for version `number`."""
    promoted = outcome in ("promoted", "forced", "unchanged")
    champion = old_champion.version if old_champion and old_champion.detector else None
    run_id = candidate.run.run_id if candidate.run else None
    checks: tuple[Check, ...] = ()
    judged_times = 0
    if number:
        version = store.client.get_model_version(name, str(number))
        run_id, checks = version.run_id, load_checks(version)
        verdict = history.last_verdict(history.records(find_model(store, name)), number)
        if verdict and verdict.held_out:
            judged_times = history.count_test_set_uses(store)[verdict.held_out]
    return Promotion(
        promoted=promoted,
        outcome=outcome,
        name=name,
        version=number,
        run_id=run_id,
        champion=number if promoted else champion,
        simulated=candidate.simulated,
        checks=checks,
        judged_times=judged_times,
        message=message,
    )
