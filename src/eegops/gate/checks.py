"""The gate's checks, which `run_checks` runs in order. Nothing here writes to MLflow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from eegops.datasets.splits import group_hash
from eegops.datasets.task import Task
from eegops.datasets.validation.checks import require_valid
from eegops.errors import CheckFailedError, EegopsError
from eegops.evaluation.comparison import ComparisonMetric
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.scoring import DetectorVariant, compute_scores, latency_ms, predict_variants
from eegops.files import sha256_json
from eegops.gate.disturbances import disturbances, flat_like
from eegops.gate.floors import floor_checks, seizure_free_checks
from eegops.gate.held_out import HeldOutData
from eegops.gate.incumbent import (
    AGAINST_CHAMPION,
    Incumbent,
    check_against_incumbent,
    default_incumbent,
)
from eegops.inference.bundle import CHANGED
from eegops.inference.detector import Detector
from eegops.parallel import Workers
from eegops.recordings.recording import Recording
from eegops.settings import GateSettings, Settings
from eegops.tracking.calibrations import trained_digest
from eegops.tracking.check_results import INDEPENDENT, Check, limit_check, unjudged_check

LOADS, NOT_LEAKY, LATENCY = "loads", "not_leaky", "latency_ms"
_SAME_SCORES = "same_scores"
_Scored = ScoredSet | EegopsError

# Processors differ in the last digits of a network's output.
_SCORE_TOLERANCE = 1e-3
_FLAT_S = 60.0
# Each is an offset and a deviation in µV. The detector itself silences exactly flat windows.
_FLAT_INPUTS = {
    "zeros": (0.0, 0.0),
    "a constant 100 µV": (100.0, 0.0),
    "0.2 µV of noise": (0.0, 0.2),
    "0.2 µV of noise on 100 µV": (100.0, 0.2),
}


@dataclass(frozen=True)
class CheckResults:
    """A candidate's checks, and the test set that was used if the checks got that far."""

    checks: tuple[Check, ...]
    test_set_hash: str | None = None
    n_test_groups: int = 0


def run_checks(
    candidate: Detector,
    champion: Incumbent | None,
    held_out: HeldOutData,
    settings: Settings,
    seizure_free: Sequence[Task] = (),
    workers: Workers | None = None,
) -> CheckResults:
    """Run every check on a candidate, counting false alarms in the `seizure_free` data too."""
    task, gate = held_out.task, settings.gate
    incumbent = champion or default_incumbent(candidate.bundle)
    models = [candidate, champion.detector] if champion and champion.detector else [candidate]
    # The models are compared on the test groups that neither saw. The groups that the candidate's
    # run was tested on are scored too, to confirm its stored scores.
    seen = (held_out.seen_by(model.manifest.provenance) for model in models)
    unseen_groups = sorted(set(held_out.split.test).difference(*seen))
    bundle, imported = candidate.bundle, candidate.manifest.imported
    run_groups = list(bundle.scores()["test"]["by_group"]) if bundle.scored else []

    # 1. How the candidate was trained.
    checks = [
        Check(LOADS, True, "The registered artifact was loaded afresh, and its hashes hold."),
        _check_validated(candidate, held_out),
        *([] if imported else [_check_not_leaky(candidate, run_groups)]),
        _check_unseen_groups(candidate, held_out, unseen_groups),
        *_check_independent(candidate),
    ]
    if bundle.changed:
        checks.append(Check(_SAME_SCORES, False, CHANGED))
    if not (bundle.scored or bundle.changed or unseen_groups):
        return CheckResults(tuple(checks))

    # 2. Read each recording once, for the candidate, each disturbance of it, and the champion.
    background_only = bool(candidate.manifest.provenance.calibration) and not any(
        entry.events for entry in task.entries_of(unseen_groups)
    )
    mains_hz = settings.prepare.notch_hz or 50
    disturbed = {} if background_only else disturbances(gate.disturbances, mains_hz)
    readers = {name: DetectorVariant(candidate, change.apply) for name, change in disturbed.items()}
    if incumbent and incumbent.detector and not background_only:
        readers[AGAINST_CHAMPION] = DetectorVariant(incumbent.detector)
    entries = task.entries_of([*unseen_groups, *run_groups] or held_out.split.test)
    try:
        scored, scored_by_check = predict_variants(
            DetectorVariant(candidate), task, entries, readers, set(unseen_groups), workers
        )
    except EegopsError as error:
        name = _SAME_SCORES if bundle.scored else "runs"
        return CheckResults((*checks, Check(name, False, f"It cannot be scored. {error}")))

    # 3. Whether it works as it did when it was made.
    recording = scored.longest().open()
    if bundle.scored:
        checks.append(_check_same_scores(candidate, _select_groups(scored, run_groups)))
    median_ms, detail = latency_ms(candidate, recording), "The median for one window."
    checks.append(limit_check(LATENCY, median_ms, "at most", gate.max_latency_ms, detail))
    checks.append(_check_flat_input(candidate, recording))

    # 4. Its scores on the unseen groups: against the floors, the champion and the disturbances.
    test = _select_groups(scored, unseen_groups)
    if not test.entries:
        return CheckResults(tuple(checks))
    waived = {"sensitivity": None, "f1": None} if background_only else {}
    floors = gate.floors.model_copy(update=waived)
    checks += floor_checks(test.predictions, compute_scores(test), floors)
    checks += seizure_free_checks(candidate, incumbent, seizure_free, gate, workers)
    if background_only:
        checks.append(_unjudged_sensitivity(candidate, incumbent, gate))
    else:
        theirs = scored_by_check.get(AGAINST_CHAMPION)
        checks.append(check_against_incumbent(candidate, test, incumbent, theirs, gate))
    for name, change in disturbed.items():
        checks.append(_check_disturbed(name, change.description, test, scored_by_check[name], gate))

    if gate.require_judged:
        checks = [replace(check, passed=check.passed and check.judged) for check in checks]
    test_set_hash = sha256_json(sorted(e.sha256 for e in task.entries_of(unseen_groups)))[:16]
    return CheckResults(tuple(checks), test_set_hash, len(unseen_groups))


def _unjudged_sensitivity(
    candidate: Detector, incumbent: Incumbent | None, gate: GateSettings
) -> Check:
    """Let a calibration on background alone through, if its networks are those in use."""
    theirs = incumbent and incumbent.detector and trained_digest(incumbent.detector.bundle)
    in_use = theirs == trained_digest(candidate.bundle)
    reason = "The held-out EEG has no seizure, so nothing shows what the new threshold misses."
    if not in_use:
        reason += " Nor are its networks those of the model in use: promote that model first."
    unjudged = unjudged_check("sensitivity", "at least", gate.floors.sensitivity, reason)
    return replace(unjudged, passed=in_use)


def _select_groups(scored: ScoredSet, groups: Sequence[str]) -> ScoredSet:
    """Return the recordings of these groups, or an empty set if none has a scored window."""
    wanted = set(groups)
    selected = scored.where(lambda entry: entry.group in wanted)
    if any(len(detection.trace) for detection in selected.detections):
        return selected
    return ScoredSet.of(selected.task, ())


def _check_validated(candidate: Detector, held_out: HeldOutData) -> Check:
    """Check that the data passed validation at training, and still does if it has changed."""
    provenance, dataset = candidate.manifest.provenance, held_out.task.dataset
    if not (provenance.validated or candidate.manifest.imported):
        return Check("validated", False, "Its training data did not pass validation.")
    if dataset.digest == provenance.data_sha256:
        return Check("validated", True, "The data passed validation, and has not changed.")
    try:
        require_valid(dataset, held_out.workspace)
    except CheckFailedError as error:
        return Check("validated", False, " ".join(str(error).split()))
    if candidate.manifest.imported:
        simulated = " (simulated EEG)" if dataset.simulated else ""
        detail = f"It is judged on '{dataset.name}'{simulated}, which passes validation."
        return Check("validated", True, detail)
    return Check("validated", True, "The data has changed since training, and passes validation.")


def _check_not_leaky(candidate: Detector, run_groups: Sequence[str]) -> Check:
    """Check that the candidate's own test scores are of groups that it did not learn from."""
    provenance = candidate.manifest.provenance
    test_groups = set(map(group_hash, run_groups))
    if provenance.leaky or test_groups & {*provenance.trained_groups, *provenance.tuned_groups}:
        return Check(NOT_LEAKY, False, "Its protocol put one group in the training and test sets.")
    return Check(NOT_LEAKY, True, "Its protocol held out whole groups.")


def _check_unseen_groups(candidate: Detector, held_out: HeldOutData, groups: list[str]) -> Check:
    """Check that it saw none of today's test groups, and that some `groups` are left to use."""
    total = len(held_out.split.test)
    seen = sorted(held_out.seen_by(candidate.manifest.provenance))
    if candidate.manifest.provenance.calibration:
        detail = f"Of the {total} test groups, {total - len(groups)} were seen, and sit out."
        if not groups:
            detail = "No EEG is left that it was not fitted on. Add later recordings."
        return limit_check("unseen_groups", len(groups), "at least", 1, detail)
    if candidate.manifest.imported:
        # It cannot be trained again on the stored split, so the groups that it saw sit out.
        detail = (
            f"Of the {total} test groups, {len(seen)} are of the data that its spec names, and the "
            f"champion saw {total - len(seen) - len(groups)} more. Those sit out."
        )
        if len(groups) == total:
            detail = "No model here is known to have seen a test group."
        return limit_check("unseen_groups", len(groups), "at least", 1, detail)
    if seen:
        detail = (
            f"It was trained or tuned on {len(seen)} of the {total} test groups, such as "
            f"'{seen[0]}'. Train it again on the stored split."
        )
        return limit_check("unseen_groups", total - len(seen), "at least", total, detail)
    detail = f"The champion saw {total - len(groups)} of the {total} test groups, which sit out."
    if len(groups) == total:
        detail = "No model here is known to have seen a test group."
    return limit_check("unseen_groups", len(groups), "at least", 1, detail)


def _check_independent(candidate: Detector) -> list[Check]:
    """Say what is known of the training of imported networks, if the candidate has any."""
    if not (imports := candidate.manifest.provenance.imports):
        return []
    unknown = [record for record in imports if not record.trained_on]
    detail = " ".join(record.caution for record in unknown or imports)
    return [Check(INDEPENDENT, True, detail, judged=not unknown)]


def _check_same_scores(candidate: Detector, scored: ScoredSet) -> Check:
    """Check that the run's stored test scores come out the same when computed again."""
    stored = candidate.bundle.scores()["test"]
    fresh = compute_scores(scored) if scored.entries else {"by_group": {}}
    same_data = scored.task.dataset.digest == candidate.manifest.provenance.data_sha256
    before, now = stored["by_group"], fresh["by_group"]
    # Where the data has changed, a group counts as unchanged if it has as many windows.
    unchanged = [
        group
        for group in before
        if group in now and (same_data or now[group]["units"] == before[group]["units"])
    ]
    if not unchanged:
        detail = (
            f"Each of the run's {len(before)} test groups has changed or gone, so its scores "
            "cannot be checked. Restore that data, or train again."
        )
        return limit_check(_SAME_SCORES, None, "at most", _SCORE_TOLERANCE, detail)
    pairs = [(before[group], now[group]) for group in unchanged]
    compared = f"{len(unchanged)} of its {len(before)} test groups"
    detail = f"The largest gap from the run's scores, on {compared}."
    if len(unchanged) == len(before):
        pairs += [(stored[key], fresh[key]) for key in ("metrics", "log_loss")]
    gap = max(_largest_gap(*pair) for pair in pairs)
    if gap > _SCORE_TOLERANCE and not same_data:
        detail += " The data has changed since the run, perhaps in these groups: train again."
    return limit_check(_SAME_SCORES, gap, "at most", _SCORE_TOLERANCE, detail)


def _largest_gap(stored: Any, fresh: Any) -> float:
    if isinstance(stored, dict) and isinstance(fresh, dict):
        return max((_largest_gap(stored[key], fresh.get(key)) for key in stored), default=0.0)
    if isinstance(stored, int | float) and isinstance(fresh, int | float):
        return abs(stored - fresh)
    return float(stored != fresh)


def _check_flat_input(candidate: Detector, like: Recording) -> Check:
    """Check that flat signals, on the channels of `like`, give finite output and no seizure."""
    duration_s, failures = max(_FLAT_S, 2 * candidate.window_s), []
    for description, (offset_uv, noise_uv) in _FLAT_INPUTS.items():
        try:
            if candidate.detect(flat_like(like, duration_s, offset_uv, noise_uv)).events:
                failures.append(f"a seizure in {description}")
        except EegopsError:
            failures.append(f"no finite probability for {description}")
    detail = (
        f"No seizure, and finite probabilities, on {len(_FLAT_INPUTS)} flat or nearly flat inputs."
    )
    if failures:
        detail = f"It gives {'; '.join(failures)}."
    return limit_check("flat_input", len(failures), "at most", 0, detail)


def _check_disturbed(
    name: str, description: str, clean: ScoredSet, disturbed: _Scored, gate: GateSettings
) -> Check:
    metric, max_drop = ComparisonMetric.on(clean, gate.measure), gate.disturbances.max_drop
    before, limit = metric.of(clean), max(max_drop, metric.one_seizure(clean))
    try:
        # A copy, since a `ScoredSet` caches its table of predictions, which is large.
        after = metric.of(replace(_raise_if_error(disturbed)))
        if before is None or after is None:
            raise EegopsError(f"These groups give no {metric}.")
    except EegopsError as error:
        return limit_check(name, None, "at most", limit, f"No score under {description}. {error}")
    detail = f"The loss of {metric.label(clean)} under {description}."
    if limit > max_drop:
        detail += " One seizure's worth is allowed."
    return limit_check(name, before - after, "at most", limit, detail)


def _raise_if_error(result: _Scored) -> ScoredSet:
    if isinstance(result, EegopsError):
        raise result
    return result
