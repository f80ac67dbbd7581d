"""The signals of `tests.bundles`, as MNE's objects."""

import mne

from tests.bundles import RATE_HZ, SCALP_CHANNELS, scalp_signal


def make_raw(*notes, seed=0, first_samp=0, dated=False):
    """A minute of `scalp_signal`, with notes of (onset_s, duration_s, text) from its start."""
    info = mne.create_info(list(SCALP_CHANNELS), RATE_HZ, "eeg")
    raw = mne.io.RawArray(scalp_signal(seed=seed) * 1e-6, info, first_samp, verbose="error")
    if dated:
        raw.set_meas_date(1_700_000_000)
    return raw.set_annotations(mne.Annotations(*zip(*notes, strict=True)) if notes else None)


def seizure_raws(count, text="seizure"):
    return [make_raw((20, 20, text), seed=seed) for seed in range(count)]
