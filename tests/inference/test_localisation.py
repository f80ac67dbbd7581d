import numpy as np
import pytest

import eegops
from eegops.datasets.sources.scalp_simulator import simulate_patient
from eegops.inference.localisation import RhythmMeter, focal_channels, side_of
from eegops.inference.trace import Trace
from eegops.recordings.channels import DOUBLE_BANANA, ELECTRODES
from tests.bundles import SCALP_CHANNELS, make_ensemble, scalp_signal, scalp_task
from tests.inference.scalp_bundles import STORED, simulated, unsmoothed_bundle
from tests.machine_made import sine


@pytest.fixture(scope="module")
def stored():
    return eegops.load(STORED)


def focus_of(scores):
    row = np.array([list(scores.values())], np.float32)
    return focal_channels(Trace(np.zeros(1), row, row, row), list(scores))


def sides(channels):
    return {side_of(name) for name in channels} - {0}


def test_sides():
    names = ["Fp1-F7", "T8-P8", "Fz-Cz", "C3-Cz", "FT9-FT10", "C4-A1", "FT10-Avg", "LA1-LA2", "#1"]
    assert [side_of(name) for name in names] == [-1, 1, 0, -1, 0, 1, 1, 0, 0]


def test_what_stands_out():
    even = dict.fromkeys(DOUBLE_BANANA, 10)
    assert focus_of(even) == ()
    assert focus_of(even | {"F8-T8": 40, "T8-P8": 50, "C4-P4": 20}) == ("T8-P8", "F8-T8")
    assert focus_of(even | {"Fz-Cz": 40}) == ("Fz-Cz",)
    assert focus_of(even | {"Fp1-F3": 50, "Fp2-F4": 45}) == ()
    assert focus_of({"C3-P3": 30, "C4-P4": 10}) == ("C3-P3",)
    assert focus_of({"LA1": 30, "LA2": 10, "LA3": 8}) == ("LA1",)
    assert focus_of({"#1": 30}) == ()


def test_a_dead_channel_does_not_make_a_focus_of_its_mirror_image():
    assert focus_of({"F7-T7": 0, "T7-P7": 30, "F8-T8": 30, "T8-P8": 30}) == ()


def test_only_rhythm_that_is_new_counts():
    time_s = np.arange(256) / 64
    windows = np.random.default_rng(0).normal(0, 2, (6, 4, 256)).astype(np.float32)
    windows[:, 0] += 80 * sine(time_s, 10)
    windows[-1, 1] += 30 * np.sqrt(2) * sine(time_s, 5)
    windows[-1, 2, 100:104] += 400
    windows[:, 3] = 0
    alpha, seizure, pop, dead = RhythmMeter(64).measure(windows, np.arange(6) < 5)[-1]
    assert seizure == pytest.approx(30, rel=0.05)
    assert 0 == dead < min(alpha, pop) <= max(alpha, pop) < 5


@pytest.mark.parametrize("patient", range(9))
def test_a_simulated_seizure_is_on_its_own_side_or_on_none(stored, home, patient):
    signal = simulated(home, 80, (35, 70), rate_hz=128, patient=patient)
    events = stored.detect(signal, 128, ELECTRODES).events
    channels = max(events, key=lambda event: event.duration_s).channels
    if focus := simulate_patient(0, patient).focus:
        assert sides(channels) == {side_of(focus)}
        assert focus in "-".join(channels).split("-")
    else:
        assert channels == ()


def test_an_ensemble_of_networks_that_name_no_channels_names_them(home):
    members = [unsmoothed_bundle(home / str(limit_uv), limit_uv) for limit_uv in (40, 50)]
    ensemble = make_ensemble(home / "both", scalp_task(home / "data"), members)
    signal = scalp_signal(seizure_s=None) + np.random.default_rng(0).normal(0, 10, (4, 12_000))
    signal[3, 4000:8000] += 250 * sine(np.arange(4000) / 200, 5)
    (event,) = eegops.Detector(ensemble).detect(signal, 200, SCALP_CHANNELS).events
    assert event.channels == ("F8-T8",)


def test_the_first_seizure_of_chb01_is_on_the_right(stored, real_data):
    events = stored.detect(real_data("scalp/chbmit-native-edf/chb01_03_Seizure.edf")).events
    assert sides(name for event in events for name in event.channels) == {1}


def test_a_right_temporal_seizure_of_siena_names_two_channels(stored, real_data):
    events = stored.detect(real_data("scalp/siena-17ch/PN00/PN00-1_seizure.edf")).events
    assert set(max(events, key=lambda event: event.duration_s).channels) == {"Fp2-F8", "F8-T8"}
