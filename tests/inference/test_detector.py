import json

import mne
import numpy as np
import pytest

import eegops
from eegops.recordings.arrays import from_array
from tests.bundles import (
    RATE_HZ,
    SCALP_CHANNELS,
    make_bundle,
    scalp_signal,
    short_task,
    wave,
)
from tests.inference.scalp_bundles import unsmoothed_bundle


@pytest.fixture
def folder(home):
    return make_bundle(home / "model", short_task(home / "short")).folder


@pytest.mark.parametrize(
    ("signal", "cause"),
    [([1.0] * 50, "too short"), ([], "no samples|empty"), (["a"] * 2000, "number")],
)
def test_a_bad_signal_is_refused(folder, signal, cause):
    with pytest.raises(eegops.EegopsError, match=cause):
        eegops.load(folder).predict(signal)


def test_another_rate_is_resampled(folder):
    assert eegops.load(folder).predict(np.repeat(wave(True), 2), 2 * RATE_HZ).label == "seizure"


@pytest.fixture
def scalp(home):
    """A detector that takes whichever channels it is given."""
    return eegops.Detector(unsmoothed_bundle(home))


def as_input(kind, signal):
    """Wrap a signal of `SCALP_CHANNELS` in one of the inputs that name their channels."""
    if kind == "recording":
        return from_array(signal, RATE_HZ, SCALP_CHANNELS)
    if kind == "raw":
        info = mne.create_info(list(SCALP_CHANNELS), RATE_HZ, "eeg")
        return mne.io.RawArray(signal * 1e-6, info, verbose="error")
    np.savetxt("named.csv", signal.T, delimiter=",", header=",".join(SCALP_CHANNELS), comments="")
    return "named.csv"


def unnamed_file(name, signal):
    if name.endswith(".npy"):
        np.save(name, signal)
    else:
        np.savetxt(name, signal.T)
    return name


@pytest.mark.parametrize("kind", ["path", "raw", "recording"])
def test_channels_selects_among_those_that_have_names(scalp, kind):
    signal = scalp_signal()
    given, alone = as_input(kind, signal), (signal[1:3], RATE_HZ, SCALP_CHANNELS[1:3])
    expected = scalp.detect(*alone)
    assert expected.channels_used != scalp.detect(given, RATE_HZ).channels_used
    for channels in SCALP_CHANNELS[1:3], [SCALP_CHANNELS[1].lower(), "#3"]:
        detection = scalp.detect(given, RATE_HZ, channels)
        assert detection.channels_used == expected.channels_used
        np.testing.assert_allclose(detection.probability, expected.probability, atol=1e-5)
        probabilities = scalp.predict(given, RATE_HZ, channels).probabilities
        assert probabilities == pytest.approx(scalp.predict(*alone).probabilities, abs=1e-5)


@pytest.mark.parametrize("kind", ["path", "raw", "recording"])
@pytest.mark.parametrize(
    ("channels", "cause"),
    [(["Oz"], "has no channel 'Oz'"), ("Fp1", "must be a list"), ([], "0 channel names")],
)
def test_a_bad_choice_of_channels_is_refused(scalp, kind, channels, cause):
    given = as_input(kind, scalp_signal(10, None))
    for method in scalp.detect, scalp.predict:
        with pytest.raises(eegops.EegopsError, match=cause):
            method(given, RATE_HZ, channels)


@pytest.mark.parametrize("name", ["signal.npy", "signal.txt"])
def test_channels_names_those_of_a_file_that_has_no_names(scalp, name):
    signal = scalp_signal()
    path, expected = unnamed_file(name, signal), scalp.detect(signal, RATE_HZ, SCALP_CHANNELS)
    for given in path, eegops.read(path, RATE_HZ):
        detection = scalp.detect(given, RATE_HZ, SCALP_CHANNELS)
        assert detection.channels_used == expected.channels_used
        assert detection.events == expected.events
    by_position = scalp.detect(path, RATE_HZ, ["#2"])
    np.testing.assert_allclose(
        by_position.probability, scalp.detect(signal[1], RATE_HZ).probability
    )
    with pytest.raises(eegops.EegopsError, match=r"4 channel\(s\) with no names, but `channels`"):
        scalp.detect(path, RATE_HZ, SCALP_CHANNELS[:2])


@pytest.mark.parametrize("kind", ["raw", "recording"])
def test_a_rate_must_not_contradict_the_one_that_is_stated(scalp, kind):
    given = as_input(kind, scalp_signal(10, None))
    for method in scalp.detect, scalp.predict:
        assert method(given, RATE_HZ).warnings == method(given).warnings
        with pytest.raises(eegops.EegopsError, match=f"own sampling rate, {RATE_HZ} Hz, but 500"):
            method(given, 500)
        with pytest.raises(eegops.EegopsError, match="Give a number of Hz"):
            method(given, "fast")


@pytest.mark.parametrize("name", [None, "signal.txt"])
def test_an_assumed_rate_is_warned_of_in_the_result_and_in_python(folder, reported, name):
    detector = eegops.Detector(folder)
    given = unnamed_file(name, wave(True)) if name else wave(True)
    for method in detector.detect, detector.predict:
        (warning,) = method(given).warnings
        assert f"states no sampling rate, so the model's {RATE_HZ} Hz is assumed" in warning
        assert reported() == f"Warning: {warning}\n"
        assert method(given, RATE_HZ).warnings == ()
        assert reported() == ""


def test_the_scored_window_has_both_of_its_names(scalp):
    assert scalp.window_s == scalp.unit_s == 4


def edit(folder, change):
    manifest = json.loads((folder / "manifest.json").read_text())
    change(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda f: (f / "unit.onnx").write_bytes(b"x"), "unit.onnx is missing or damaged"),
        (lambda f: (f / "manifest.json").write_text("{"), "manifest.json is damaged"),
        (lambda f: (f / "manifest.json").unlink(), "not a bundle"),
        (lambda f: edit(f, lambda m: m.update(format_version=99)), "Upgrade eegops"),
        (lambda f: edit(f, lambda m: m["model"]["networks"][0].update(name="../x")), "damaged"),
        (lambda f: edit(f, lambda m: m["model"]["framing"].update(step=0)), "damaged"),
    ],
)
def test_a_damaged_or_newer_bundle_is_refused(folder, harm, cause):
    harm(folder)
    with pytest.raises(eegops.EegopsError, match=cause):
        eegops.load(folder)
