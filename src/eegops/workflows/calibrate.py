"""`eegops calibrate`: a new run with a model's networks, and a site's or a patient's decision."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from eegops.datasets.catalogue import DatasetReference
from eegops.datasets.defaults import choose_dataset
from eegops.datasets.splits import Split, group_hash, recording_hash, seen_groups, stored_split
from eegops.datasets.task import PATIENT_PREFIX, SEIZURE_TASK, Task
from eegops.datasets.time_split import hold_out_later_time
from eegops.datasets.validation.checks import refuse_copies
from eegops.errors import EegopsError, some
from eegops.evaluation.event_scoring import score_events
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.scoring import latency_ms, predict_recordings
from eegops.inference.bundle import CHANGED, Bundle, open_bundle, write_manifest, write_scores
from eegops.inference.detection import with_decision
from eegops.inference.detector import Detector
from eegops.inference.manifest import Calibration, Decision, Provenance, registered_name
from eegops.parallel import Workers
from eegops.settings import Settings
from eegops.tracking.calibrations import calibration_tags, trained_digest
from eegops.tracking.references import resolve
from eegops.tracking.run_log import start_run
from eegops.tracking.runs import title
from eegops.tracking.store import open_store
from eegops.training.final_scoring import (
    FinishedModel,
    score_on_test,
    unsmoothed_detector,
    with_alarm_share,
)
from eegops.training.problem import open_task
from eegops.training.provenance import make_provenance
from eegops.training.publishing import Outputs, Run, log_finished_model, scratch_folder
from eegops.training.recalibration import fit_decision

_BUDGETS = ("train.false_alarms_per_day", "train.candidates_per_day")


@dataclass(frozen=True)
class _Plan:
    """The decision is fitted on the `split`'s training and validation groups, and not its test."""

    task: Task
    split: Split
    held_out: Literal["patients", "later time"] | None
    fitted_until_s: dict[str, float]
    notes: list[str]


def calibrate(
    reference: str,
    dataset: DatasetReference | None,
    patient: str | None,
    settings: Settings,
    workers: Workers,
    outputs: Outputs,
) -> Run:
    """Fit the threshold of the model `reference` on some of the data, and score it on the rest."""
    parent = resolve(reference, settings).bundle
    _require_calibratable(parent, reference)
    if not settings.train.false_alarms_per_day:
        raise EegopsError("No threshold can promise 0 false alarms a day. Give a rate such as 0.5.")
    dataset = choose_dataset(dataset, settings, takes=["continuous"])
    task = open_task(settings, dataset, PATIENT_PREFIX + patient if patient else SEIZURE_TASK)
    plan = _plan(task, parent, settings)
    task, split = plan.task, plan.split

    entries = task.entries_of(split.train + split.validation)
    fitted = predict_recordings(unsmoothed_detector(parent), task, entries, workers=workers)
    decision, note = fit_decision(fitted, parent.manifest.decision, settings.train, bool(patient))
    fitted = fitted.with_decision(decision)
    provenance = _provenance(plan, parent, reference, patient, settings)

    experiment, family = registered_name(task.dataset.name, task.name), parent.manifest.family
    heading = title(f"{family}, calibrated", task.dataset.name, task.name, provenance.simulated)
    tags = calibration_tags(parent, patient)
    with (
        start_run(open_store(settings.workspace), experiment, heading, "calibrate", tags) as log,
        scratch_folder(settings.workspace) as scratch,
    ):
        folder = parent.copy_to(scratch / "bundle").folder
        changes = {"task": task.name, "decision": decision, "provenance": provenance}
        write_manifest(folder, with_alarm_share(parent.manifest.model_copy(update=changes), fitted))
        finished = _finish(folder, plan, fitted, " ".join([note, *plan.notes]), workers)
        params: dict[str, Any] = {"reference": reference}
        run = log_finished_model(log, finished, outputs, [], params, {})
    if plan.held_out:
        former = _describe_former_scores(finished.test, parent.manifest.decision)
        return replace(run, notes=[*run.notes, former])
    return run


def _describe_former_scores(test: ScoredSet, own: Decision) -> str:
    """Say what the same held-out EEG gave before. Both decisions smooth alike."""
    before = ScoredSet.of(test.task, ((e, with_decision(one, own)) for e, one in test.items()))
    totals = score_events(before.event_pairs)["totals"]
    return (
        f"At its former threshold, the scored EEG gives {totals['detected']} of "
        f"{totals['seizures']} seizure(s) and {totals['false_alarms']} false alarm(s)."
    )


def _require_calibratable(parent: Bundle, reference: str) -> None:
    if not parent.manifest.continuous:
        raise EegopsError(
            f"{reference} classifies short recordings, so it has no threshold of events to fit. "
            "Give a model of continuous EEG, such as 'pretrained'."
        )
    if parent.changed:
        raise EegopsError(f"{reference} cannot be calibrated. {CHANGED} Export it again.")


def _plan(task: Task, parent: Bundle, settings: Settings) -> _Plan:
    """Hold out the stored split's test patients or, if it has none, later time."""
    by_patient = not task.patient_specific and len({entry.group for entry in task.entries}) > 2
    cuts: dict[str, float] = {}
    seen_by_name = seen_groups(parent.manifest.provenance, task)
    paths = {entry.path for entry in task.entries_of(list(seen_by_name))}
    if by_patient:
        split = stored_split(task, settings.split, settings.workspace, for_training=False)
    else:
        if not task.patient_specific:  # `open_task` has checked a patient's
            refuse_copies(task, settings.workspace)
        task, split, cuts = hold_out_later_time(task)
    seen, notes = {entry.group for entry in task.entries if entry.path in paths}, []
    if seen:
        notes.append(
            f"The model was trained or tuned on {some(sorted(seen_by_name), 3)}. Those are not "
            "scored, and may be quieter than new EEG."
        )
    split = replace(split, test=tuple(group for group in split.test if group not in seen))
    if split.test:
        return _Plan(task, split, "patients" if by_patient else "later time", cuts, notes)
    more = "add a later recording, with a seizure or 20 minutes of background"
    if by_patient or (seen and not parent.manifest.provenance.calibration):
        more = "add new patients"
    elif seen:
        more = "calibrate the model that this one was made from"
    notes.append(f"No EEG is left to score it on, so it has no score. For one, {more}.")
    return _Plan(task, split, None, cuts, notes)


def _provenance(
    plan: _Plan, parent: Bundle, reference: str, patient: str | None, settings: Settings
) -> Provenance:
    """Record the groups as tuned on, since no weight was fitted."""
    task, split = plan.task, plan.split
    tuned = Split((), tuple(sorted(split.train + split.validation)), split.test)
    command = ["eegops", "calibrate", reference, *(["--patient", patient] if patient else [])]
    made = make_provenance(task, tuned, settings, command, _BUDGETS, names_task=False)
    in_part = [e for e in task.entries if recording_hash(e) in plan.fitted_until_s]
    calibration = Calibration(
        parent=trained_digest(parent),
        held_out=plan.held_out,
        one_patient=task.patient_specific,
        fitted_until_s=plan.fitted_until_s,
    )
    groups = set(made.tuned_groups).difference(group_hash(entry.group) for entry in in_part)
    update = {
        "split_sha256": split.digest,
        "tuned_groups": tuple(sorted(groups)),
        "tuned_recordings": tuple(r for r in made.tuned_recordings if r not in plan.fitted_until_s),
        "calibration": calibration,
    }
    return made.model_copy(update=update).inherit_from([parent.manifest.provenance])


def _finish(
    folder: Path, plan: _Plan, fitted: ScoredSet, note: str, workers: Workers
) -> FinishedModel:
    # Runs are ranked on the validation groups, which it shares with those that were trained here.
    validation = fitted.where(lambda entry: entry.group in plan.split.validation)
    validation = validation if validation.has_probabilities else fitted
    if plan.held_out:
        return score_on_test(folder, plan.task, plan.split, validation, note, workers)
    bundle = open_bundle(folder)
    latency = latency_ms(Detector(bundle), fitted.longest().open())
    scores = {"latency_ms": latency, "decision_note": note}
    write_scores(folder, scores)
    return FinishedModel(bundle, scores, ScoredSet.of(plan.task, ()), validation)
