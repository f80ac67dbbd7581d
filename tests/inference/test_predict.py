"""`Detector.predict`: one class for a short recording."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import eegops
from eegops.inference.bundle import write_manifest
from eegops.recordings.arrays import from_array
from tests.bundles import RATE_HZ, make_bundle, short_task, wave

# Where a fault starts, how long it lasts, and the value that the signal sticks at.
FAULTS = st.lists(
    st.tuples(st.integers(0, 4000), st.integers(1, 2000), st.sampled_from([0.0, 7.0, 3000.0])),
    max_size=2,
)


def with_faults(signal, faults):
    for first, count, value in faults:
        signal[..., first : first + count] = value
    return signal


def prepared_with(bundle, **changes):
    model = bundle.manifest.model
    model = model.model_copy(update={"preparation": replace(model.preparation, **changes)})
    write_manifest(bundle.folder, bundle.manifest.model_copy(update={"model": model}))
    return bundle.folder


@pytest.mark.parametrize(
    "changes",
    [{}, {"notch_hz": 50}, {"highpass_hz": 0.5, "lowpass_hz": 40}, {"channels": ("Fp1-F7",)}],
)
def test_predict_gives_the_mean_of_what_detect_finds(home, changes):
    bundle = make_bundle(home / "model", short_task(home / "short"), slope=1)
    detector = eegops.Detector(prepared_with(bundle, **changes))
    names = ["F7", "Fp1", "O2"] if "channels" in changes else ["Cz"]

    @settings(suppress_health_check=list(HealthCheck))
    @given(st.booleans(), st.integers(1024, 5000), FAULTS, st.sampled_from([1e-6, 1, 1e3]))
    def compare(seizure, samples, faults, gain):
        signal = np.stack([wave(seizure, samples, seed) + 80 for seed in range(len(names))])
        arguments = gain * with_faults(signal, faults), RATE_HZ, names
        detection = detector.detect(*arguments, min_duration_s=0)
        wanted = detection.trace.probabilities.mean(axis=0)
        for prediction in detector.predict(*arguments), detector.predict(from_array(*arguments)):
            assert list(prediction.probabilities.values()) == pytest.approx(wanted, abs=1e-5)
            assert prediction.warnings == detection.warnings

    compare()


@pytest.mark.parametrize("level", [0, 70, 3001, 8_388_607])
def test_a_flat_signal_is_no_seizure_at_any_level(home, level):
    bundle = make_bundle(home / "model", short_task(home / "short"), slope=-1)
    detector = eegops.Detector(prepared_with(bundle, notch_hz=50))
    for samples in 1024, 1100, 2048:
        assert detector.predict(np.full(samples, level, np.float32)).probabilities["seizure"] == 0


def test_an_array_of_any_type_and_order_gets_one_prediction_and_stays_as_it_was(home):
    detector = eegops.Detector(make_bundle(home / "model", short_task(home / "short"), slope=1))
    signal = wave(True, 2048).round()
    wanted = detector.predict(signal.tolist(), RATE_HZ).probabilities
    for same in *map(signal.astype, (">i2", "f", ">f", "g")), signal.repeat(2)[::2], signal[None]:
        assert detector.predict(same, RATE_HZ).probabilities == pytest.approx(wanted)
        np.testing.assert_array_equal(same.ravel(), signal)
    for kind, bad in ("f", np.nan), ("d", -np.inf), ("f", 1e13), ("f", 1e30), ("d", 1e200):
        with pytest.raises(eegops.EegopsError, match="Sample 6 of channel 1"):
            detector.predict(with_faults(signal.astype(kind), [(5, 1, bad)]))
