from pathlib import Path

import numpy as np
import pytest

import eegops
from eegops.api.datasets import dataset
from eegops.api.inference import detect
from eegops.errors import EegopsError
from eegops.inference.detection import load_detections, save_detections
from eegops.inference.trace import Trace
from eegops.recordings.recording import Channel
from tests.api.raws import make_raw, seizure_raws
from tests.bundles import RATE_HZ, SCALP_CHANNELS, make_bundle, scalp_signal, scalp_task
from tests.commands import run_json


@pytest.fixture
def model(home):
    return make_bundle(home / "model", scalp_task(home / "scalp")).folder


def test_every_form_of_one_recording_gives_what_the_command_does(home, model):
    (result,) = run_json("detect", "scalp/p0.edf", "--model", model, "--out", "command")
    found = detect("scalp/p0.edf", model, out="python")
    assert found.events_json() == result["events"]
    assert Path("python/p0_events.tsv").read_bytes() == Path("command/p0_events.tsv").read_bytes()
    np.save("unnamed.npy", scalp_signal())
    array = {"rate_hz": np.float32(RATE_HZ), "channels": np.array(SCALP_CHANNELS)}
    for other in (
        detect(eegops.read("scalp/p0.edf"), eegops.load(model)),
        detect(make_raw(), model),
        detect(scalp_signal(), model, **array),
        detect(list(scalp_signal()), model, **array),
        detect("unnamed.npy", model, **array),
    ):
        assert np.allclose(other.probability, found.probability, atol=1e-3)
    assert not detect(make_raw(), model, min_duration_s=30).events


def test_the_default_model_is_the_commands(reported):
    assert detect(make_raw()).decision == eegops.load("pretrained").manifest.decision
    assert "this is the pretrained scalp detector" in reported()


def test_data_channels_applies_to_a_raw(model):
    raw = make_raw().rename_channels({"Fp1-F7": "X1"})
    with pytest.raises(EegopsError, match="Fp1"):
        detect(raw, model)
    assert len(detect(raw, model, settings={"data.channels": {"X1": "Fp1-F7"}}).events) == 1


def test_a_detection_is_shown_briefly_listed_and_drawn(home, model, monkeypatch):
    found = detect("scalp/p0.edf", model)
    (event,) = found.events
    assert repr(found) == (
        f"<Detection: 1 event(s) in 60 s, at {event.onset_s:g} s; 0 candidate(s); 0 warning(s)>"
    )
    assert repr(found.trace) == "<Trace: 57 step(s) from 2 s to 58 s, 2 classes>"
    assert repr(found.open_recording()) == (
        "<Recording 'p0.edf': 4 channel(s) at 200 Hz, 60 s, 0 annotation(s), 0 warning(s)>"
    )
    (row,) = found.to_dataframe().itertuples()
    assert (row.onset_s, row.offset_s) == (event.onset_s, event.offset_s)
    monkeypatch.chdir(home / "scalp")
    above, below = found.plot().axes
    assert np.array_equal(above.lines[0].get_ydata(), found.probability)
    assert len(below.lines) == 4

    save_detections(home / "cache.npz", [found])
    (bare,) = load_detections(home / "cache.npz")
    assert (len(bare.plot().axes), len(bare.plot("p0.edf").axes)) == (1, 2)
    with pytest.raises(EegopsError, match="Give that recording"):
        bare.plot(make_raw().crop(30))


def test_a_file_that_failed_is_never_dropped_in_silence(home, model, reported):
    (home / "scalp" / "p1.edf").write_bytes(b"not an EDF file")
    found = detect("scalp", model)
    assert "Warning: 1 of 5 files failed: scalp/p1.edf" in reported()
    assert (len(found), len(found.detections), list(found.errors)) == (5, 4, ["scalp/p1.edf"])
    assert "4 event(s) in 4 recording(s), 1 FAILED" in repr(found)
    assert found[2] is found[Path("scalp/p2.edf")]
    table = found.to_dataframe()
    assert table.status.tolist() == ["event", "failed", "event", "event", "event"]
    assert table.error[1] == found.errors["scalp/p1.edf"]
    assert found.plot().axes[0].get_yticklabels()[1].get_text() == "scalp/p1.edf (failed)"
    with pytest.raises(EegopsError, match=r"p1\.edf"):
        list(found)
    with pytest.raises(EegopsError, match=r"p1\.edf"):
        detect("scalp/p1.edf", model)


def test_signals_go_by_their_keys_and_share_their_warnings(model, reported):
    signals = {"a/1": scalp_signal(), "quiet": scalp_signal(seizure_s=None)}
    found = detect(signals, model, channels=SCALP_CHANNELS)
    table = found.to_dataframe()
    assert table[["recording", "status"]].to_numpy().tolist() == [
        ["a/1", "event"],
        ["quiet", "no event"],
    ]
    assert reported().count("a/1, quiet: The array states no sampling rate") == 1
    assert "simulated EEG" in repr(found)


def test_the_events_of_raws_or_their_data_set_are_scored_against_it(model):
    raws = dict(zip(["1.5", "chb02_16+.edf", "night 2"], seizure_raws(3), strict=True))
    made = dataset(raws, groups=[1, 2, 3])
    for name, signal in {"raws": raws, "made": made}.items():
        detect(signal, model, out=name)
        stems = {path.name.removesuffix("_events.tsv") for path in Path(name).iterdir()}
        assert stems == {"1.5", "chb02_16+", "night 2"}
        scores = run_json("score", Path(made), name)
        assert (scores["recordings"], scores["event"]["f1"]) == (3, 1)


def test_a_data_sets_settings_hold_for_detect(model):
    chosen = dataset("scalp", settings={"data.patients": ["p1", "p3"]})
    assert detect(chosen, model).names == ("p1", "p3")


@pytest.mark.slow
def test_workers_take_files_and_raws(model):
    signals = ["scalp/p0.edf", make_raw()]
    for alone, spread in zip(detect(signals, model), detect(signals, model, jobs=2), strict=True):
        assert alone.events == spread.events
        assert len(spread.plot().axes) == 2


def test_a_stream_needs_only_channel_and_trace(model):
    signal, detector = scalp_signal(), eegops.load(model)
    stream = detector.stream([Channel(name, name, RATE_HZ) for name in SCALP_CHANNELS])
    parts = [stream.push(block[list(stream.sources)]) for block in np.split(signal, 6, axis=1)]
    whole = detector.detect(signal, RATE_HZ, SCALP_CHANNELS)
    trace = Trace.join([*parts, stream.finish()])
    assert np.allclose(trace.probabilities, whole.trace.probabilities)
