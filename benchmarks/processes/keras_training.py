"""p1dcnn with plain Keras: `fit STEPS` prints the seconds of one fit, `search FILE` runs trials."""

import json
import sys
import time
from pathlib import Path

import keras
import numpy as np
import optuna

from eegops.models.p1dcnn import SCHEMES, WINDOW, P1dCnn

BATCH, EPOCHS = 64, 10


def windows(signals, labels, stride):
    cut = np.lib.stride_tricks.sliding_window_view(signals, WINDOW, axis=1)[:, ::stride]
    centred = cut - cut.mean(axis=2, keepdims=True)
    return centred.reshape(-1, 1, WINDOW) / signals.std(), np.repeat(labels, cut.shape[1])


def fit(data, steps, epochs=EPOCHS, **values):
    params = P1dCnn.Params(**values)
    scheme = SCHEMES[params.scheme]
    inputs, labels = windows(data["train"], data["train_labels"], scheme.training_stride)
    validation = windows(data["validation"], data["validation_labels"], 341)
    network = P1dCnn().network(params, (1, WINDOW), 3)
    rate = keras.optimizers.schedules.CosineDecay(params.learning_rate, steps)
    network.compile(
        keras.optimizers.AdamW(rate, params.weight_decay),
        keras.losses.SparseCategoricalCrossentropy(from_logits=True),
        metrics=["accuracy"],
    )
    rows = np.random.default_rng(0).integers(len(inputs), size=steps // EPOCHS * BATCH)
    history = network.fit(inputs[rows], labels[rows], BATCH, epochs, 0, validation_data=validation)
    return history.history["val_loss"][-1]


if __name__ == "__main__":
    arrays = dict(np.load("signals.npz"))
    if sys.argv[1] == "fit":
        started = time.perf_counter()
        fit(arrays, int(sys.argv[2]))
        print(time.perf_counter() - started)
    else:
        trials = json.loads(Path(sys.argv[2]).read_text())
        optuna.create_study().optimize(lambda t: fit(arrays, **trials[t.number]), len(trials))
