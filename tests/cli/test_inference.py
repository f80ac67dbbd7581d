import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pyedflib
import pytest

import eegops
from eegops.recordings.labels.szcore import read_events
from tests.bundles import make_bundle, scalp_task, short_task, wave
from tests.commands import error_of, run, run_json
from tests.recordings.edf_files import edf_bytes, signal

LABELS = ("Fp2", "F8", "Cz", "Pz", "ECG")


@pytest.fixture
def model(home):
    return make_bundle(home / "model", scalp_task(home / "scalp")).folder


def test_a_bad_file_is_reported_and_the_rest_go_on(home, model):
    (home / "scalp" / "bad.edf").write_bytes(b"not an EDF file")
    bad, *good = run_json("detect", "scalp", "--model", model, "--out", "found", exit_code=2)
    assert "bad.edf" in bad["error"]
    assert [len(result["events"]) for result in good] == [1] * 5
    (event,) = read_events(home / "found" / "p0_events.tsv").events
    assert event.onset_s == pytest.approx(20, abs=2.5)


def test_annotations_a_picture_and_the_trace(home, model):
    flags = "--model", model, "--out", "p0.edf", "--plot", "--trace"
    (result,) = run_json("detect", "scalp/p0.edf", *flags)
    assert result["trace"]["time_s"] == list(range(2, 59))
    with pyedflib.EdfReader("p0.edf") as viewer:
        onsets_s, _, texts = viewer.readAnnotations()
    assert (onsets_s.tolist(), texts.tolist()) == ([result["events"][0]["onset_s"]], ["seizure"])
    assert (home / "p0.png").read_bytes().startswith(b"\x89PNG")


def test_a_recording_is_never_written_over(model):
    assert "would replace" in error_of(
        "detect", "scalp/p0.edf", "--model", model, "--out", "scalp/p1.edf"
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["train", "--model", "p1dcn"], "Did you mean 'p1dcnn'"),
        (["train", "--model", "p1dcnn", "--set", "trials=2"], "train.trials"),
        (["train", "--model", "p1dcnn", "--trials", "0"], "train.trials"),
        (["train", "--model", "p1dcnn", "--set", "models.p1dcnn.variant=M9"], "'M8'"),
        (["train", "--model", "p1dcnn", "--dataset", "bon"], "Did you mean 'bonn'"),
        (["evaluate", "--model", "p1dcnn", "--protocol", "x"], "grouped, paper"),
        (["reproduce", "ulah"], "Did you mean 'ullah'"),
        (["predict", "x.txt"], "eegops train"),
        (["compare"], "eegops train"),
    ],
)
def test_bad_input_gets_one_message_and_stores_nothing(home, arguments, cause):
    assert cause in error_of(*arguments)
    assert not list(home.iterdir())


@pytest.mark.parametrize("arguments", [["--help"], ["predict", "x.npy", "--model", "model"]])
def test_no_heavy_library_is_loaded(home, arguments):
    make_bundle(home / "model", short_task(home / "short"))
    np.save("x.npy", wave(True))
    command = [sys.executable, "-X", "importtime", "-m", "eegops", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"tensorflow", "keras", "mlflow", "great_expectations", "pandas"}


def test_the_decision_is_shown_can_be_overruled_and_tells_of_what_it_drops(home):
    make_bundle(home / "model", scalp_task(home / "scalp"))
    detect = ("detect", "scalp/p0.edf", "--model", "model")
    assert "no smoothing, shortest event 2 s" in run(*detect).stderr
    (usual,) = run_json(*detect)
    assert (len(usual["events"]), usual["warnings"]) == (1, [])

    (strict,) = run_json(*detect, "--min-duration", 40)
    assert (strict["events"], strict["decision"]["min_duration_s"]) == ([], 40)
    (warning,) = strict["warnings"]
    assert f"too short (under 40 s): {usual['events'][0]['duration_s']:g} s at" in warning

    (keen,) = run_json(*detect, "--threshold", 1e-6)
    assert [event["duration_s"] for event in keen["events"]] == [60]
    for flag, value in (("--threshold", 80), ("--threshold", "nan"), ("--min-duration", -1)):
        assert f"not {float(value)}" in error_of(*detect, flag, value)


@pytest.fixture
def real_model():
    return Path(__file__).parents[1] / "compatibility/stored/version-1/scalp"


def test_each_channel_is_used_or_named(home, real_model):
    values = np.random.default_rng(0).integers(-50, 50, (5, 1280))
    signals = [signal(label, row, 128) for label, row in zip(LABELS, values, strict=True)]
    signals[3] |= {"physical_min": 0, "physical_max": 0}
    (home / "a.edf").write_bytes(edf_bytes(signals))
    (result,) = run_json("detect", "a.edf", "--model", real_model)
    assert result["channels_used"] == ["Fp2-F8", "F8-Cz"]
    assert "The model does not use these channels: Pz (broken)." in result["warnings"]
    (home / "a.edf").write_bytes(edf_bytes(signals[4:]))
    assert "no EEG channel" in error_of("detect", "a.edf", "--model", real_model)


@pytest.mark.parametrize("command", ["detect", "predict"])
def test_only_a_command_that_has_the_flag_advises_a_choice_of_channel(home, model, command):
    (home / "a.edf").write_bytes(edf_bytes([signal("ECG", np.arange(1280) % 50, 128)]))
    assert "add --channel NAME" in error_of(command, "a.edf", "--model", model)
    with pytest.raises(eegops.EegopsError, match="no EEG channel") as raised:
        eegops.load(model).detect("a.edf")
    assert "--channel" not in str(raised.value)


def test_a_raw_gives_the_events_of_its_file_and_takes_them_back(model):
    detector = eegops.load(model)
    raw = mne.io.read_raw_edf("scalp/p0.edf", verbose="error")
    found, expected = detector.detect(raw), detector.detect("scalp/p0.edf")
    np.testing.assert_allclose(found.trace.probabilities, expected.trace.probabilities, atol=1e-5)
    assert detector.predict(raw).label == detector.predict("scalp/p0.edf").label
    raw.crop(5).set_annotations(detector.detect(raw).to_annotations())
    (note,) = raw.annotations
    assert (note["onset"], note["description"]) == (expected.events[0].onset_s, "seizure")
