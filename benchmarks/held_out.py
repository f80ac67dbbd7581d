"""Scalp detectors that have not seen some people, for the benchmarks that score them on those.

Models and predictions are kept in the workspace's cache, by their settings and seed, so a benchmark
resumes. Delete `held-out` there after a change to the code.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from eegops.datasets.splits import Split
from eegops.datasets.task import Task
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.scoring import predict_recordings
from eegops.files import sha256_json
from eegops.inference.bundle import open_bundle
from eegops.inference.detection import load_detections, save_detections
from eegops.inference.detector import Detector
from eegops.models.families import get_family
from eegops.settings import load_settings
from eegops.training.final_scoring import unsmoothed_detector
from eegops.training.folds import Fold, FoldPlan, make_folds, run_folds
from eegops.training.operating_point import choose_decision, with_candidate_threshold
from eegops.training.problem import Problem, open_task
from eegops.training.provenance import make_provenance
from eegops.training.suitability import choose_preparation

SIENA, ONSETS = "siena-17ch", "chbmit-2ch-continuous"
WHOLE_SEIZURES = ("chbmit-18ch", SIENA)


@dataclass(frozen=True)
class HeldOutModel:
    folder: Path
    task: Task
    split: Split

    @cached_property
    def detector(self):
        return Detector(self.folder / "bundle")

    @property
    def entries(self):
        return self.task.entries_of(self.split.test)

    def unsmoothed(self, set_name):
        path = self.folder / f"{set_name}.npz"
        entries = tuple(self.task.entries_of(getattr(self.split, set_name)))
        if (detections := load_detections(path)) is None:
            detector = unsmoothed_detector(self.detector.bundle)
            detections = predict_recordings(detector, self.task, entries).detections
            save_detections(path, detections)
        return ScoredSet(self.task, entries, tuple(detections))

    @cached_property
    def decision(self):
        """The decision that its own validation set gives."""
        family, train = get_family("scalpnet"), load_settings().train
        validation = self.unsmoothed("validation")
        chosen, _ = choose_decision(validation, family.decision, family, train.false_alarms_per_day)
        return with_candidate_threshold(validation, chosen, train.candidates_per_day)


def held_out_models(hold_out, seed, overrides, workers):
    """Train a scalpnet for each fold. A seed sets both the folds and the weights."""
    settings = load_settings([*overrides, f"seed={seed}", f"split.seed={seed}"])
    family, task = get_family("scalpnet"), open_task(settings, None, None)
    preparation, models, missing = choose_preparation(family, task, settings), [], []
    for split in make_folds(FoldPlan(hold_out), task, settings.split):
        problem = Problem(family, task, preparation, split, settings)
        models.append(HeldOutModel(_folder(problem), task, split))
        if not (models[-1].folder / "bundle").is_dir():
            missing.append(Fold((problem,), make_provenance(task, split, settings, [], [])))
    if missing:
        missing[0].problem.windowed_data(missing[0].problem.params(), workers)
    run_folds(_keep, missing, workers)
    return models


def _folder(problem):
    params = problem.params().model_dump(mode="json")
    key = sha256_json([params, problem.split.digest, problem.settings.seed])[:16]
    return problem.settings.workspace.cache / "held-out" / key


def _keep(fold, folders):
    open_bundle(folders[0]).copy_to(_folder(fold.problem) / "bundle")


def read_clip(entry):
    """Give the arguments of `Detector.detect` for a recording, with its channels sorted."""
    recording = entry.open()
    rows = dict(zip((one.name for one in recording.channels), recording.read(), strict=True))
    names = sorted(rows)
    return np.stack([rows[name] for name in names]), recording.channels[0].rate_hz, names


def set_in_background(entry, entries, rng):
    """Splice a seizure's clip into its patient's background. Give that, and the seizure's span.

    Gives None for a patient who has no background on those channels.
    """
    signal, rate_hz, names = read_clip(entry)
    own = [e for e in entries if (e.group, e.site) == (entry.group, entry.site) and not e.events]
    clips = (read_clip(own[at]) for at in rng.permutation(len(own)))
    usable = (one for one, _, others in clips if others == names and one.shape[1] >= 30 * rate_hz)
    if (before := next(usable, None)) is None:
        return None
    (seizure,), parts = entry.events, [before, signal]
    if signal.shape[1] / rate_hz < seizure.offset_s + 30:
        parts.append(next(usable, before))
    joined = np.hstack([part - np.median(part, axis=1, keepdims=True) for part in parts])
    onset_s = before.shape[1] / rate_hz + seizure.onset_s
    return (joined, rate_hz, names), (onset_s, onset_s + seizure.duration_s)
