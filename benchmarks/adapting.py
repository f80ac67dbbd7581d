"""What adapting a trained scalpnet gains over training from nothing, with three patients.

    cd pipelines/pretrained
    PYTHONPATH=../.. python -m benchmarks.adapting

`pretrained` has seen most of Siena, so a stand-in is trained as it is, without Siena and one
seizure-free site. Three Siena patients are the user's folder, of whom one trains and one chooses
the decision. Each model is scored on the Siena patients who did neither, and on that other site.
"""

import numpy as np

import eegops
from eegops.datasets.splits import seen_groups
from eegops.evaluation.event_scoring import score_events
from eegops.evaluation.scoring import predict_recordings
from eegops.settings import load_settings
from eegops.training.problem import open_task

FOLDERS = 3


def main():
    settings = load_settings()
    (siena,), (free,) = ([d for d in settings.dataset if name in d] for name in ("siena", "mumtaz"))
    clinic, well = (open_task(settings, one, None) for one in (siena, free))
    others = [one for one in settings.dataset if one not in (siena, free)]
    once = {"train.decision_folds": None}
    base = eegops.train("scalpnet", others, settings=once | {"data.name": "stand-in"}).model_uri
    patients = np.random.default_rng(0).permutation(sorted({e.group for e in clinic.entries}))
    rows = {"not adapted": [], "adapted": [], "from nothing": []}
    for three in patients[: 3 * FOLDERS].reshape(FOLDERS, 3).tolist():
        # Another seed gives a new stored split, in which these three take a side each.
        own = {"data.patients": three, "split.seed": 100 + len(rows["adapted"])}
        own |= once | {"models": {}}  # a user's settings, not the pipeline's
        adapted = eegops.train(None, siena, start_from=base, settings=own).model_uri
        models = base, adapted, eegops.train("scalpnet", siena, settings=own).model_uri
        seen = seen_groups(eegops.load(adapted).manifest.provenance, clinic.entries)
        for row, detector in zip(rows.values(), map(eegops.load, models), strict=True):
            new = [entry for entry in clinic.entries if entry.group not in seen]
            there = score_events(predict_recordings(detector, clinic, new).event_pairs)["totals"]
            quiet = score_events(predict_recordings(detector, well, well.entries).event_pairs)[
                "totals"
            ]
            row.append(
                (100 * there["sensitivity"], there["false_alarms"], quiet["false_alarms_per_day"])
            )
    print("model: seizures found (%), false alarms in Siena's clips, false alarms a day elsewhere")
    for name, row in rows.items():
        print(f"{name}: {np.mean(row, axis=0).round(1)}, from {np.round(row, 1).tolist()}")


if __name__ == "__main__":
    main()
