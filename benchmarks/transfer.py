"""What ictalnet loses on another corpus, and without a quarter of its channels.

    python -m benchmarks.transfer FOLDER OTHER_FOLDER

Each of five folds by patient is scored on its test patients, whole and with a random quarter of
their derived channels left out, and on all of the other corpus.
"""

import argparse

import numpy as np

from eegops.datasets.splits import group_folds
from eegops.evaluation.metrics import compute_metrics
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.scoring import predict_recordings
from eegops.models.ictalnet import IctalNet
from eegops.parallel import Workers
from eegops.recordings.arrays import from_array
from eegops.recordings.montage import derivable_channels, derive_montage
from eegops.settings import load_settings
from eegops.training.cross_validation import fold_detector
from eegops.training.folds import Fold, run_folds
from eegops.training.problem import Problem, open_task
from eegops.training.provenance import make_provenance
from eegops.training.suitability import choose_preparation

SEED, FOLDS = 1, 5


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", nargs=2)
    settings, family = load_settings({"seed": SEED, "split.seed": SEED}), IctalNet()
    tasks = [open_task(settings, name, None) for name in parser.parse_args().datasets]
    rng = np.random.default_rng(SEED)

    def thinned(recording):
        montage = derive_montage(
            derivable_channels(recording.channels), recording.channels, recording.name
        )
        signal = montage.weights @ np.stack(recording.read(montage.sources))
        kept = rng.permutation(len(signal))[-(-len(signal) // 4) :]
        names = [montage.names[index] for index in kept]
        return from_array(signal[kept], recording.channels[0].rate_hz, names)

    for task, other in (tasks, tasks[::-1]):
        whole, fewer, abroad = [], [], []
        for split in group_folds(task, FOLDS, settings.split, with_validation=False):
            problem = Problem(
                family, task, choose_preparation(family, task, settings), split, settings
            )
            fold = Fold((problem,), make_provenance(task, split, settings, [], []))
            (detector,) = run_folds(fold_detector, [fold], Workers())
            whole.append(predict_recordings(detector, task, task.entries_of(split.test)))
            fewer.append(predict_recordings(detector, task, task.entries_of(split.test), thinned))
            abroad.append(
                compute_metrics(predict_recordings(detector, other, other.entries).predictions)[
                    "auroc"
                ]
            )
        own, reduced = (
            compute_metrics(ScoredSet.pool(folds).predictions)["auroc"] for folds in (whole, fewer)
        )
        print(
            f"Trained on {task.dataset.name}: AUROC {own:.3f}; without a quarter of the channels "
            f"{reduced:.3f}; on {other.dataset.name} {np.mean(abroad):.3f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
