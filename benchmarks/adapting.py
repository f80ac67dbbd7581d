"""What fine-tuning a scalpnet on three patients gains there, and costs at another site.

    cd pipelines/pretrained
    PYTHONPATH=../.. python -m benchmarks.adapting --seed 7 --elsewhere mumtaz

`pretrained` has seen most of Siena, so a stand-in is trained as it is, without Siena and one
seizure-free site. Three Siena patients are the user's folder, of whom one trains and one chooses
the decision. Each model is scored on the Siena patients who did neither, and on that other site.
"""

import argparse

import numpy as np

import eegops
from eegops.datasets.splits import seen_groups
from eegops.evaluation.event_scoring import score_events
from eegops.evaluation.scoring import predict_recordings
from eegops.files import sha256_json
from eegops.settings import load_settings
from eegops.training.problem import open_task

FOLDERS = 3
ONCE = {"train.decision_folds": None}
UNHELD = {
    "train.distillation": 0,
    "train.weight_interpolation": 1,
    "models.scalpnet.synthetic_share": 0,
}
WAYS = {"fine-tuned": {}, "fine-tuned, and not held to its parent": UNHELD}


def stand_in(datasets, seed, overrides):
    """Train it, unless the workspace's cache has it from an earlier run."""
    settings = load_settings(overrides)
    key = sha256_json([datasets, seed, settings.models])[:16]
    if not (folder := settings.workspace.cache / "held-out" / key).is_dir():
        own = ONCE | {"data.name": f"stand-in-{key}"} | overrides
        run = eegops.train("scalpnet", datasets, seed=seed, settings=own)
        eegops.load(run).bundle.copy_to(folder)
    return folder


def measure(seed, elsewhere, ways=WAYS, overrides=None):
    """Give for each way, and each folder: seizures found, false alarms, and those elsewhere."""
    settings = load_settings()
    siena, free = (next(d for d in settings.dataset if name in d) for name in ("siena", elsewhere))
    clinic, well = (open_task(settings, one, None) for one in (siena, free))
    base = stand_in([d for d in settings.dataset if d not in (siena, free)], seed, overrides or {})
    patients = np.random.default_rng(seed).permutation(sorted({e.group for e in clinic.entries}))
    rows = {name: [] for name in ("not adapted", *ways)}
    for number, three in enumerate(patients[: 3 * FOLDERS].reshape(FOLDERS, 3).tolist()):
        # Another seed gives a new stored split, in which these three take a set each.
        own = {"data.patients": three, "split.seed": 100 * (seed + 1) + number}
        own |= ONCE | {"models": {}}  # a user's settings, not the pipeline's
        runs = [
            eegops.train(None, siena, start_from=base, seed=seed, settings=own | way)
            for way in ways.values()
        ]
        seen = seen_groups(eegops.load(runs[0]).manifest.provenance, clinic)
        new = [entry for entry in clinic.entries if entry.group not in seen]
        for row, detector in zip(rows.values(), map(eegops.load, (base, *runs)), strict=True):
            there, quiet = totals(detector, clinic, new), totals(detector, well, well.entries)
            rate = quiet["false_alarms_per_day"]
            row.append((100 * there["sensitivity"], there["false_alarms"], rate))
    return rows


def totals(detector, task, entries):
    return score_events(predict_recordings(detector, task, entries).event_pairs)["totals"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--elsewhere", default="mumtaz", help="The seizure-free site to leave out.")
    rows = measure(**vars(parser.parse_args()))
    print("model: seizures found (%), false alarms in Siena's clips, false alarms a day elsewhere")
    for name, row in rows.items():
        print(f"{name}: {np.mean(row, axis=0).round(1)}, from {np.round(row, 1).tolist()}")


if __name__ == "__main__":
    main()
