"""Prints the median seconds of a voted decision: by `Detector.predict`, and by Keras."""

import json
import statistics
import sys
import timeit

import keras  # noqa: F401  (before eegops sets its own threads)
import numpy as np

from eegops import Detector
from eegops.models.p1dcnn import P1dCnn

detector = Detector(sys.argv[1])
network = P1dCnn().network(P1dCnn.Params(), (1, 512), 3)
network.load_weights(f"{sys.argv[1]}/keras/network.weights.h5")
signal = np.random.default_rng(0).normal(0, 40, (1, 1024)).astype(np.float32)


def with_keras():
    windows = np.stack([signal[:, start : start + 512] for start in (0, 256, 512)])
    logits = network.predict_on_batch((windows - windows.mean(axis=2, keepdims=True)) / 40)
    return np.bincount(logits.argmax(axis=1)).argmax()


calls = {lambda: detector.predict(signal): 500, with_keras: 100}
rounds = [[timeit.timeit(one, number=n) / n for one, n in calls.items()] for _ in range(25)]
print(json.dumps([statistics.median(own) for own in zip(*rounds, strict=True)]))
