"""Making the `Baseline` that a bundle keeps of its training data."""

from collections.abc import Iterable

import numpy as np

from eegops.dsp.profile import QUANTILES, profile
from eegops.dsp.steps import Batch, Layout
from eegops.inference.manifest import Baseline


def baseline_of(batches: Iterable[Batch], layout: Layout) -> Baseline:
    """From batches (windows, channels, samples), each with the channels that its recording has."""
    profiles, channels = [], []
    for windows in batches:
        profiles.append(profile(windows, layout))
        channels += [windows.shape[1]] * len(windows)
    values = {name: np.concatenate([one[name] for one in profiles]) for name in profiles[0]}
    return Baseline(
        quantiles={name: tuple(np.quantile(v, QUANTILES).tolist()) for name, v in values.items()},
        means={name: float(v.mean()) for name, v in values.items()},
        channels=sorted(channels)[len(channels) // 2],
    )
