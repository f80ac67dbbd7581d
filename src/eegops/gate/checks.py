"""The gate's checks. They score and compare, and store nothing in MLflow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from eegops.datasets.splits import group_hash
from eegops.datasets.task import Task
from eegops.datasets.validation.checks import require_valid
from eegops.errors import CheckFailedError, EegopsError
from eegops.evaluation.comparison import GateMeasure
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.scoring import Reader, latency_ms, score_beside, summarise
from eegops.gate.disturbances import disturbances, flat_like
from eegops.gate.floors import floor_checks, standing_checks
from eegops.gate.held_out import HeldOutData, held_out_hash
from eegops.inference.detector import Detector
from eegops.parallel import Workers
from eegops.recordings.recording import Recording
from eegops.settings import GateSettings, Settings
from eegops.tracking.check_results import Check, measured

LOADS, NOT_LEAKY, LATENCY = "loads", "not_leaky", "latency_ms"
UNFORCEABLE = (LOADS, NOT_LEAKY)
_AGAINST_CHAMPION = "against_champion"

# Processors differ in the last digits of a network's answers.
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
class CurrentChampion:
    """The present champion. If it will not load it has no `detector`, and `fault` says why."""

    version: int
    digest: str | None
    detector: Detector | None
    fault: str = ""


@dataclass(frozen=True)
class GateResult:
    """`held_out` is the hash of the recordings that judged the model, if any did."""

    checks: tuple[Check, ...]
    held_out: str | None = None
    groups: int = 0


def judge(
    candidate: Detector,
    champion: CurrentChampion | None,
    ground: HeldOutData,
    settings: Settings,
    standing: Sequence[Task] = (),
    workers: Workers | None = None,
) -> GateResult:
    """`standing` holds seizure-free data sets in which to count false alarms too."""
    task, gate = ground.task, settings.gate
    models = [candidate, *([champion.detector] if champion and champion.detector else [])]
    groups = ground.unseen_by(model.manifest.provenance for model in models)
    checks = [
        Check(LOADS, True, "The registered artifact was loaded afresh, and its hashes hold."),
        _validated(candidate, ground),
        _not_leaky(candidate),
        _unseen(candidate, ground, groups),
    ]
    own = list(candidate.bundle.scores()["test"]["by_group"])
    entries = task.entries_of([*groups, *own] or ground.split.test)
    faults = disturbances(gate.disturbances, settings.prepare.notch_hz or 50)
    readers = {name: Reader(candidate, alter) for name, (_, alter) in faults.items()}
    if champion and champion.detector:
        readers[_AGAINST_CHAMPION] = Reader(champion.detector)
    try:
        scored, others = score_beside(
            Reader(candidate), task, entries, readers, set(groups), workers
        )
    except EegopsError as error:
        return GateResult((*checks, Check("same_scores", False, f"It cannot be scored. {error}")))
    sample = scored.longest().open()
    took_ms = latency_ms(candidate, sample)
    checks += [
        _same_scores(candidate, _among(scored, own)),
        measured(LATENCY, took_ms, "at most", gate.max_latency_ms, "The median for one decision."),
        _flat_input(candidate, sample),
    ]
    judged = _among(scored, groups)
    if not judged.entries:
        return GateResult(tuple(checks))
    checks += floor_checks(judged.predictions, summarise(judged), gate.floors)
    checks += standing_checks(candidate, standing, gate.floors.false_alarms_per_day, workers)
    checks.append(_no_worse(candidate, judged, champion, others, gate))
    checks += [_disturbed(name, words, judged, others, gate) for name, (words, _) in faults.items()]
    if gate.require_judged:
        checks = [replace(check, passed=check.passed and check.judged) for check in checks]
    return GateResult(tuple(checks), held_out_hash(task.entries_of(groups)), len(groups))


def _among(scored: ScoredSet, groups: Sequence[str]) -> ScoredSet:
    wanted = set(groups)
    kept = scored.where(lambda entry: entry.group in wanted)
    return kept if any(len(one.trace) for one in kept.detections) else ScoredSet.of(kept.task, ())


def _validated(candidate: Detector, ground: HeldOutData) -> Check:
    origin, dataset = candidate.manifest.provenance, ground.task.dataset
    if not origin.validated:
        return Check("validated", False, "Its training data did not pass validation.")
    if dataset.digest == origin.data_sha256:
        return Check("validated", True, "The data passed validation, and has not changed.")
    try:
        require_valid(dataset, ground.workspace)
    except CheckFailedError as error:
        return Check("validated", False, " ".join(str(error).split()))
    return Check("validated", True, "The data has changed since training, and passes validation.")


def _not_leaky(candidate: Detector) -> Check:
    origin = candidate.manifest.provenance
    scored_on = set(map(group_hash, candidate.bundle.scores()["test"]["by_group"]))
    if origin.leaky or scored_on & {*origin.trained_groups, *origin.tuned_groups}:
        return Check(NOT_LEAKY, False, "Its protocol put one group on both sides of the split.")
    return Check(NOT_LEAKY, True, "Its protocol held out whole groups.")


def _unseen(candidate: Detector, ground: HeldOutData, groups: Sequence[str]) -> Check:
    total = len(ground.split.test)
    if seen := sorted(ground.seen_by(candidate.manifest.provenance)):
        detail = (
            f"It was trained or tuned on {len(seen)} of the {total} test groups, such as "
            f"'{seen[0]}'. Train it again on the stored split."
        )
        return measured("unseen_groups", total - len(seen), "at least", total, detail)
    detail = f"The champion saw {total - len(groups)} of the {total} test groups, which sit out."
    if len(groups) == total:
        detail = "No model here was trained or tuned on a test group."
    return measured("unseen_groups", len(groups), "at least", 1, detail)


def _same_scores(candidate: Detector, scored: ScoredSet) -> Check:
    """The largest gap between the stored scores and those of the run's own test groups now."""
    stored = candidate.bundle.scores()["test"]
    fresh = summarise(scored) if scored.entries else {"by_group": {}}
    same_data = scored.task.dataset.digest == candidate.manifest.provenance.data_sha256
    then, now = stored["by_group"], fresh["by_group"]
    kept = [g for g in then if g in now and (same_data or now[g]["units"] == then[g]["units"])]
    if not kept:
        detail = (
            f"Each of the run's {len(then)} test groups has changed or gone, so its scores cannot "
            "be checked. Restore that data, or train again."
        )
        return measured("same_scores", None, "at most", _SCORE_TOLERANCE, detail)
    pairs = [(then[group], now[group]) for group in kept]
    detail = (
        f"The largest gap from the run's scores, on {len(kept)} of its {len(then)} test groups."
    )
    if len(kept) == len(then):
        pairs += [(stored[part], fresh[part]) for part in ("metrics", "log_loss")]
    gap = max(_gap(*pair) for pair in pairs)
    if gap > _SCORE_TOLERANCE and not same_data:
        detail += " The data has changed since the run, perhaps in these groups: train again."
    return measured("same_scores", gap, "at most", _SCORE_TOLERANCE, detail)


def _gap(stored: Any, fresh: Any) -> float:
    if isinstance(stored, dict) and isinstance(fresh, dict):
        return max((_gap(value, fresh.get(key)) for key, value in stored.items()), default=0.0)
    if isinstance(stored, int | float) and isinstance(fresh, int | float):
        return abs(stored - fresh)
    return float(stored != fresh)


def _flat_input(candidate: Detector, like: Recording) -> Check:
    duration_s, faults = max(_FLAT_S, 2 * candidate.unit_s), []
    for words, (offset_uv, noise_uv) in _FLAT_INPUTS.items():
        try:
            if candidate.detect(flat_like(like, duration_s, offset_uv, noise_uv)).events:
                faults.append(f"a seizure in {words}")
        except EegopsError:
            faults.append(f"no finite answer to {words}")
    detail = f"No seizure, and finite answers, on {len(_FLAT_INPUTS)} flat or nearly flat inputs."
    if faults:
        detail = f"It gives {'; '.join(faults)}."
    return measured("flat_input", len(faults), "at most", 0, detail)


def _no_worse(
    candidate: Detector,
    judged: ScoredSet,
    champion: CurrentChampion | None,
    others: Mapping[str, ScoredSet | EegopsError],
    gate: GateSettings,
) -> Check:
    name = _AGAINST_CHAMPION
    if champion is None:
        return Check(name, True, "There is no champion yet.")
    if champion.detector is None and champion.digest == candidate.manifest.digest:
        return Check(name, True, f"A sound copy of version {champion.version}, which is damaged.")
    try:
        if champion.detector is None:
            raise EegopsError(champion.fault)
        theirs = _or_raise(others[name])
        chosen = GateMeasure.on(judged, gate.measure)
        if chosen.of(judged) is None:
            raise EegopsError(f"The groups that neither saw are too few to give {chosen}.")
        gain = chosen.gain(judged, theirs)
    except EegopsError as error:
        return Check(
            name,
            False,
            f"The champion, version {champion.version}, cannot be compared: replace it with "
            f"--force --reason, or 'eegops rollback'. {error}",
        )
    detail = (
        f"{chosen} {chosen.of(judged):.3f} against version {champion.version}'s "
        f"{chosen.of(theirs):.3f}; 95% interval of the gain {gain.low:+.3f} to {gain.high:+.3f}"
    )
    if gate.require_gain:
        return measured(name, gain.low, "above", 0, f"{detail}, whose low end counts.")
    margin = f"It may lose {gate.max_loss:g} (gate.max_loss)."
    return measured(name, gain.value, "at least", -gate.max_loss or 0.0, f"{detail}. {margin}")


def _disturbed(
    name: str,
    words: str,
    judged: ScoredSet,
    others: Mapping[str, ScoredSet | EegopsError],
    gate: GateSettings,
) -> Check:
    chosen, most = GateMeasure.on(judged, gate.measure), gate.disturbances.max_drop
    clean, limit = chosen.of(judged), max(most, chosen.one_seizure(judged))
    allowance = " One seizure's worth is allowed." * (limit > most)
    try:
        # A copy, since a `ScoredSet` holds on to its table of predictions.
        after = chosen.of(replace(_or_raise(others[name])))
        if clean is None or after is None:
            raise EegopsError(f"These groups give no {chosen}.")
        drop, detail = clean - after, f"The loss of {chosen} under {words}.{allowance}"
    except EegopsError as error:
        drop, detail = None, f"No score under {words}. {error}"
    return measured(name, drop, "at most", limit, detail)


def _or_raise(result: ScoredSet | EegopsError) -> ScoredSet:
    if isinstance(result, EegopsError):
        raise result
    return result
