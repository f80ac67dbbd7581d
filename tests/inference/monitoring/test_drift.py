import numpy as np
import pytest

from eegops.dsp.steps import Layout
from eegops.inference.manifest import Baseline
from eegops.inference.monitoring.baseline import QUANTILES, window_statistics
from eegops.inference.monitoring.drift import RECENT_WINDOWS, DriftMonitor, distance

LAYOUT = Layout(128.0, ("Fp1-F7", "F7-T7"))
ALPHA_UV = 20 * np.sin(2 * np.pi * 10 * np.arange(256, dtype=np.float32) / 128)


def noise(windows, seed):
    return np.random.default_rng(seed).normal(0, 20, (windows, 2, 256)).astype(np.float32)


@pytest.fixture
def monitor():
    values = window_statistics(noise(500, seed=0), LAYOUT)
    quantiles = {name: tuple(np.quantile(v, QUANTILES).tolist()) for name, v in values.items()}
    return DriftMonitor(Baseline(quantiles=quantiles, means={}, alarm_share=0.1))


def drifted_after(monitor, windows):
    for batch in windows.reshape(-1, 4, 2, 256):
        monitor.observe(batch, LAYOUT)
    return {name for name, feature in monitor.report().features.items() if feature.drifted}


def test_distance():
    quantiles = (5, 25, 50, 75, 95)
    assert distance(np.arange(100) + 0.5, quantiles) == pytest.approx(0)
    assert distance(np.arange(100) + 20.5, quantiles) == pytest.approx(0.2)
    assert distance([-1], quantiles) == distance([100], quantiles) == pytest.approx(0.95)
    assert distance([0, 0], (0,) * 5) == 0


def test_input_like_the_training_data_has_not_drifted(monitor):
    assert drifted_after(monitor, noise(200, seed=1)) == set()
    assert not monitor.report().drifted


def test_a_change_of_gain_moves_the_amplitude_alone(monitor):
    assert drifted_after(monitor, 2 * noise(200, seed=1)) == {"amplitude_uv"}


def test_a_new_rhythm_and_a_dead_channel_show(monitor):
    windows = noise(200, seed=1) + ALPHA_UV
    windows[:, 1] = 0
    assert drifted_after(monitor, windows) >= {"alpha_power", "flat_channels"}


@pytest.mark.parametrize(
    ("sizes", "limit"), [([200], 0.9), ([20] * 10, 0.5), ([400] + [4] * 20, 0.9)]
)
def test_a_small_shift_is_drift_only_when_many_recordings_share_it(monitor, sizes, limit):
    for seed, size in enumerate(sizes):
        observe = monitor.observer()
        for batch in 1.06 * noise(size, seed).reshape(-1, 4, 2, 256):
            observe(batch, LAYOUT)
    report = monitor.report()
    assert 0.5 < report.features["amplitude_uv"].distance < 0.9
    assert (report.distance_limit, report.drifted) == (limit, limit == 0.5)


def test_a_few_windows_prove_nothing(monitor):
    assert monitor.report().features["amplitude_uv"].distance is None
    assert drifted_after(monitor, 100 * noise(96, seed=1)) == set()


def test_old_input_is_forgotten(monitor):
    assert drifted_after(monitor, 2 * noise(RECENT_WINDOWS, seed=1))
    assert drifted_after(monitor, noise(RECENT_WINDOWS, seed=2)) == set()
    assert monitor.report().windows == RECENT_WINDOWS


@pytest.mark.parametrize(("positive", "drifted"), [(0, False), (20, False), (30, True)])
def test_a_rise_in_alarms_is_drift(monitor, positive, drifted):
    monitor.decided([True] * positive + [False] * (100 - positive))
    assert monitor.report().alarms.recent_share == positive / 100
    assert monitor.report().drifted == drifted
