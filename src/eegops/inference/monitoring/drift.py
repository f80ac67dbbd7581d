"""Drift of recent input and decisions from the `Baseline` of a bundle's training data."""

import math
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from eegops.dsp.steps import Batch, Layout
from eegops.inference.manifest import Baseline
from eegops.inference.monitoring.baseline import QUANTILES, window_statistics

RECENT_WINDOWS = 2000
RECENT_DECISIONS = 20_000
MIN_OBSERVATIONS = 100
# One person's EEG lies far from that of a whole training set, and a mix of people's near to it.
# `docs/warnings.md` has how often each limit is passed.
MIXED_RECORDINGS = 10
MIXED_LIMIT, UNMIXED_LIMIT = 0.5, 0.9

# Profiling every window would cost more than a small network does.
_WINDOWS_PER_BATCH = 4


@dataclass(frozen=True)
class FeatureDrift:
    training_median: float
    recent_median: float | None
    distance: float | None
    drifted: bool


@dataclass(frozen=True)
class AlarmDrift:
    """Shares of positive decisions. That of training was measured on the validation groups."""

    decisions: int
    training_share: float | None
    recent_share: float | None
    drifted: bool


@dataclass(frozen=True)
class Drift:
    """Nothing is called drifted on fewer than `MIN_OBSERVATIONS` windows or decisions.

    `distance_limit` is lower if the windows come from many recordings than if from few.
    """

    drifted: bool
    windows: int
    distance_limit: float
    features: dict[str, FeatureDrift]
    alarms: AlarmDrift


class DriftMonitor:
    """Keeps the statistics of a bounded number of recent windows. Threads may share one."""

    def __init__(self, baseline: Baseline) -> None:
        self._baseline, self._lock = baseline, threading.Lock()
        self._recent = {name: deque[float](maxlen=RECENT_WINDOWS) for name in baseline.quantiles}
        self._decisions = deque[bool](maxlen=RECENT_DECISIONS)
        self._recordings, self.recording_ids = deque[int](maxlen=RECENT_WINDOWS), count(1)

    def observer(self) -> Callable[[Batch, Layout], None]:
        """Make the `observe` argument of the `Detector`, for a new recording or stream."""
        with self._lock:
            return partial(self.observe, recording=next(self.recording_ids))

    def observe(self, windows: Batch, layout: Layout, recording: int = 0) -> None:
        """Record the statistics of a few of these windows (n_windows, n_channels, n_samples)."""
        values = window_statistics(windows[:: math.ceil(len(windows) / _WINDOWS_PER_BATCH)], layout)
        finite = np.isfinite(list(values.values())).all(axis=0)
        with self._lock:
            self._recordings.extend([recording] * int(finite.sum()))
            for name, recent in self._recent.items():
                recent.extend(values[name][finite].tolist())

    def decided(self, positive: Iterable[bool]) -> None:
        with self._lock:
            self._decisions.extend(positive)

    def report(self) -> Drift:
        with self._lock:
            recent = {name: list(values) for name, values in self._recent.items()}
            decisions = list(self._decisions)
            sizes = Counter(self._recordings).values()
        # By the effective number of recordings, so that many short ones do not hide a long one.
        mixed = sum(sizes) ** 2 >= MIXED_RECORDINGS * sum(size**2 for size in sizes) > 0
        limit = MIXED_LIMIT if mixed else UNMIXED_LIMIT
        quantiles = self._baseline.quantiles
        features = {name: _feature_drift(v, quantiles[name], limit) for name, v in recent.items()}
        alarms = _alarm_drift(decisions, self._baseline.alarm_share)
        drifted = alarms.drifted or any(feature.drifted for feature in features.values())
        return Drift(drifted, sum(sizes), limit, features, alarms)


def distance(values: ArrayLike, quantiles: Sequence[float]) -> float:
    """Compute the Kolmogorov-Smirnov distance at the training data's `QUANTILES`: 0 to 0.95.

    Values equal to a quantile count as below or above it, since most windows have 0 flat channels.
    """
    column, levels = np.asarray(values)[:, None], np.array(QUANTILES)
    too_low = (column < quantiles).mean(axis=0) - levels
    too_high = levels - (column <= quantiles).mean(axis=0)
    return float(max(too_low.max(), too_high.max(), 0.0))


def _feature_drift(values: list[float], quantiles: Sequence[float], limit: float) -> FeatureDrift:
    median = quantiles[QUANTILES.index(0.5)]
    if not values:
        return FeatureDrift(median, None, None, False)
    ks_distance = distance(values, quantiles)
    drifted = len(values) >= MIN_OBSERVATIONS and ks_distance > limit
    return FeatureDrift(median, float(np.median(values)), ks_distance, drifted)


def _alarm_drift(decisions: list[bool], training_share: float | None) -> AlarmDrift:
    share = sum(decisions) / len(decisions) if decisions else None
    if share is None or training_share is None or len(decisions) < MIN_OBSERVATIONS:
        return AlarmDrift(len(decisions), training_share, share, False)
    # Only a rise counts: training data is rich in seizures, and most live EEG has none.
    limit = min(2 * training_share + 0.05, (1 + training_share) / 2)
    return AlarmDrift(len(decisions), training_share, share, share > limit)
