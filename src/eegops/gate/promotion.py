"""The gate: register a model, judge it, and move `champion` if it passes."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from eegops.datasets.catalogue import Reference
from eegops.datasets.task import Task
from eegops.errors import EegopsError
from eegops.files import sha256_json
from eegops.gate import history
from eegops.gate.candidate import NO_RUN, Candidate, best_run, load_run, of_folder, of_run
from eegops.gate.checks import LATENCY, LOADS, UNFORCEABLE, CurrentChampion, GateResult, judge
from eegops.gate.floors import open_seizure_free
from eegops.gate.held_out import HeldOutData, reopen
from eegops.gate.history import Record
from eegops.parallel import Workers
from eegops.reporting import logger, warn
from eegops.settings import Settings
from eegops.tracking.check_results import Check, stored_checks
from eegops.tracking.registry import (
    find_model,
    load_version,
    register,
    store_card,
    store_checks,
    versions_of,
)
from eegops.tracking.run_log import BUNDLE_TAG
from eegops.tracking.runs import model_run
from eegops.tracking.store import Store, open_store, store_errors, store_exists

__all__ = ["Check", "Promotion", "promote"]

Outcome = Literal["promoted", "forced", "unchanged", "refused", "held back", "skipped"]

_DVC_EXPERIMENT = ("DVC_EXP_NAME", "DVC_EXP_BASELINE_REV")
_LONGEST_DETAIL = 400


@dataclass(frozen=True)
class Promotion:
    """What the gate did. `promoted` says whether `version` is now the champion.

    `champion` is the version that holds the alias now, if it loads. `judged_times` counts the
    verdicts that the held-out set has given, this one included. A `skipped` model has no version.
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


def promote(
    run_id: str | None = None,
    *,
    settings: Settings,
    bundle: Path | None = None,
    dataset: Reference | None = None,
    task: str | None = None,
    name: str | None = None,
    force_reason: str | None = None,
    pipeline: bool = False,
    workers: Workers | None = None,
) -> Promotion:
    """Put a run or a bundle folder, by default the best run, through the gate.

    A refusal is returned, not raised. With `pipeline`, nobody is watching: a version that was
    rolled back stays down, and a refusal stands until something that it rested on has changed.
    """
    reason = None if force_reason is None else history.checked_reason(force_reason)
    if run_id is not None and bundle:
        raise EegopsError("Give a run or --bundle, not both.")
    if name is not None and not re.fullmatch(r"[A-Za-z0-9_.-]{1,200}", name):
        raise EegopsError(f"A model's name takes letters, digits, '_', '.' and '-', not '{name}'.")
    candidate = of_folder(bundle) if bundle else None
    if not candidate and not store_exists(settings.workspace):
        raise EegopsError(NO_RUN)
    store = open_store(settings.workspace)
    with store_errors(), settings.workspace.lock(history.LOCK):
        if not candidate and run_id is None:
            candidate = of_run(store, best_run(store, settings, dataset, task))
        else:
            candidate = candidate or of_run(store, model_run(store, str(run_id)))
            if task and task.casefold() != candidate.task.casefold():
                raise EegopsError(
                    f"This model's task is '{candidate.task}', not '{task}'. Leave out --task."
                )
        gate = _Gate(store, name or candidate.name, candidate, settings, workers)
        return gate.decide(dataset, reason, pipeline)


class _Gate:
    """One candidate before one registered model, as it stood when the lock was taken."""

    def __init__(
        self,
        store: Store,
        name: str,
        candidate: Candidate,
        settings: Settings,
        workers: Workers | None,
    ) -> None:
        self.store, self.name, self.candidate, self.settings = store, name, candidate, settings
        self.workers = workers
        self.model = find_model(store, name)
        self.records = history.records(self.model)
        self.versions = versions_of(store, name)
        self.champion = self._champion()

    def decide(self, location: Reference | None, reason: str | None, pipeline: bool) -> Promotion:
        if any(os.environ.get(variable) for variable in _DVC_EXPERIMENT):
            return self._result(
                "skipped",
                None,
                "This is a DVC experiment, so nothing is checked and the champion stays. To "
                "promote it, run 'dvc exp apply' and then 'dvc repro'.",
            )
        history.settle(self.store, self.model)
        standing = open_seizure_free(self.settings)
        champion, digest = self.champion, self.candidate.digest
        if champion and champion.detector and champion.detector.manifest.digest == digest:
            unjudged = _unjudged(stored_checks(self.versions[champion.version]))
            message = (
                f"It is the champion already, so nothing was checked again. {unjudged}".strip()
            )
            if standing:
                message += (
                    " To count its false alarms in a seizure-free folder: eegops evaluate --model "
                    f"models:/{self.name}@champion --dataset FOLDER."
                )
            return self._result("unchanged", champion.version, message)
        copies = [
            n for n, version in self.versions.items() if version.tags.get(BUNDLE_TAG) == digest
        ]
        unattended = pipeline and not reason and bool(copies)
        if unattended and (undone := history.rollback_of(self.records, copies[-1])):
            return self._result(
                "held back",
                copies[-1],
                f"{undone.user} rolled it back at {undone.time}, so a pipeline leaves it down. To "
                "have it checked again, run 'eegops promote' without --pipeline.",
            )
        bundle = self.candidate.bundle
        ground = reopen(bundle.manifest, self.settings, location) if bundle else None
        case = self._case(ground, standing)
        last = self._last_verdict(copies[-1]) if unattended else None
        # Latency is the one figure that may come out differently next time.
        if last and last.action == "refused" and last.case == case and LATENCY not in last.failed:
            message = f"Nothing has changed since it was refused for {', '.join(last.failed)}."
            return self._result("refused", last.version, message)
        version, verdict = self._judged(copies, ground, standing)
        return self._record(version, verdict, reason, case)

    def _champion(self) -> CurrentChampion | None:
        if (number := history.champion_of(self.model)) is None:
            return None
        version = self.versions[number]
        digest = version.tags.get(BUNDLE_TAG)
        try:
            return CurrentChampion(number, digest, load_version(self.store, version))
        except EegopsError as error:
            warn(f"The champion, version {number} of {self.name}, will not load. {error}")
            return CurrentChampion(number, digest, None, str(error))

    def _case(self, ground: HeldOutData | None, standing: Sequence[Task]) -> str:
        champion = self.champion and [self.champion.version, bool(self.champion.detector)]
        data = ground and [ground.task.dataset.digest, ground.split.digest]
        rules = self.settings.model_dump(mode="json", include={"gate", "prepare"})
        return sha256_json([champion, data, rules, *(task.dataset.digest for task in standing)])[
            :16
        ]

    def _judged(
        self, copies: list[int], ground: HeldOutData | None, standing: Sequence[Task]
    ) -> tuple[Any, GateResult]:
        """The candidate's version, made if need be, and the verdict on what that version holds."""
        version = self.versions[copies[-1]] if copies else None
        try:
            if version is None or (ground and not self._loads(version)):
                run = self.candidate.logged(self.store)
                version = register(self.store, self.name, run)
            if ground is None:
                assert self.candidate.run
                load_run(self.store, self.candidate.run)
            detector = load_version(self.store, version)
        except EegopsError as error:
            if ground:
                raise
            return version, GateResult((Check(LOADS, False, str(error)),))
        ground = ground or reopen(detector.manifest, self.settings)
        logger.info(f"Checking version {version.version} of {self.name}.")
        return version, judge(
            detector, self.champion, ground, self.settings, standing, self.workers
        )

    def _loads(self, version: Any) -> bool:
        try:
            load_version(self.store, version)
        except EegopsError:
            return False
        return True

    def _record(
        self, version: Any, verdict: GateResult, reason: str | None, case: str
    ) -> Promotion:
        number = int(version.version)
        checks = [replace(c, detail=c.detail[:_LONGEST_DETAIL]) for c in verdict.checks]
        failed = [check.name for check in checks if not check.passed]
        barred = set(failed) & set(UNFORCEABLE)
        action: Literal["promoted", "forced", "refused"]
        if not failed:
            action, why, message = "promoted", reason or _summary(checks), _summary(checks)
        elif reason and not barred:
            action, why = "forced", reason
            message = f"{_summary(checks)} The reason given: {reason}"
        else:
            action, why = "refused", " ".join(str(check) for check in checks if not check.passed)
            message = f"{_summary(checks)} It stays registered with the reasons. " + (
                "A model that is leaky or will not load cannot be forced."
                if barred
                else "To overrule the gate, add --force --reason TEXT."
            )
        record = Record(
            action=action,
            version=number,
            previous=self.champion.version if self.champion else None,
            reason=why[: history.LONGEST_REASON],
            failed=failed,
            held_out=verdict.held_out,
            groups=verdict.groups,
            case=case,
        )
        # The alias moves last, so a champion always has its card and its checks.
        if self.candidate.bundle:
            store_card(self.store, version, self.candidate.bundle, checks)
        store_checks(self.store, version, checks)
        history.append(self.store, self.name, record)
        self.records.append(record)
        return self._result(action, number, message)

    def _last_verdict(self, number: int) -> Record | None:
        own = [r for r in self.records if r.version == number and r.action != "rolled back"]
        return own[-1] if own else None

    def _result(self, outcome: Outcome, number: int | None, message: str) -> Promotion:
        promoted = outcome in ("promoted", "forced", "unchanged")
        standing = self.champion.version if self.champion and self.champion.detector else None
        version = self.store.client.get_model_version(self.name, str(number)) if number else None
        last = self._last_verdict(number) if number else None
        run = version or self.candidate.run
        return Promotion(
            promoted=promoted,
            outcome=outcome,
            name=self.name,
            version=number,
            run_id=run.run_id if run else None,
            champion=number if promoted else standing,
            simulated=self.candidate.simulated,
            checks=stored_checks(version) if version else (),
            judged_times=history.judged_times(self.store)[last.held_out or ""] if last else 0,
            message=message,
        )


def _summary(checks: Sequence[Check]) -> str:
    unjudged = _unjudged(checks)
    if failed := [check.name for check in checks if check.judged and not check.passed]:
        return f"It failed {', '.join(failed)}. {unjudged}".strip()
    if not all(check.passed for check in checks):
        return f"{unjudged} gate.require_judged makes that a refusal."
    return f"{unjudged} The other checks passed." if unjudged else "Every check passed."


def _unjudged(checks: Sequence[Check]) -> str:
    names = [check.name for check in checks if not check.judged]
    return f"Not judged, for lack of data: {', '.join(names)}." if names else ""
