"""How often the 95% intervals hold the true value, on simulated patients.

    python -m benchmarks.coverage

Patients differ as real ones do: in how plain their seizures are, in how much EEG they give, and
several-fold in their rate of false alarms. The true value is that of a very large population.
"""

from collections import Counter

import numpy as np

from eegops.evaluation.intervals import intervals, mean_interval, rate_interval
from eegops.evaluation.metrics import compute_metrics
from eegops.evaluation.predictions import Predictions

PATIENTS = (2, 3, 5, 10, 30)
_POPULATION = 5000


def windows(rng, patients):
    sizes = rng.integers(40, 200, patients)
    group = np.repeat(np.arange(patients), sizes)
    truth = (rng.random(len(group)) < rng.uniform(0.05, 0.3, patients)[group]).astype(np.int64)
    truth[np.cumsum(sizes) - 1] = 1
    seizure, background = rng.normal(1.5, 1.5, patients), rng.normal(-3, 1.2, patients)
    logits = np.where(truth, seizure[group], background[group]) + rng.standard_normal(len(group))
    chance, names = 1 / (1 + np.exp(-logits)), group.astype(str)
    table, decided = np.column_stack([1 - chance, chance]), (logits > 0).astype(np.int64)
    return Predictions(("no", "yes"), 1, truth, decided, table, names, names, np.zeros(len(group)))


def events(rng, patients):
    """Each patient's share of seizures found, false alarms, and days of background."""
    seizures = 1 + rng.poisson(3, patients)
    found = rng.binomial(seizures, rng.beta(2, 0.6, patients)) / seizures
    days = rng.uniform(0.1, 1, patients)
    return found, rng.poisson(rng.lognormal(1.5, 1.2, patients) * days), days


def coverage(patients, repeats, seed=0):
    """The share of `repeats` test sets whose interval holds the true value, for each measure."""
    rng = np.random.default_rng([seed, patients])
    true = compute_metrics(windows(rng, _POPULATION))
    found, alarms, days = events(rng, 100 * _POPULATION)
    true["event_sensitivity"] = found.mean()
    true["false_alarms_per_day"] = (alarms / days).mean()
    true["pooled_false_alarms_per_day"] = alarms.sum() / days.sum()
    held = Counter()
    for _ in range(repeats):
        found, alarms, days = events(rng, patients)
        bounds = intervals(windows(rng, patients)) | {
            "event_sensitivity": mean_interval(found),
            "false_alarms_per_day": rate_interval(alarms, days, pooled=False),
            "pooled_false_alarms_per_day": rate_interval(alarms, days, pooled=True),
        }
        held.update(name for name, (low, high) in bounds.items() if low <= true[name] <= high)
    return {name: held[name] / repeats for name in true}


if __name__ == "__main__":
    shares = [coverage(patients, 1000) for patients in PATIENTS]
    print(f"{'patients':28}", *(f"{patients:5}" for patients in PATIENTS))
    for name in shares[0]:
        print(f"{name:28}", *(f"{100 * own[name]:5.1f}" for own in shares))
