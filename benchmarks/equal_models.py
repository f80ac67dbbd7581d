"""How often a comparison calls equal models different, on simulated patients.

    python -m benchmarks.equal_models

Patients differ in how plain their seizures are, and several-fold in their artefacts. Each model
also has patients that suit it, and is calibrated in its own way. The last rows give the power: how
often a model that is truly better is called so.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import expit

from eegops.datasets.dataset import Dataset, Entry
from eegops.datasets.task import make_task
from eegops.evaluation.paired.differences import PairedScores
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference.detection import Detection, with_decision
from eegops.inference.manifest import Decision
from eegops.inference.trace import Trace
from eegops.recordings.recording import Event, Segment

PATIENTS = (6, 10, 30)
# A row stands for this much signal, which keeps the simulation quick. SzCORE merges no two.
SLOT_S = 200
THRESHOLD_LOGIT = 3.0
# The hours of each patient, where the recordings are continuous.
KINDS = {"monitoring": 8, "little background": 1.5, "short recordings": None}


def detection(logits, time_s, duration_s, scale, step_s, threshold=None):
    """The model's own calibration is `scale`, which changes no decision."""
    chance = expit(scale * logits)
    table = np.column_stack([1 - chance, chance])
    trace = Trace(time_s, table, table[:, None], np.empty((len(table), 0)))
    made = Detection((), trace, segments=(Segment(0.0, 0.0, duration_s),), step_s=step_s)
    return with_decision(made, Decision(threshold=threshold and expit(scale * threshold)))


def continuous(rng, patients, hours, gains):
    entries, detections = [], [[] for _ in gains]
    for patient in range(patients):
        slots = int(hours * 3600 / SLOT_S * rng.uniform(0.5, 1.5))
        is_seizure = rng.permutation(np.arange(slots) < min(1 + rng.poisson(3), slots // 3))
        onsets_s = SLOT_S * (np.arange(slots) + 0.5)
        seizures = tuple(Event(onset_s, 10) for onset_s in onsets_s[is_seizure])
        entries.append(Entry(f"p{patient}", Path(), f"p{patient}", "", events=seizures))
        level = np.where(is_seizure, rng.normal(4, 1.5), rng.normal(-1, 0.7))
        level += rng.standard_normal(slots)
        # Each slot has its peak between two quiet rows, so that events end.
        time_s = (onsets_s[:, None] + [-0.5, 0.5, 1.5]).ravel()
        for model, gain in enumerate(gains):
            own = np.where(is_seizure, gain + rng.normal(0, 1), rng.normal(0, 0.5))
            logits = np.full((slots, 3), -20.0)
            logits[:, 1] = level + own + rng.standard_normal(slots)
            detections[model].append(
                detection(logits.ravel(), time_s, slots * SLOT_S, 0.6**model, 1, THRESHOLD_LOGIT)
            )
    return make_task(Dataset("made", "made", tuple(entries), "")), detections


def short(rng, patients, gains):
    entries, detections = [], [[] for _ in gains]
    for patient in range(patients):
        for label, sign in (("no", -1), ("yes", 1)):
            windows = rng.integers(5, 40)
            entries.append(Entry(f"p{patient}{label}", Path(), f"p{patient}", "", label))
            level = rng.normal(1.5, 1) + rng.standard_normal(windows)
            for model, gain in enumerate(gains):
                logits = sign * (level + gain + rng.normal(0, 0.7) + rng.standard_normal(windows))
                time_s = np.arange(windows) + 0.5
                detections[model].append(detection(logits, time_s, windows, 1, 1))
    form = {"rate_hz": 1, "segment_samples": 1, "labels": ("no", "yes"), "default_task": "labels"}
    return make_task(Dataset("made", "made", tuple(entries), "", **form)), detections


def called_different(kind, patients, repeats, gains=(0, 0), events_only=False, seed=0):
    """The share of comparisons in which any difference is called. `gains` are in log odds."""
    rng, called = np.random.default_rng([seed, patients, len(gains)]), 0
    for _ in range(repeats):
        hours = KINDS[kind]
        task, models = (
            continuous(rng, patients, hours, gains) if hours else short(rng, patients, gains)
        )
        if events_only:
            models[-1] = [replace(one, trace=one.trace[:0]) for one in models[-1]]
        sets = {str(n): ScoredSet(task, task.entries, tuple(own)) for n, own in enumerate(models)}
        called += any(one.better for one in PairedScores(sets).differences())
    return called / repeats


CASES = {
    "monitoring": ("monitoring", {}),
    "monitoring, one with events alone": ("monitoring", {"events_only": True}),
    "monitoring, four models": ("monitoring", {"gains": (0, 0, 0, 0)}),
    "little background": ("little background", {}),
    "short recordings": ("short recordings", {}),
    "monitoring, one better": ("monitoring", {"gains": (2, 0)}),
    "short recordings, one better": ("short recordings", {"gains": (1.5, 0)}),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=400)
    repeats = parser.parse_args().repeats
    print(f"{'patients':36}", *(f"{patients:5}" for patients in PATIENTS))
    for name, (kind, options) in CASES.items():
        shares = (called_different(kind, n, repeats, **options) for n in PATIENTS)
        print(f"{name:36}", *(f"{100 * share:5.1f}" for share in shares), flush=True)
