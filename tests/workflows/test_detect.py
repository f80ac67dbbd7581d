from pathlib import Path

import mne
import numpy as np
import pyedflib
import pytest

import eegops
from eegops.inference.detector import Detector
from eegops.inference.manifest import Decision
from eegops.recordings.label_files import is_model_output
from eegops.recordings.recording import Event
from eegops.recordings.szcore import format_events, write_events
from eegops.workflows.detect import detect_files
from tests.bundles import make_bundle, scalp_task
from tests.commands import error_of, run, run_json
from tests.recordings.annotated import read_events
from tests.recordings.edf_files import edf_bytes, signal

LABELS = ("Fp2", "F8", "Cz", "Pz", "ECG")


@pytest.fixture
def model(home):
    return make_bundle(home / "model", scalp_task(home / "scalp")).folder


def made_by(result):
    model = f"{result['model']['name']} ({result['model']['digest'][:8]})"
    return model, Decision(**result["decision"]).in_words()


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
    assert onsets_s.tolist() == [0, result["events"][0]["onset_s"]]
    assert texts.tolist() == ["Detected by {}; {}".format(*made_by(result)), "seizure"]
    assert (home / "p0.png").read_bytes().startswith(b"\x89PNG")


def test_a_recording_is_never_written_over(model):
    assert "would replace" in error_of(
        "detect", "scalp/p0.edf", "--model", model, "--out", "scalp/p1.edf"
    )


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


def test_each_file_is_reported_as_it_finishes(home, model, monkeypatch, reported):
    (home / "bad.edf").write_bytes(b"not an EDF file")
    reported_before, detect = [], Detector.detect

    def spy(*arguments, **options):
        reported_before.append(reported())
        return detect(*arguments, **options)

    monkeypatch.setattr(Detector, "detect", spy)
    batch = detect_files([Path("bad.edf"), Path("scalp/p0.edf")], str(model))
    assert "Error: bad.edf" in reported_before[0]
    assert [result.file for result in batch.detections] == [Path("scalp/p0.edf")]


def test_an_error_names_the_flag_in_a_shell_and_the_argument_in_python(model):
    assert "Say where, with --out." in error_of("detect", "scalp", "--format", "edf")
    with pytest.raises(eegops.EegopsError, match="Say where, with `out`"):
        detect_files([Path("scalp")], format="edf")


def test_workers_give_the_same_results(model):
    arguments = "detect", "scalp", "--model", model, "--trace"
    assert run_json(*arguments, "--jobs", 2) == run_json(*arguments)


def test_piped_events_are_the_bytes_of_the_file(home, model, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    run_json("detect", "scalp/p0.edf", "--model", model, "--out", "a.tsv")
    piped = run("detect", "scalp/p0.edf", "--model", model).stdout_bytes
    assert piped == (home / "a.tsv").read_bytes()


@pytest.mark.parametrize("flags", [(), ("--min-duration", 50)])
def test_events_name_their_model_and_decision(home, model, flags):
    (result,) = run_json("detect", "scalp/p0.edf", "--model", model, "--out", "a.tsv", *flags)
    header, row = (line.split("\t") for line in (home / "a.tsv").read_text().splitlines())
    assert (header[7:], tuple(row[7:])) == (["model", "decision"], made_by(result))
    assert is_model_output(home / "a.tsv")


@pytest.mark.slow
def test_szcore_scores_events_as_it_does_without_the_model_columns(home, model):
    theirs = pytest.importorskip("szcore_evaluation.evaluate", reason="'make setup' installs it")
    name = "sub-1/sub-1_events.tsv"
    write_events(home / "true" / name, [eegops.Event(20, 30)], 60, None)
    run_json("detect", "scalp/p0.edf", "--model", model, "--out", f"named/{name}")
    write_events(home / "plain" / name, read_events(home / "named" / name).events, 60, None)
    named, plain = (theirs.evaluate_dataset("true", one, "out.json") for one in ("named", "plain"))
    assert named == plain
    assert named["event_results"]["f1"] == 1
    assert 0.5 < named["sample_results"]["f1"] < 1


@pytest.mark.parametrize("kind", ["tsv", "edf"])
def test_a_second_run_replaces_its_own_results(home, model, kind):
    detect = "detect", "scalp", "--model", model, "--out", "scalp", "--format", kind
    run_json(*detect)
    assert len(run_json(*detect, "--threshold", 0.125)) == 5
    assert b"threshold 0.125" in (home / "scalp" / f"p0_events.{kind}").read_bytes()


@pytest.mark.parametrize(
    "labels",
    [
        "onset\tduration\teventType\n20\t9\tsz\n",
        "onset\tduration\teventType\tcomment\n20\t9\tsz\tDetected by the nurse\n",
        "onset\tduration\teventType\tmodel\tdecision\n2\t9\tsz\ta (0123abcd)\tnot fully reviewed\n",
    ],
)
@pytest.mark.parametrize("folder", ["scalp", "elsewhere"])
def test_labels_are_never_written_over(home, model, folder, labels):
    (home / folder).mkdir(exist_ok=True)
    (home / folder / "p0_events.tsv").write_text(labels)
    assert "would replace" in error_of("detect", "scalp", "--model", model, "--out", folder)
    assert (home / folder / "p0_events.tsv").read_text() == labels


def test_a_result_of_an_earlier_release_is_replaced_and_kept(home, model):
    old = format_events([Event(20, 9, confidence=0.9)], 60, None)
    (home / "old.tsv").write_text(old)
    assert "kept as" in run("detect", "scalp/p0.edf", "--model", model, "--out", "old.tsv").stderr
    assert "\tmodel\t" in (home / "old.tsv").read_text()
    assert (home / ".old.tsv.backup-1").read_text() == old


def test_a_link_to_a_folder_that_is_gone_is_named(home, model):
    (home / "scalp/ward2").symlink_to(home / "unmounted")
    assert "ward2: a link that leads to no" in run("detect", "scalp", "--model", model).stderr
