"""Prints the median seconds of a voted decision by Keras, with the front end and the vote."""

import statistics
import sys
import timeit

import keras  # noqa: F401  (before eegops sets its own threads)
import numpy as np

from eegops.models.p1dcnn import P1dCnn

network = P1dCnn().network(P1dCnn.Params(), (1, 512), 3)
network.load_weights(f"{sys.argv[1]}/keras/network.weights.h5")
signal = np.random.default_rng(0).normal(0, 40, 1024).astype(np.float32)


def decide():
    windows = np.stack([signal[start : start + 512] for start in (0, 256, 512)])[:, None]
    logits = network.predict_on_batch((windows - windows.mean(axis=2, keepdims=True)) / 40)
    return np.bincount(logits.argmax(axis=1)).argmax()


print(statistics.median(timeit.repeat(decide, number=100, repeat=9)) / 100)
